"""Slow rises, which never leave the range of the last periods by much.

They are judged on means of a quarter of an hour. Every morning is a ramp too, so the router's total must also
stand above what it was at this time on earlier days.
"""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from flowmon.events.history import DAYS, QUARTERS, History, Rates
from flowmon.events.signals import Alarm, Signal
from flowmon.events.steps import WHOLE_SHARE, Limits
from flowmon.times import DAY

QUARTER = 900
QUARTERS_IN_DAY = DAY // QUARTER

KEY_CLIMB = 0.06  # of the router's total, that one key must gain in each quarter
TOTAL_CLIMB = 0.4  # by which the total and the typical key must grow over all quarters
TOTAL_DIP = 0.05  # that the total may lose in one of them
ABOVE_EARLIER_DAYS = 0.35  # by which the total must pass this time of all earlier days but one


@dataclass
class Ramps:
    """The counters that go with the `quarters` slots of a History."""

    quarter: int = 0  # the one under way, counted from 1970
    periods: int = 0  # in it so far
    quarters: int = 0  # that have ended, in a row
    # The total in each quarter of the last week, by its number modulo the week's. 0 where it is unknown.
    week: Rates = field(default_factory=lambda: np.zeros((DAYS * QUARTERS_IN_DAY, 3), np.float32))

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

    def forget(self, measures: Collection[int]) -> None:
        """Drops the earlier days of measures whose scale has changed."""
        if measures:
            self.week[:, list(measures)], self.quarters = 0, 0

    def _alarms(self, history: History, limits: Limits, seconds: int) -> list[Alarm]:
        first, last = history.quarters[0], history.quarters[-1]
        least_gain = KEY_CLIMB / limits.sensitivity * first[0]
        if not (last[0] - first[0] > np.maximum((QUARTERS - 1) / 2 * least_gain, limits.floors)).any():
            return []
        gains = np.diff(history.quarters, axis=0)
        whole = (first >= WHOLE_SHARE * first[0]) & (last >= WHOLE_SHARE * last[0])
        earlier = self._earlier_days()
        passed = (gains.min(axis=0) > least_gain) & ~whole & (last[0] > earlier)
        limit = first + (QUARTERS - 1) * least_gain

        growth = 1 + TOTAL_CLIMB / limits.sensitivity
        limit[0] = np.maximum(growth * first[0], (1 + ABOVE_EARLIER_DAYS / limits.sensitivity) * earlier)
        large = first > 0.01 * first[0]
        broad = 2 * (large & (last > growth * first)).sum(axis=0) > large.sum(axis=0)
        steady = (gains[:, 0] > -TOTAL_DIP * history.quarters[:-1, 0]).all(axis=0)
        gradual = gains[:, 0].max(axis=0) < (last[0] - first[0]) / 2
        passed[0] = broad & steady & gradual & (last[0] > limit[0])

        passed &= last - first > limits.floors
        signals = [
            Signal(row, measure, float(first[row, measure]), float(limit[row, measure]))
            for row, measure in np.argwhere(passed).tolist()
        ]
        start, periods = (self.quarter - QUARTERS + 2) * QUARTER, (QUARTERS - 1) * QUARTER // seconds
        return [Alarm("ramp", 1, signals, start, periods, first, last, first, first)] if signals else []

    def _earlier_days(self) -> Rates:
        """The second largest total at this time of day in the last week, or the only one."""
        totals = np.sort(self.week[self.quarter % QUARTERS_IN_DAY :: QUARTERS_IN_DAY], axis=0)
        earlier: Rates = np.where(totals[-2] > 0, totals[-2], totals[-1])
        return earlier
