"""Sudden changes: a key leaves the range of its last periods, by more than it does on ordinary days.

A step's score is log((upper + offset) ÷ (lower + offset)), across the gap between that range and the last
three periods. The offset is a share of the router's level. It is large for rises, which then count by their
size beside the router's traffic, and tiny for falls, which count by how little is left.
"""

import numpy as np

from flowmon.events.event import LASTING_PERIODS
from flowmon.events.everyday import Everyday
from flowmon.events.history import History, Rates
from flowmon.events.observation import BYTES, RECORDS
from flowmon.events.signals import Alarm, Limits, Mask, Rule, Signal, is_whole, signals_where
from flowmon.events.tracker import Tracker


def _rise_and_fall(rise: float, fall: float) -> Rates:
    return np.array([rise, fall], np.float32).reshape(2, 1, 1)


OFFSET = _rise_and_fall(0.2, 0.002)
# limit = KEY_FACTOR × the key's everyday score + VIEW_FACTOR × its view's, the second held within bounds.
KEY_FACTOR = _rise_and_fall(2, 1)
VIEW_FACTOR = 5
LEAST_LIMIT, MOST_LIMIT = _rise_and_fall(0.15, 0.4), _rise_and_fall(0.6, 2.3)
SURPRISE_FACTOR = 1.5  # lifts a view's term for rises past its bound, if most days would pass that
SCORED_SHARE, RAISED_SHARE = 0.01, 0.03  # of the level, for a step to be learned from, and to be raised

# A jump in the total need not last three periods: (periods, times the level, times the floor).
BURSTS = ((2, 4, 3), (1, 10, 30))
BURST_FACTOR = 4  # times the everyday jump

# Three periods of a Poisson count with this mean are empty once in 60 million times.
_ENOUGH_RECORDS = 6


