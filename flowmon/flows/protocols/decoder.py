"""The decoder: every stage works on all of a batch's datagrams at once, whoever sent them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flowmon.coverage import Coverage
from flowmon.flows.protocols import snapshot
from flowmon.flows.protocols.batch import DatagramBatch, RawRecords
from flowmon.flows.protocols.binding import Binder
from flowmon.flows.protocols.buffer import Buffer
from flowmon.flows.protocols.columns import Ints, grouping_order
from flowmon.flows.protocols.counters import OpenFlows
from flowmon.flows.protocols.datagrams import SLACK, Datagrams, address_text
from flowmon.flows.protocols.headers import IPFIX, NOT_EXPORT, SFLOW, V5, V9, read_headers
from flowmon.flows.protocols.netflow import read_sets, read_v5
from flowmon.flows.protocols.options import ExporterOptions, Limits
from flowmon.flows.protocols.report import describe
from flowmon.flows.protocols.sampling import Scaler
from flowmon.flows.protocols.senders import DENIED, REFUSED, STRANGER, Network, Senders
from flowmon.flows.protocols.sequence import UNCOUNTED, count_missed
from flowmon.flows.protocols.sflow import read_sflow
from flowmon.flows.protocols.split import filter_direction, split
from flowmon.flows.protocols.warnings import ExporterWarning
from flowmon.flows.records import Records

SAVE_TOTALS_EVERY = 60.0  # seconds; running totals change with every batch, and can be many


@dataclass(slots=True)
class ExporterRecords:
    """One exporter's share of a batch."""

    exporter: str  # the sender's address; IPv4 is dotted
    records: list[Records]
    coverage: Coverage  # with no seconds
    warnings: list[ExporterWarning]
    sender: str  # where the datagrams came from, which is `exporter` unless that is behind a relay
    interface_names: Mapping[int, str]  # all that it has announced; the same object until they change


