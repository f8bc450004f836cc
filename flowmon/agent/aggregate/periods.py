"""Adds records to the open period, and closes it into parts. The time is always an argument."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from flowmon.agent.aggregate.routers import Router, Routers
from flowmon.coverage import Coverage, summed
from flowmon.flows.records import Records
from flowmon.sketch import FlowTable, Period, Scheme

log = logging.getLogger(__name__)

# When the wall clock gains or loses more seconds than this on the steady one, it has been set.
CLOCK_STEP = 1.0

# A period closed later than this holds traffic of the next, so the delay counts against both as not listened.
LATE_CLOSE = 0.5

# Adding to a table costs something for each call, and for pulling it into the cache. With many routers
# each has few records in a batch, so those are held back and added together: this many, or for this long.
FEW_RECORDS = 2**13
MAX_HELD_RECORDS = 2**20
HOLD_SECONDS = 2.0


class Moment(NamedTuple):
    wall: float  # Unix seconds
    steady: float  # on a clock that is never set

    @classmethod
    def now(cls) -> "Moment":
        # A thread that was held up between the two readings would see a step that never was.
        while True:
            steady, wall = time.monotonic(), time.time()
            if time.monotonic() - steady < CLOCK_STEP / 100:
                return cls(wall, steady)


@dataclass(slots=True)
class Part:
    """One router's traffic since `since`, within one period."""

    router: Router
    period: Period
    since: float
    scheme: Scheme | None
    table: FlowTable
    coverage: Coverage = field(default_factory=Coverage)
    held: list[Records] = field(default_factory=list)
    held_coverage: list[Coverage] = field(default_factory=list)

    def add_held(self) -> int:
        """Returns the number of pairs that were new."""
        before = len(self.table)
        for dimensions in {records.src.ndim for records in self.held}:  # the two forms of address
            alike = [(each.src, each.dst, each.bytes) for each in self.held if each.src.ndim == dimensions]
            src, dst, sizes = map(np.concatenate, zip(*alike, strict=True)) if alike[1:] else alike[0]
            self.table.add(src, dst, sizes)
            self.router.bytes += float(sizes.sum(dtype=float))
        self.held.clear()
        if self.held_coverage:
            coverage = summed(self.held_coverage)
            self.held_coverage.clear()
            self.coverage += coverage
            self.router.seen += coverage
        return len(self.table) - before


class Periods:
    def __init__(
        self,
        routers: Routers,
        scheme: Callable[[], Scheme | None],
        *,
        seconds: int,
        max_pairs: int,
        now: Moment,
    ) -> None:
        self._routers = routers
        self._scheme = scheme
        self._seconds = seconds
        self._max_pairs = max_pairs
        self._open: dict[str, Part] = {}
        self.now = now
        self._held = 0
        self._held_since = now.steady
        self.pairs = 0
        self.clock_steps = 0
        self._begin(now.wall)

    def add(self, router: Router, batches: list[Records], coverage: Coverage) -> None:
        """Counts what has arrived since the last `advance`."""
        if router.silent:
            # What it carried before it came back is unknown, so this period is not whole.
            log.info("router %s is sending again", router.name)
            router.silent = False
            self._open_part(router, self.now.wall)
        part = self._part_of(router)
        part.held += batches
        part.held_coverage.append(coverage)
        count = sum(map(len, batches))
        if count >= FEW_RECORDS:
            self.pairs += part.add_held()
        if count < FEW_RECORDS or self._held:  # what is held may be a slice that keeps these in memory too
            self._held += count
        router.last_heard = self.now.wall

    def add_blind_spot(self, coverage: Coverage) -> None:
        """A loss that could have been any router's counts against them all."""
        self._blind_spot += coverage

    def advance(self, now: Moment) -> list[Part]:
        """The parts that `now` closes: by the end of the period, a step of the clock or a full table."""
        unstepped = self.now.wall + now.steady - self.now.steady
        step = now.wall - unstepped
        self.now = now
        if abs(step) > CLOCK_STEP:
            log.warning("the clock stepped by %+.1f s; closing the open period and following it", step)
            self.clock_steps += 1
            closed = self._close_all(unstepped)
            self._routers.follow_clock(step)
            self._begin(now.wall)
            return closed
        if now.wall >= self._period.end:
            end = self._period.end if now.wall - self._period.end <= LATE_CLOSE else now.wall
            closed = self._close_all(end)
            self._begin(end)
            return closed
        room = min(MAX_HELD_RECORDS, self._max_pairs - self.pairs)
        if self._held >= room or now.steady - self._held_since >= HOLD_SECONDS:
            self._add_held()
        closed = []
        while self.pairs >= self._max_pairs:
            largest = max(self._open.values(), key=lambda part: len(part.table))
            closed.append(self._close(largest, now.wall))
            self._open_part(largest.router, now.wall)
        return closed

    def flush(self) -> list[Part]:
        """Closes what is open, for the agent to stop."""
        return self._close_all(self.now.wall)

    def _begin(self, wall: float) -> None:
        self._period = Period(int(wall // self._seconds) * self._seconds, self._seconds)
        self._since = wall
        self._blind_spot = Coverage()

    def _add_held(self) -> None:
        self.pairs += sum(part.add_held() for part in self._open.values())
        self._held, self._held_since = 0, self.now.steady

    def _part_of(self, router: Router) -> Part:
        return self._open.get(router.name) or self._open_part(router, self._since)

    def _open_part(self, router: Router, since: float) -> Part:
        scheme = self._scheme()
        part = self._open[router.name] = Part(router, self._period, since, scheme, FlowTable(scheme))
        return part

    def _close_all(self, until: float) -> list[Part]:
        self._add_held()
        self._routers.note_silence(self._since, heard=self._open.keys())
        delay = max(0.0, until - self._period.end)
        parts = [self._part_of(router) for router in self._routers.all() if not router.silent]
        for part in parts:
            part.coverage += self._blind_spot
            part.router.seen += self._blind_spot
        return [self._close(part, min(until, self._period.end) - delay) for part in parts]

    def _close(self, part: Part, until: float) -> Part:
        del self._open[part.router.name]
        self.pairs -= len(part.table)
        part.coverage = replace(part.coverage, seconds=max(0.0, until - part.since))
        return part