class Steps:
    """The verdict on one period. Arrays have the shape (keys, measures) unless a comment says otherwise."""

    def __init__(self, history: History, tracker: Tracker, everyday: Everyday, limits: Limits) -> None:
        self._history, self._tracker, self._everyday, self._limits = history, tracker, everyday, limits
        last = history.recent[-LASTING_PERIODS:]
        self._least, self._most = last.min(axis=0), last.max(axis=0)
        self._high, low = tracker.baseline.range(history)
        median, quartile = history.day
        self._level = np.maximum(median[0], low[0])  # (measures,)
        # The end of a long burst is no fall: a key must go below its quiet hours, scaled to the time of day.
        self._low = np.minimum(low, quartile * np.maximum(self._most[0] / quartile[0], 1))
        self._is_learning = everyday.is_young and not tracker.baseline.held_periods

    def judge(self) -> list[Alarm]:
        """Scores the last periods, and learns from them."""
        return self._steps() + self._bursts()

    def _steps(self) -> list[Alarm]:
        history, level = self._history, self._level
        # These have the shape (2, keys, measures): rises, then falls.
        upper, lower = np.array([self._least, self._low]), np.array([self._high, self._most])
        change = upper - lower
        scored = change > SCORED_SHARE * level
        if self._tracker.is_muted:
            scored &= self._tracker.muted[history.view_numbers] == 0
        if not np.count_nonzero(scored):
            return []
        offset = OFFSET * level
        scores = np.log((upper + offset) / (lower + offset)) * scored
        np.maximum(history.daily[-2:], scores, out=history.daily[-2:])
        sensitivity, floors = self._limits
        passed = scores > (KEY_FACTOR * history.everyday + LEAST_LIMIT) / sensitivity
        passed &= change > np.maximum(RAISED_SHARE / sensitivity * level, floors)
        alarms = self._past_limit(passed, scores, offset) if np.count_nonzero(passed) else []
        if self._is_learning and not (alarms and self._tracker.has_learned):
            np.maximum(history.everyday, scores * ~self._is_onset(change), out=history.everyday)
        return alarms

    def _is_onset(self, change: Rates) -> Mask:
        """Which steps are only the first part of a far larger one, which they must not make look everyday."""
        last = self._history.recent[1 - LASTING_PERIODS :]
        coming = np.array([last.min(axis=0) - self._high, self._low - last.max(axis=0)])
        onset: Mask = coming > np.maximum(2 * change, RAISED_SHARE * self._level)
        return onset

    def _past_limit(self, passed: Mask, scores: Rates, offset: Rates) -> list[Alarm]:
        """Of the keys that pass the least limit, those that pass their own."""
        history, high, low = self._history, self._high, self._low
        of_views = np.clip(VIEW_FACTOR * self._everyday.of_views(history), LEAST_LIMIT, MOST_LIMIT)
        of_views[0] = np.maximum(of_views[0], SURPRISE_FACTOR * self._everyday.surprises(history))
        limit = (KEY_FACTOR * history.everyday + of_views) / np.float32(self._limits.sensitivity)
        passed = passed & (scores > limit)
        if not passed.any():
            return []
        passed[:, 1:] &= ~is_whole(history.reference[-1], history.recent[-1])[1:]
        passed[1] &= ~self._may_be_chance()[:, None]
        factor = np.exp(limit)
        falls = signals_where(passed[1], low, (low + offset[1]) / factor[1] - offset[1])
        rises = signals_where(passed[0], high, (high + offset[0]) * factor[0] - offset[0])
        both = (-1, falls), (1, rises)
        return [self._alarm("step", sign, signals, LASTING_PERIODS) for sign, signals in both if signals]

    def _may_be_chance(self) -> Mask:
        """For each key, whether it has so few records, in varying numbers, that its fall may be luck."""
        reference = self._history.reference
        records = reference[:, :, RECORDS].astype(np.float64) * self._tracker.seconds
        mean = records.mean(axis=0)
        left = self._most[:, BYTES] / np.maximum(reference[:, :, BYTES].mean(axis=0), 1e-9)
        few = np.maximum(1 - left, 0) ** 2 * mean < _ENOUGH_RECORDS
        chance: Mask = few & (mean < 5 * _ENOUGH_RECORDS) & (records.var(axis=0) > mean / 4)
        return chance

    def _bursts(self) -> list[Alarm]:
        everyday, (sensitivity, floors), level = self._everyday, self._limits, self._level
        totals, high = self._history.recent[:, 0], self._high[0]  # (periods, measures) and (measures,)
        jump = (totals[-1] - high) / level
        np.maximum(everyday.daily_jumps[-1], jump, out=everyday.daily_jumps[-1])
        if self._is_learning:
            # Only a jump that is over is learned: one that goes on may yet raise an event.
            over = (totals[-LASTING_PERIODS] - np.maximum(high, totals[-1])) / level
            np.maximum(everyday.jump, over, out=everyday.jump)
        if max(jump.tolist()) * sensitivity < BURSTS[0][1]:
            return []
        for periods, times_level, times_floor in BURSTS:
            learned = np.maximum(times_level, BURST_FACTOR * everyday.jump) * level / sensitivity
            limit = high + np.maximum(learned, times_floor * floors)
            passed = totals[-periods:].min(axis=0) > limit
            if passed.any():
                # A change that began in mid-period shows a little in the period before.
                earlier = bool((totals[-periods - 1] - high > (limit - high) / 8)[passed].any())
                signals = signals_where(passed[None], high[None], limit[None])
                return [self._alarm("burst", 1, signals, periods, earlier=earlier)]
        return []

    def _alarm(
        self, rule: Rule, sign: int, signals: list[Signal], periods: int, *, earlier: bool = False
    ) -> Alarm:
        history, start = self._history, self._tracker.starts[-periods - earlier]
        usual, now = np.median(history.reference, axis=0), np.median(history.recent[-periods:], axis=0)
        return Alarm(rule, sign, signals, start, periods, usual, now, self._high, self._low)