class Decoder:
    """Keeps templates, rates and sequence numbers from one batch to the next. Not thread-safe."""

    def __init__(
        self,
        *,
        limits: Limits | None = None,
        options: Mapping[Network, ExporterOptions] | None = None,  # the longest prefix wins
        allow: Sequence[Network] = (),  # empty: everyone
        sampling: bool = True,
        fields: frozenset[str] = frozenset(),  # the optional columns of `Records` to decode
    ) -> None:
        self.denied = 0  # datagrams so far from outside `allow`
        self.refused = 0  # datagrams so far from senders beyond `limits.exporters`
        self.strangers = 0  # datagrams so far that were no flow export, from senders that never sent any
        self.last_rejected = ""  # the sender of the latest of those three kinds, for the log
        self.revision = 0  # rises when there is something new to put in a snapshot
        self._limits = limits or Limits()
        self._fields = fields
        self._scaler = Scaler() if sampling else None
        self._senders = Senders(self._limits, options or {}, allow)
        self._binder = Binder(self._limits)
        self._open_flows = OpenFlows(self._limits.flows)
        self._totals_offered = 0.0  # when `revision` last rose for them

    def decode(self, datagrams: Datagrams, now: float) -> list[ExporterRecords]:
        """Never raises on bad input. `now` is Unix seconds."""
        relays = self._senders.relays_found
        if not len(datagrams) or not (opened := self._open(datagrams, now)):
            return []
        batch, protocol = opened
        by_layout = self._read(batch, protocol)
        _check_sequences(batch)
        self._open_flows.keep_what_is_new(batch, by_layout)
        records: list[list[Records]] = [[] for _ in batch.exporters]
        counted = np.zeros(len(batch.exporters), np.int64)
        for flows in by_layout:
            each = np.bincount(batch.exporter[flows.datagram], flows.count, len(counted)).astype(np.int64)
            counted += each
            for exporter in each.nonzero()[0].tolist():
                batch.exporters[exporter].observed.offered |= flows.offered
            filter_direction(batch, flows)
            if self._scaler:
                self._scaler.scale(batch, flows)
            for exporter, own in split(batch, flows):
                records[exporter].append(own)
        if self._open_flows.changed and abs(now - self._totals_offered) >= SAVE_TOTALS_EVERY:
            self._open_flows.changed, self._totals_offered, batch.learned = False, now, True
        self.revision += batch.learned or self._senders.relays_found > relays
        return _shares(batch, records, counted.tolist())

    def report(self) -> list[dict[str, Any]]:
        """A description of each exporter that was heard, in the order of their addresses."""
        known = sorted(self._senders.exporters.items(), key=lambda item: item[0])
        return [describe(exporter) for _, exporter in known if exporter.observed.datagrams]

    def snapshot(self) -> bytes:
        """Templates, rates, interface names and running totals, for `restore` in another process."""
        return snapshot.write(self._senders, self._open_flows.totals)

    def restore(self, saved: bytes) -> None:
        """Call before decoding. Raises SnapshotError, and then keeps nothing of it."""
        snapshot.read(saved, self._senders, self._binder.reader, self._open_flows.totals)

    def _open(self, datagrams: Datagrams, now: float) -> tuple[DatagramBatch, Ints] | None:
        """The batch of those datagrams that are taken, and their protocols."""
        start, length = datagrams.offset.astype(np.int64), datagrams.length.astype(np.int64)
        end, data = start + length, datagrams.buffer
        buffer = Buffer(
            data if end.max() + SLACK <= len(data) else np.append(data, np.zeros(SLACK, np.uint8))
        )
        headers = read_headers(buffer, start, length)
        exporters, streams, owners, stream = self._senders.sort(datagrams, headers, now)
        rows = (stream >= 0).nonzero()[0]
        if len(rows) < len(stream):
            self._count_rejected(datagrams, stream)
        if not len(rows):
            return None
        exporter = np.array(owners)[stream[rows]]
        if len(exporters) > 1:
            order = grouping_order(exporter, len(exporters))
            rows, exporter = rows[order], exporter[order]
        time = None if datagrams.time is None else datagrams.time[rows]
        columns = exporter, stream[rows], start[rows], headers.body[rows], end[rows], time
        stated = headers.sequence[rows], headers.seconds[rows], headers.uptime[rows]
        batch = DatagramBatch(
            buffer, now, self._limits, self._fields, exporters, streams, owners, *columns, *stated
        )
        return batch, headers.protocol[rows]

    def _count_rejected(self, datagrams: Datagrams, stream: Ints) -> None:
        self.denied += int(np.count_nonzero(stream == DENIED))
        self.refused += int(np.count_nonzero(stream == REFUSED))
        self.strangers += int(np.count_nonzero(stream == STRANGER))
        self.last_rejected = address_text(datagrams.address[(stream < 0).nonzero()[0][-1]].tobytes())

    def _read(self, batch: DatagramBatch, protocol: Ints) -> list[RawRecords]:
        present = {stream.protocol for stream in batch.streams}
        by_layout: list[RawRecords] = []
        if NOT_EXPORT in present:
            batch.broken[protocol == NOT_EXPORT] = True
        if V5 in present:
            by_layout += read_v5(batch, (protocol == V5).nonzero()[0])
        if V9 in present or IPFIX in present:
            rows = ((protocol == V9) | (protocol == IPFIX)).nonzero()[0]
            by_layout += read_sets(batch, rows, protocol[rows] == IPFIX, self._binder)
        if SFLOW in present:
            by_layout += read_sflow(batch, (protocol == SFLOW).nonzero()[0])
        return by_layout


def _check_sequences(batch: DatagramBatch) -> None:
    records = batch.flows + batch.options
    datagrams = np.array([batch.sequence, batch.uptime, records, batch.flows, records + batch.templates])
    if np.count_nonzero(uncounted := batch.uncounted | batch.broken):
        datagrams[2:, uncounted] = UNCOUNTED
    states, protocols = [s.sequence for s in batch.streams], [s.protocol for s in batch.streams]
    for stream, missed in count_missed(states, protocols, batch.stream, datagrams).items():
        batch.faults[batch.stream_exporter[stream]]["missed"] += missed


def _shares(batch: DatagramBatch, records: list[list[Records]], counted: list[int]) -> list[ExporterRecords]:
    for index, broken in enumerate(np.bincount(batch.exporter[batch.broken]).tolist()):
        if broken:
            batch.faults[index]["undecodable"] = broken
            batch.warn(index, "undecodable")
    shares, none = [], Counter[str]()
    for index, datagrams in enumerate(np.bincount(batch.exporter).tolist()):
        exporter = batch.exporters[index]
        seen, faults, warnings = (
            exporter.observed,
            batch.faults.get(index, none),
            batch.warnings.get(index, {}),
        )
        seen.datagrams += datagrams
        seen.records += counted[index]
        seen.survey(records[index], batch.now)
        if faults or warnings:
            seen.note_trouble(faults, warnings, batch.now)
        coverage = Coverage(0.0, datagrams, counted[index], **faults)
        told = list(warnings.values())
        shares.append(
            ExporterRecords(
                exporter.name, records[index], coverage, told, exporter.sender, exporter.interface_names
            )
        )
    return shares
