"""Leaves in each record only what its flow has not reported before.

Most exporters count from a flow's last record. These do not:

    running totals   every record counts from the flow's start, as on a Juniper SRX
    firewalls        an ASA's updates count from the one before, and its teardown from the start
    repeated starts  the bytes are new, but the start time is still that of the flow's first record
"""

from collections.abc import Callable

import numpy as np

from flowmon.flows.protocols import elements as ie
from flowmon.flows.protocols.batch import DatagramBatch, RawRecords
from flowmon.flows.protocols.columns import Column, Flags, Ints
from flowmon.flows.protocols.histories import Histories, accumulate, flow_digests, previous
from flowmon.flows.protocols.memory import Digests, FlowMemory, Numbers
from flowmon.flows.protocols.times import MAX_DURATION

COUNTERS = ("bytes", "reply_bytes", "packets", "reply_packets")
LONGEST_SILENCE = 3900  # seconds between two records of a flow: an active timeout is at most an hour
# Milliseconds. A record that is longer than the usual timeout may have a repeated start. One whose
# counters run on is expected to, and it has if the same start comes again with a duration that has grown.
USUAL_TIMEOUT, SHORTEST_TIMEOUT = 65_000, 10_000
LONG_FLOWS = 2**17  # whose durations are remembered

_TEARDOWN, _UPDATE = 2, 5  # values of firewallEvent
_STILL_OPEN = (0, 2)  # values of flowEndReason: none, and the active timeout

_Selections = list[tuple[RawRecords, Ints, Digests]]


class OpenFlows:
    """What each flow has reported so far, kept from one batch to the next."""

    def __init__(self, limit: int) -> None:
        self.totals = FlowMemory(limit, len(COUNTERS))
        self.changed = False  # set when `totals` is written to
        self._limit = limit
        self._durations = FlowMemory(LONG_FLOWS, 1)

    def keep_what_is_new(self, batch: DatagramBatch, by_layout: list[RawRecords]) -> None:
        self._shorten_repeated_starts(batch, by_layout)
        totals, firewalls = [], []
        for flows in by_layout:
            if flows.roles and flows.roles.running_total:
                totals.append((flows, rows := np.arange(len(flows)), _identify(batch, flows, rows)))
            elif "event" in flows.states and "connection" in flows.states:
                event, connection = flows.states["event"], flows.states["connection"]
                if len(rows := ((event == _UPDATE) | (event == _TEARDOWN)).nonzero()[0]):
                    firewalls.append((flows, rows, connection[rows].astype(np.uint64)))
        if totals:
            self._subtract_running_totals(batch, totals)
        if firewalls:
            self._subtract_updates(batch, firewalls)

    def _subtract_running_totals(self, batch: DatagramBatch, selections: _Selections) -> None:
        histories = Histories.of(batch, selections)
        totals = _gather(selections, _counters)[histories.order]
        dated, ended, patience = _gather(selections, _expectations)[histories.order].T
        dated, ended = dated > 0, ended > 0
        known, until = self._recall(histories)
        # A start time tells one flow from the next with the same keys. Without one, a flow is over when it
        # says so, when its total falls, or when it has long been silent.
        known[~dated & (until < batch.now)] = 0
        fell = (totals < previous(totals, histories.first, known))[:, :2].any(axis=1)
        anew = ~dated & (fell | (np.roll(ended, 1) & ~histories.first))
        known[anew] = 0
        begins = histories.first | anew
        highest = accumulate(np.maximum, totals, begins, known)
        _scatter(selections, histories.unsorted(highest - previous(highest, begins, known)))
        self._remember(batch, histories, dated | ~ended, highest, patience)

    def _subtract_updates(self, batch: DatagramBatch, selections: _Selections) -> None:
        histories = Histories.of(batch, selections)
        counters = _gather(selections, _counters)[histories.order]
        update, is_asa = _gather(selections, _events)[histories.order].T
        known, _ = self._recall(histories)
        begins = histories.first | ~np.roll(update, 1)
        # Other firewalls' teardowns count from the last update, so only a plain repeat of that is dropped.
        reported = np.where(is_asa[:, None], accumulate(np.add, counters, begins, known), counters)
        before = previous(reported, begins, known)
        repeats = ~update & (is_asa | (before == counters)[:, :2].all(axis=1))
        _scatter(selections, histories.unsorted(counters - np.minimum(before, counters) * repeats[:, None]))
        self._remember(batch, histories, update, reported, np.full(len(update), LONGEST_SILENCE))

    def _recall(self, histories: Histories) -> tuple[Numbers, Ints]:
        """What earlier batches left, in each flow's first row."""
        known = np.zeros((len(histories.order), len(COUNTERS)), np.uint64)
        until = np.zeros(len(known), np.int64)
        known[histories.first], until[histories.first] = self.totals.take(histories.digest[histories.first])
        return known, until

    def _remember(
        self, batch: DatagramBatch, histories: Histories, still_open: Flags, totals: Numbers, patience: Ints
    ) -> None:
        rows = (histories.last & still_open).nonzero()[0]
        lost = self.totals.put(
            histories.digest[rows], totals[rows], patience[rows] + int(batch.now), batch.now
        )
        self.changed = True
        for exporter, count in enumerate(np.bincount(histories.exporter[rows[lost]]).tolist()):
            if count:
                batch.refuse(exporter, count, f"{self._limit} open flows with running totals")

    def _shorten_repeated_starts(self, batch: DatagramBatch, by_layout: list[RawRecords]) -> None:
        selections, durations = [], []
        for flows in by_layout:
            if flows.roles and flows.duration is not None and flows.began is not None:
                expected = flows.roles.running_total or flows.roles.logs_events
                long = flows.duration > (SHORTEST_TIMEOUT if expected else USUAL_TIMEOUT)
                if len(rows := long.nonzero()[0]):
                    selections.append((flows, rows, _identify(batch, flows, rows)))
                    durations.append(flows.duration)
        if not selections:
            return
        histories = Histories.of(batch, selections)
        whole = np.concatenate(
            [column[rows] for column, (_, rows, _) in zip(durations, selections, strict=True)]
        )
        whole = whole[histories.order, None].astype(np.uint64)
        known = np.zeros_like(whole)
        known[histories.first], _ = self._durations.take(histories.digest[histories.first])
        before = previous(whole, histories.first, known)
        new = histories.unsorted(whole - before * (whole >= before + SHORTEST_TIMEOUT))[:, 0]
        for column, (_, rows, _) in zip(durations, selections, strict=True):
            column[rows], new = new[: len(rows)], new[len(rows) :]
        last = histories.last
        until = int(batch.now) + _patience(np.minimum(whole[last, 0], MAX_DURATION))
        self._durations.put(histories.digest[last], whole[last], until, batch.now)


