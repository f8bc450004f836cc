"""Adds records to the open period, and closes it into parts. Callers pass the time in."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace

from flowmon.agent.aggregate.long_flows import LongFlows
from flowmon.agent.aggregate.parts import UnsealedPart
from flowmon.agent.aggregate.routers import Router, Routers
from flowmon.agent.clock import CLOCK_STEP, Moment
from flowmon.coverage import Coverage
from flowmon.flows.records import Records
from flowmon.sketch import FlowTable, Period, Scheme

log = logging.getLogger(__name__)

# A period that is closed more than this many seconds late holds traffic of the next one. The delay is then
# taken off the listening time of both, which marks them as incomplete.
LATE_CLOSE = 0.5

# Each call of `FlowTable.add` has a fixed cost. So records that come a few at a time stay pending, and are
# added together once there are enough of them or they have waited long enough.
FEW_RECORDS = 2**13
MAX_PENDING_RECORDS = 2**20
# Only the metrics show the wait. It is longer with many routers, since the cost is for each.
PENDING_SECONDS_A_ROUTER, PENDING_SECONDS, MAX_PENDING_SECONDS = 0.1, 2.0, 10.0


class Periods:
    """The open period: one part for each router, until `advance` closes them."""

    def __init__(
        self,
        routers: Routers,
        scheme: Callable[[], Scheme | None],
        long_flows: LongFlows,
        *,
        seconds: int,
        max_pairs: int,
        now: Moment,
        new_table: Callable[..., FlowTable] = FlowTable,
    ) -> None:
        self._routers = routers
        self._long_flows = long_flows
        self._scheme = scheme
        self._new_table = new_table
        self._seconds = seconds
        self._max_pairs = max_pairs
        self._open: dict[str, UnsealedPart] = {}
        self.now = now
        self._pending_records = 0
        self._pending_since = now.monotonic
        self.pairs = 0
        self.clock_steps = 0
        self._begin(now.wall)
        long_flows.resume_by(self._period.end)

    def add(self, router: Router, batches: list[Records], coverage: Coverage) -> None:
        """Counts what has arrived since the last `advance`."""
        if router.silent:
            # What it carried before it came back is unknown, so this period is not whole.
            log.info("router %s is sending again", router.name)
            router.silent = False
            self._part_of(router).since = self.now.wall
        part = self._part_of(router)
        part.hold(batches, coverage, self.now.wall)
        count = sum(map(len, batches))
        if count >= FEW_RECORDS:
            self.pairs += part.add_pending(self._long_flows)
        if count < FEW_RECORDS or self._pending_records:  # pending slices can keep this whole batch in memory
            self._pending_records += count
        router.last_heard = self.now.wall

    def add_shared_loss(self, coverage: Coverage) -> None:
        """Counts a loss whose router is unknown, such as a kernel drop, against every router."""
        self._shared_loss += coverage

    def advance(self, now: Moment) -> list[UnsealedPart]:
        """The parts that `now` closes: by the end of the period, a step of the clock or a full table."""
        expected_wall = self.now.wall + now.monotonic - self.now.monotonic
        step = now.wall - expected_wall
        self.now = now
        if abs(step) > CLOCK_STEP:
            log.warning("the clock stepped by %+.1f s; closing the open period and following it", step)
            self.clock_steps += 1
            closed = self._close_all(expected_wall)
            self._routers.follow_clock(step)
            self._begin(now.wall)
            self._long_flows.resume_by(self._period.start)
            return closed
        if now.wall >= self._period.end:
            end = self._period.end if now.wall - self._period.end <= LATE_CLOSE else now.wall
            closed = self._close_all(end)
            self._begin(end)
            return closed
        room = min(MAX_PENDING_RECORDS, self._max_pairs - self.pairs)
        wait = min(max(PENDING_SECONDS, PENDING_SECONDS_A_ROUTER * len(self._open)), MAX_PENDING_SECONDS)
        if self._pending_records >= room or now.monotonic - self._pending_since >= wait:
            self._add_pending()
        self._add_slices(self._long_flows.over_limit())
        closed = []
        if self.pairs >= self._max_pairs:
            self._add_pending()  # or a closed part would take its pending records along, uncounted
        while self.pairs >= self._max_pairs:
            largest = max(self._open.values(), key=lambda part: part.table.rows)
            closed.append(self._close(largest, now.wall))
            if self._open:  # or routers that fill up in turn could each reserve all the room
                largest.router.expected_pairs = 0, 0
            self._open_part(largest.router, now.wall)
        return closed

    def flush(self) -> list[UnsealedPart]:
        """Closes what is open, for the agent to stop. Long flows keep what is due in later periods."""
        return self._close_all(self.now.wall)

    def flush_long_flows(self) -> list[UnsealedPart]:
        """After `flush`: further parts of the same period, with all that is left of the long flows."""
        self._since = self.now.wall
        self._add_slices(self._long_flows.everything())
        return [self._close(part, part.since) for part in list(self._open.values())]

    def _begin(self, wall: float) -> None:
        self._period = Period(int(wall // self._seconds) * self._seconds, self._seconds)
        self._since = wall
        self._shared_loss = Coverage()

    def _add_pending(self) -> None:
        self.pairs += sum(part.add_pending(self._long_flows) for part in self._open.values())
        self._pending_records, self._pending_since = 0, self.now.monotonic

    def _add_slices(self, slices: Iterable[tuple[str, Records]]) -> None:
        for name, records in slices:
            self.pairs += self._part_of(self._routers.named(name, self.now.wall)).add(records)

    def _part_of(self, router: Router) -> UnsealedPart:
        return self._open.get(router.name) or self._open_part(router, self._since)

    def _open_part(self, router: Router, since: float) -> UnsealedPart:
        scheme = self._scheme()
        part = self._open[router.name] = UnsealedPart(
            router, self._period, since, scheme, self._new_table(scheme, expected=router.expected_pairs)
        )
        return part

    def _close_all(self, until: float) -> list[UnsealedPart]:
        self._add_pending()
        self._routers.note_silence(self._since, heard=self._open.keys())
        self._add_slices(self._long_flows.shares_until(self._period.end))
        delay = max(0.0, until - self._period.end)
        routers = [router for router in self._routers.all() if not router.silent or router.name in self._open]
        parts = [self._part_of(router) for router in routers]
        for part in parts:
            part.coverage += self._shared_loss
            part.router.coverage += self._shared_loss
        return [self._close(part, min(until, self._period.end) - delay) for part in parts]

    def _close(self, part: UnsealedPart, until: float) -> UnsealedPart:
        del self._open[part.router.name]
        self.pairs -= part.table.rows
        part.router.expected_pairs = part.table.sizes
        # A silent router has a part only for the rest of its long flows. What else it carried is unknown.
        seconds = 0.0 if part.router.silent else max(0.0, until - part.since)
        part.coverage = replace(part.coverage, seconds=seconds)
        return part
