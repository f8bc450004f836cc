"""A router that sends nothing."""

from dataclasses import dataclass

from flowmon.events.event import LASTING_PERIODS, Event, event_id
from flowmon.events.wording import duration
from flowmon.times import WEEK

ARRIVED_LATE = "Flow records from this router arrived late, and none of its periods is missing"

_REMEMBERED_PERIODS = 200
_OFTEN = 0.05  # the share of periods that follow a gap, above which gaps are this router's habit


@dataclass
class Silence:
    heard_until: int | None = None  # the end of the last period with traffic
    seconds: int = 0  # its length
    periods: int = 0
    gap_share: float = 0.0
    longest_gap: float = 0.0  # in seconds; it fades
    is_open: bool = False

    def absent_until(self, router: str, moment: int) -> list[Event]:
        if self.is_open or self.heard_until is None or moment - self.heard_until < self._limit():
            return []
        self.is_open = True
        return [self.event(router)]

    def hear(self, router: str, start: int, seconds: int) -> list[Event]:
        """Takes in a period with traffic, which ends a silence."""
        self.absent_until(router, start)
        ended = [self.event(router, start)] if self.is_open else []
        gap = 0 if self.heard_until is None else start - self.heard_until
        self.periods = min(self.periods + 1, _REMEMBERED_PERIODS)
        self.gap_share += ((gap > 0) - self.gap_share) / max(self.periods, 2 / _OFTEN)
        self.longest_gap = max(self.longest_gap * 0.5 ** (seconds / WEEK), gap)
        self.heard_until, self.seconds, self.is_open = start + seconds, seconds, False
        return ended

    def event(self, router: str, end: int | None = None) -> Event:
        start = self.heard_until
        assert start is not None
        summary = "No flow records arrive from this router"
        if end is not None:
            summary = (
                f"No flow records arrived from this router for {duration(end - start)}"
                if end > start
                else ARRIVED_LATE
            )
        reason = (
            f"There was no traffic to judge for {duration(self._limit())}. "
            "The router, its export or its agent may be down."
        )
        times = start, start + self._limit(), end
        return Event(
            event_id(router, "silence", start),
            router,
            "silence",
            summary,
            reason,
            *times,
            False,
            self.seconds,
        )

    def _limit(self) -> int:
        """In seconds. A router with so little traffic that it is often silent must outdo its habit."""
        habit = int(2 * self.longest_gap) // self.seconds if self.gap_share > _OFTEN else 0
        return max(LASTING_PERIODS, habit) * self.seconds
