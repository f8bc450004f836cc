"""Sudden changes: a key leaves the range of its last periods, by more than it does on ordinary days.

A step's score is log((after + offset) ÷ (before + offset)), taken from the near end of the last three periods
to the far end of the range. The offset is a share of the router's level. It is large for rises, so that they
count by their size beside the router's traffic, and tiny for falls, which count by how little is left.
"""

from dataclasses import dataclass, field

import numpy as np

from flowmon.events.baseline import Baseline
from flowmon.events.event import LASTING_PERIODS
from flowmon.events.history import DAYS, VIEW_NUMBERS, History, Rates
from flowmon.events.observation import BYTES, RECORDS
from flowmon.events.signals import Alarm, Rule, Signal
from flowmon.times import DAY


def _rise_and_fall(rise: float, fall: float) -> Rates:
    return np.array([rise, fall], np.float32).reshape(2, 1, 1)


OFFSET = _rise_and_fall(0.2, 0.002)
# limit = KEY_FACTOR × the key's everyday score + VIEW_FACTOR × its view's, the second held within bounds.
KEY_FACTOR = _rise_and_fall(2, 1)
VIEW_FACTOR = 5
LEAST_LIMIT, MOST_LIMIT = _rise_and_fall(0.15, 0.4), _rise_and_fall(0.6, 2)
EVERYDAY_RANK = 3  # the third largest of seven days, so that Monday's outage does not excuse Wednesday's

SCORED_SHARE, RAISED_SHARE = 0.01, 0.03  # of the level, for a step to be learned from, and to be raised
WHOLE_SHARE = 0.95  # a key with this much of the total says no more than the total does
FEW_RECORDS = 30  # in a period: below it, chance alone moves a key a long way

# A jump in the total need not last: (periods, times the level, times the floor).
BURSTS = ((2, 4, 3), (1, 10, 30))
BURST_FACTOR = 2  # times the everyday jump


@dataclass(frozen=True)
class Limits:
    sensitivity: float
    floors: Rates  # the least change, for each measure