def _identify(batch: DatagramBatch, flows: RawRecords, rows: Ints) -> Digests:
    """By what stays the same throughout a flow. The output interface may not."""
    assert flows.roles
    began, direction, connection = (
        None if column is None else column[rows]
        for column in (flows.began, flows.states.get("direction"), flows.states.get("connection"))
    )
    keys = []
    for name in ("proto", "src_port", "dst_port", "in_if"):
        if name in flows.keys:
            keys.append(flows.keys[name][rows])
        elif (field := flows.roles.keys.get(name)) and not field.mark:  # no view wants it, so it was not read
            keys += batch.buffer.fields(flows.place[rows], [(field.offset, field.width)])
    return flow_digests(flows, rows, began, direction, connection, *keys)


def _gather(selections: _Selections, describe: Callable[[RawRecords], list[Column]]) -> Column:
    """The selected rows of all layouts, with a column for each that `describe` gives."""
    return np.concatenate([np.column_stack(describe(flows))[rows] for flows, rows, _ in selections])


def _scatter(selections: _Selections, counters: Numbers) -> None:
    for flows, rows, _ in selections:
        own, counters = counters[: len(rows)], counters[len(rows) :]
        for name, column in zip(COUNTERS, own.T, strict=True):
            if name in flows.counters:
                flows.counters[name][rows] = column


def _counters(flows: RawRecords) -> list[Column]:
    absent = np.zeros(len(flows), np.uint64)
    return [flows.counters.get(name, absent) for name in COUNTERS]


def _expectations(flows: RawRecords) -> list[Column]:
    """Whether each record has a start time, whether its flow is over, and how long to wait for its next."""
    ended = np.zeros(len(flows), np.bool_)
    if "end_reason" in flows.states:
        ended |= ~np.isin(flows.states["end_reason"], _STILL_OPEN)
    if "event" in flows.states:
        ended |= flows.states["event"] == _TEARDOWN
    dated = np.full(len(flows), flows.began is not None)
    if flows.began is None or flows.duration is None:
        return [dated, ended, np.full(len(flows), LONGEST_SILENCE)]
    return [dated, ended, _patience(flows.duration) * ~ended]


def _patience(duration: Column) -> Ints:
    """Seconds for which a flow's next record is expected. A short one has not run into a timeout."""
    seconds: Ints = np.minimum(duration // 500, LONGEST_SILENCE).astype(np.int64)
    return seconds * (duration >= SHORTEST_TIMEOUT)


def _events(flows: RawRecords) -> list[Column]:
    """Whether each record is an update, and whether it counts as an ASA's do."""
    is_asa = bool(flows.roles and flows.roles.counter == ie.INITIATOR_OCTETS)
    return [flows.states["event"] == _UPDATE, np.full(len(flows), is_asa)]
