"""Spreads the records of long flows over periods, so that an active timeout does not look like change.

A router reports a long flow once in each active timeout, after the fact. By then its earlier periods are
closed, so the record is carried forward instead: one that lasted five minutes counts, at a steady rate, over
the five minutes after it arrives. The records of a steady flow then follow each other without gap or overlap.
"""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmon.agent.aggregate.joining import joined
from flowmon.config.durations import format_duration
from flowmon.flows.records import Records
from flowmon.flows.spreading import MAX_FLOW_SECONDS
from flowmon.logs import ThrottledLog
from flowmon.sketch import Period
from flowmon.times import HOUR

log = logging.getLogger(__name__)

SHORT_FLOW = 0.1  # of a period; a flow that lasted no longer counts at once
LONGEST_SPREAD_SECONDS = HOUR
LATE_PERIODS = 3  # flows that last longer than this many periods earn a warning


class Carried(NamedTuple):
    """What is left of some of a router's flows. Each `duration` is the time left, from `due`."""

    router: str
    due: int  # Unix seconds; the end of the last period that has had its share
    flows: Records


class LongFlows:
    """The bytes and packets that belong to periods to come. At most `limit` records are held."""

    def __init__(self, limit: int, carried: Iterable[Carried] = ()) -> None:
        self._limit = limit
        self._carried = list(carried)
        self._warned: set[str] = set()
        self._throttled = ThrottledLog()
        self.count = sum(len(each.flows) for each in self._carried)

    def carried(self) -> list[Carried]:
        """No array in them is ever changed, so another thread may read them."""
        return list(self._carried)

    def split(self, router: str, records: Records, period: Period, left: NDArray[np.int64]) -> Records:
        """Returns the records with only their share of `period`, and keeps the rest.

        `left` has, for each record, the milliseconds from its arrival to the end of the period.
        """
        if records.duration is None or not len(records):
            return records
        short = int(period.seconds * 1000 * SHORT_FLOW)
        rows = (records.duration > short).nonzero()[0]
        duration = records.duration[rows]
        rows = rows[(duration > left[rows]) & (duration <= MAX_FLOW_SECONDS * 1000)]
        if not len(rows):
            return records
        flows = replace(records, time=None, start=None).select(rows)
        assert flows.duration is not None
        self._warn_if_late(router, int(flows.duration.max()) / 1000, period)
        flows = replace(flows, duration=np.minimum(flows.duration, LONGEST_SPREAD_SECONDS * 1000))
        share, rest = _cut(flows, left[rows])
        self._keep(Carried(router, period.end, rest))
        counts = {name: getattr(records, name).copy() for name in _counters(records)}
        for name, column in counts.items():
            column[rows] = getattr(share, name)
        return replace(records, **counts)

    def shares_until(self, end: int) -> Iterator[tuple[str, Records]]:
        """Gives up each router's bytes that are due before the Unix time `end`."""
        for router, due, flows in self._take_all():
            if due < end:
                share, flows = _cut(flows, np.int64((end - due) * 1000))
                yield router, _as_later_slices(share)
            self._keep(Carried(router, max(due, end), flows))

    def over_limit(self) -> Iterator[tuple[str, Records]]:
        """Past the limit, gives up the smallest flows whole, since they make the least false change."""
        if self.count <= self._limit:
            return
        self._throttled.warn(
            "limit",
            "more than %d long flows are being spread, so the smallest count at once; "
            "raise limits.long_flows, or shorten the routers' active timeout",
            self._limit,
        )
        sizes = np.concatenate([each.flows.bytes for each in self._carried])
        surplus = len(sizes) - self._limit * 3 // 4  # with room to spare, so that this is seldom done
        largest_to_go = np.partition(sizes, surplus - 1)[surplus - 1]
        for router, due, flows in self._take_all():
            goes = flows.bytes <= largest_to_go
            yield router, _as_later_slices(flows.select(goes))
            self._keep(Carried(router, due, flows.select(~goes)))

    def everything(self) -> Iterator[tuple[str, Records]]:
        for router, _, flows in self._take_all():
            yield router, _as_later_slices(flows)

    def resume_by(self, latest: int) -> None:
        """After the clock was set back, flows go on from `latest` and do not wait for it to catch up."""
        self._carried = [each._replace(due=min(each.due, latest)) for each in self._carried]

    def _keep(self, carried: Carried) -> None:
        if len(carried.flows):
            self._carried.append(carried)
            self.count += len(carried.flows)

    def _take_all(self) -> Iterator[Carried]:
        """Empties the store, and joins its many small batches."""
        batches = defaultdict(list)
        for router, due, flows in self._carried:
            batches[router, due].append(flows)
        self._carried = []
        while batches:
            (router, due), alike = batches.popitem()
            for flows, _ in joined(alike):
                self.count -= len(flows)
                yield Carried(router, due, flows)

    def _warn_if_late(self, router: str, seconds: float, period: Period) -> None:
        if seconds > LATE_PERIODS * period.seconds and router not in self._warned:
            self._warned.add(router)
            log.warning(
                "router %s reports flows only after %s, so changes and events show that much later; "
                "set its active timeout to %s or less",
                router,
                format_duration(round(seconds)),
                format_duration(period.seconds),
            )


def _counters(records: Records) -> list[str]:
    return ["bytes"] if records.packets is None else ["bytes", "packets"]


def _cut(flows: Records, milliseconds: NDArray[np.int64] | np.int64) -> tuple[Records, Records]:
    """Each flow's share of the next milliseconds, and what is left of those that last longer."""
    assert flows.duration is not None
    duration = flows.duration.astype(np.uint64)
    elapsed = np.minimum(milliseconds.astype(np.uint64), duration)
    shares, rests = {}, {}
    for name in _counters(flows):
        # count × elapsed ÷ duration, rounded to the nearest. Dividing first keeps it within 64 bits.
        whole, remainder = np.divmod(count := getattr(flows, name), duration)
        shares[name] = whole * elapsed + (remainder * elapsed + duration // 2) // duration
        rests[name] = count - shares[name]
    rest = replace(flows, duration=(duration - elapsed).astype(np.uint32), **rests)
    unfinished = elapsed < duration
    return replace(flows, **shares), rest if unfinished.all() else rest.select(unfinished)


def _as_later_slices(flows: Records) -> Records:
    return replace(flows, duration=None, continued=np.ones(len(flows), np.bool_))