@dataclass
class Steps:
    """The counters that go with the `everyday` and `daily` slots of a History."""

    day: int = 0  # since 1970
    days: int = 0  # that have ended
    # The total's jumps in one period, as multiples of the level, for each measure.
    daily_jumps: Rates = field(default_factory=lambda: np.zeros((DAYS + 1, 3), np.float32))
    everyday_jump: Rates = field(default_factory=lambda: np.zeros(3, np.float32))

    def judge(
        self,
        history: History,
        baseline: Baseline,
        limits: Limits,
        starts: list[int],
        seconds: int,
        muted: Rates,
    ) -> list[Alarm]:
        """Scores the last periods, and learns from them. `muted` has the shape (views, measures)."""
        self._turn_day(history, starts[-1] // DAY)
        high, low = baseline.range(history)
        day_level, quartile = baseline.day(history)
        level = np.maximum(np.maximum(day_level, low[0]), 1e-3)
        last = history.recent[-LASTING_PERIODS:]
        least, most = last.min(axis=0), last.max(axis=0)
        np.maximum(history.weight[0], least / np.maximum(most[0], 1e-9), out=history.weight[0])
        # The end of a long burst is no fall: a key must go below its quiet hours, scaled to the time of day.
        low = np.minimum(low, quartile * np.maximum(most[0] / np.maximum(quartile[0], 1e-9), 1))

        # These have the shape (2, keys, measures): rises, then falls.
        upper, lower = np.array([least, low]), np.array([high, most])
        offset, change = OFFSET * level, upper - lower
        counts = change > SCORED_SHARE * level
        if muted.any():
            counts &= muted[history.view_numbers] == 0
        found: list[tuple[Rule, int, int, list[Signal]]] = []
        if counts.any():
            scores = np.log((upper + offset) / (lower + offset)) * counts
            passed = (scores > LEAST_LIMIT / limits.sensitivity) & (
                change > np.maximum(RAISED_SHARE * level / limits.sensitivity, limits.floors)
            )
            if passed.any():
                limit = _limits(history) / limits.sensitivity
                passed &= scores > limit
                passed[:, 1:] &= ((least < WHOLE_SHARE * least[0]) | (high < WHOLE_SHARE * high[0]))[1:]
                passed[1] &= ~_may_be_chance(history, seconds)
                factor = np.exp(limit)
                falls = _signals(passed[1], low, (low + offset[1]) / factor[1] - offset[1])
                rises = _signals(passed[0], high, (high + offset[0]) * factor[0] - offset[0])
                found += [("step", -1, LASTING_PERIODS, falls), ("step", 1, LASTING_PERIODS, rises)]
            np.maximum(history.daily[-2:], scores, out=history.daily[-2:])
            if self._is_young() and not baseline.held_periods and not passed.any():
                np.maximum(history.everyday, scores, out=history.everyday)
        found += self._bursts(history, baseline, limits, high[0], level)
        return [
            Alarm(
                rule,
                sign,
                signals,
                starts[-periods],
                periods,
                usual=np.median(history.reference, axis=0),
                now=np.median(history.recent[-periods:], axis=0),
                high=high,
                low=low,
            )
            for rule, sign, periods, signals in found
            if signals
        ]

    def _bursts(
        self, history: History, baseline: Baseline, limits: Limits, high: Rates, level: Rates
    ) -> list[tuple[Rule, int, int, list[Signal]]]:
        totals = history.recent[:, 0]
        jump = (totals[-1] - high) / level
        np.maximum(self.daily_jumps[-1], jump, out=self.daily_jumps[-1])
        if self._is_young() and not baseline.held_periods:
            # Only a jump that is over is learned: one that goes on may yet raise an event.
            over = (totals[-LASTING_PERIODS] - np.maximum(high, totals[-1])) / level
            np.maximum(self.everyday_jump, over, out=self.everyday_jump)
        if jump.max() * limits.sensitivity > 1:
            for periods, levels, floors in BURSTS:
                learned = np.maximum(levels, BURST_FACTOR * self.everyday_jump) * level / limits.sensitivity
                limit = high + np.maximum(learned, floors * limits.floors)
                passed = totals[-periods:].min(axis=0) > limit
                if passed.any():
                    # A change that began in mid-period shows a little in the period before.
                    began = (totals[-periods - 1] - high > (limit - high) / 4)[passed].any()
                    return [
                        ("burst", 1, periods + int(began), _signals(passed[None], high[None], limit[None]))
                    ]
        return []

    def _is_young(self) -> bool:
        """With too few days to rank, the largest score outside events stands for the everyday one."""
        return self.days <= EVERYDAY_RANK

    def _turn_day(self, history: History, day: int) -> None:
        if day == self.day:
            return
        self.day, self.days = day, self.days + bool(self.day)
        history.daily[:-2], self.daily_jumps[:-1] = history.daily[2:], self.daily_jumps[1:]
        history.daily[-2:], self.daily_jumps[-1] = 0, 0
        if self.days >= EVERYDAY_RANK:
            least = self._is_young()
            history.everyday[:] = np.maximum(_everyday(_by_day(history)), history.everyday * least)
            self.everyday_jump = np.maximum(_everyday(self.daily_jumps[:-1]), self.everyday_jump * least)


def _by_day(history: History) -> Rates:
    """The largest scores of the days that have ended, of shape (days, 2, keys, measures)."""
    return history.daily[:-2].reshape(DAYS, 2, -1, 3)


def _everyday(by_day: Rates) -> Rates:
    everyday: Rates = np.sort(by_day, axis=0)[-EVERYDAY_RANK]
    return everyday


def _limits(history: History) -> Rates:
    """The score that each key must pass, of shape (2, keys, measures)."""
    by_day, of_view = _by_day(history), np.zeros_like(history.everyday)
    for number in range(len(VIEW_NUMBERS)):
        # The total is held to the liveliest view.
        judged = history.view_numbers == number
        if judged.any():
            keys = judged if number else slice(None)
            ranked = _everyday(by_day[:, :, keys].max(axis=2))
            of_view[:, judged] = np.maximum(ranked, history.everyday[:, keys].max(axis=1))[:, None]
    limits: Rates = KEY_FACTOR * history.everyday + np.clip(VIEW_FACTOR * of_view, LEAST_LIMIT, MOST_LIMIT)
    return limits


def _may_be_chance(history: History, seconds: int) -> np.ndarray:
    """Which keys have so few records, in numbers that vary so much, that three periods may well have none.

    Three periods of a Poisson count with a mean of 6 are empty once in 60 million times.
    """
    records = history.reference[:, :, RECORDS] * seconds
    mean = records.mean(axis=0)
    left = history.recent[-LASTING_PERIODS:, :, BYTES].mean(axis=0)
    lost = 1 - left / np.maximum(history.reference[:, :, BYTES].mean(axis=0), 1e-9)
    chance = (mean < FEW_RECORDS) & (records.var(axis=0) > mean / 4) & (lost * np.sqrt(mean) < np.sqrt(6))
    return np.asarray(chance)[:, None]


def _signals(passed: np.ndarray, edge: Rates, limit: Rates) -> list[Signal]:
    return [
        Signal(row, measure, float(edge[row, measure]), float(limit[row, measure]))
        for row, measure in np.argwhere(passed).tolist()
    ]
