"""Slow rises, which never leave the range of the last periods by much.

They are judged on means of a quarter of an hour. Every morning is a ramp too, so the router's total must also
have grown more than it did at this time on earlier days.
"""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from flowmon.events.history import DAYS, QUARTERS, History, Rates
from flowmon.events.signals import Alarm, Limits, Mask, is_whole, signals_where
from flowmon.times import DAY

QUARTER = 900
QUARTERS_IN_DAY = DAY // QUARTER

# One key must gain a share of the router's total in each of some quarters in a row. A short climb is easily
# had by a key that jumps about, so its everyday score is added: (quarters, share, times that score).
KEY_CLIMBS = ((6, 0.06, 0), (3, 0.2, 1.5))
KEY_GROWTH = 0.2  # by which the total must then outgrow earlier days

# Or all traffic climbs.
TOTAL_GROWTH = 0.4  # of the total and of most keys, over all quarters
TOTAL_DIP = 0.1  # that the total may lose in one quarter
TOTAL_JUMP = 0.5  # the share of the climb that one quarter may have
ABOVE_USUAL_GROWTH, ABOVE_USUAL_TOTAL = 0.35, 0.2  # against all earlier days but one


@dataclass
class Ramps:
    """The counters that go with the `quarters` slots of a History."""

    quarter: int = 0  # the one under way, counted from 1970
    periods: int = 0  # in it so far
    quarters: int = 0  # that have ended, in a row
    # The total in each quarter of the last week, by its number modulo their count. 0 where it is unknown.
    week: Rates = field(default_factory=lambda: np.zeros((DAYS * QUARTERS_IN_DAY + QUARTERS, 3), np.float32))

    def judge(self, history: History, limits: Limits, start: int, seconds: int) -> list[Alarm]:
        """Takes in the last period. There is a verdict only if that ends a quarter."""
        if start // QUARTER != self.quarter:
            self.quarter, self.periods, self.quarters, history.sums[0] = start // QUARTER, 0, 0, 0
        history.sums[0] += history.recent[-1]
        self.periods += 1
        if (start + seconds) // QUARTER == self.quarter:
            return []
        history.quarters[:-1] = history.quarters[1:]
        history.quarters[-1] = history.sums[0] / self.periods
        self.quarters += 1
        alarms = self._alarms(history, limits, seconds) if self.quarters >= QUARTERS else []
        self.week[self.quarter % len(self.week)] = history.quarters[-1, 0]
        self.quarter, self.periods, history.sums[0] = self.quarter + 1, 0, 0
        return alarms

    def interrupt(self) -> None:
        """No ramp can begin before the quarter that is under way."""
        self.quarters = 0

    def forget(self, measures: Collection[int]) -> None:
        """Drops the earlier days of measures whose scale has changed."""
        if measures:
            self.week[:, list(measures)], self.quarters = 0, 0

    def _alarms(self, history: History, limits: Limits, seconds: int) -> list[Alarm]:
        totals, sensitivity = history.quarters[:, 0], limits.sensitivity
        if not np.count_nonzero(totals[-1] > (1 + KEY_GROWTH / sensitivity) * totals.min(axis=0)):
            return []
        for count, share, everyday_factor in KEY_CLIMBS:
            quarters = history.quarters[-count - 1 :]
            first, last = quarters[0], quarters[-1]
            usual_total, usual_growth = self._earlier_days(count)
            gain = (share + everyday_factor * history.everyday[0]) / sensitivity * first[0]
            passed = (np.diff(quarters, axis=0).min(axis=0) > gain) & ~is_whole(first, last)
            passed &= last[0] > (1 + KEY_GROWTH / sensitivity) * usual_growth * first[0]
            limit = first + count * gain
            if count == QUARTERS - 1:
                limit[0] = np.maximum(
                    (1 + TOTAL_GROWTH / sensitivity) * first[0],
                    np.maximum(
                        (1 + ABOVE_USUAL_GROWTH / sensitivity) * usual_growth * first[0],
                        (1 + ABOVE_USUAL_TOTAL / sensitivity) * usual_total,
                    ),
                )
                passed[0] = (last[0] > limit[0]) & _is_steady_and_broad(quarters, sensitivity)
            if signals := signals_where(passed & (last - first > limits.floors), first, limit):
                start, periods = (self.quarter - count + 1) * QUARTER, count * QUARTER // seconds
                return [Alarm("ramp", 1, signals, start, periods, first, last, first, first)]
        return []

    def _earlier_days(self, count: int) -> tuple[Rates, Rates]:
        """The total at this time on earlier days, and its growth in `count` quarters, as a factor."""
        now = self.quarter - QUARTERS_IN_DAY * np.arange(1, DAYS + 1)
        ends, starts = self.week[now % len(self.week)], self.week[(now - count) % len(self.week)]
        growth = np.divide(ends, starts, out=np.zeros_like(ends), where=starts > 0)
        return _second_largest(ends), _second_largest(growth)


def _second_largest(by_day: Rates) -> Rates:
    """For each measure. With one known day, that day's; with none, 0."""
    second, largest = np.sort(by_day, axis=0)[-2:]
    chosen: Rates = np.where(second > 0, second, largest)
    return chosen


def _is_steady_and_broad(quarters: Rates, sensitivity: float) -> Mask:
    """For each measure, whether the total climbed with no jump or dip, and most keys with it."""
    first, last, totals = quarters[0], quarters[-1], quarters[:, 0]
    gains, large = np.diff(totals, axis=0), first > 0.01 * first[0]
    grown = large & (last > (1 + TOTAL_GROWTH / sensitivity) * first)
    no_dip = (gains > -TOTAL_DIP * totals[:-1]).all(axis=0)
    no_jump = gains.max(axis=0) < TOTAL_JUMP * gains.sum(axis=0)
    found: Mask = no_dip & no_jump & (2 * grown.sum(axis=0) > large.sum(axis=0))
    return found
