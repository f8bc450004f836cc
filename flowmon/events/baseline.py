"""What is usual for a router: its level over the last day, and each key's range in the last periods."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowmon.events.event import LASTING_PERIODS
from flowmon.events.history import BLOCKS, WINDOW, History, Rates
from flowmon.times import DAY

BLOCK_SECONDS = DAY // BLOCKS
_BLOCKS_FOR_QUARTILE = 4
_LEAST_LEVEL = 1e-3  # for a measure that is not exported, since rates are divided by the level


@dataclass
class Baseline:
    """The counters that go with the `blocks`, `day` and `held` slots of a History.

    While an event is open the last periods show the event. So the range from before it is held, and nothing
    is learned of the day's level. That way the return to normal is no change.
    """

    blocks: int = 0  # that are filled
    block_periods: int = 0  # in the one under way
    held_periods: int = 0  # for which the held range still counts

    def learn(self, history: History, seconds: int) -> None:
        """Takes in the oldest of the recent periods, which is known by now to lie outside any event."""
        if self.held_periods:
            self.held_periods -= 1
            return
        history.sums[1] += history.recent[0]
        self.block_periods += 1
        if self.block_periods * seconds >= BLOCK_SECONDS:
            history.blocks[:-1] = history.blocks[1:]
            history.blocks[-1] = history.sums[1] / self.block_periods
            history.sums[1], self.block_periods = 0, 0
            self.blocks = min(self.blocks + 1, BLOCKS)
        if self.blocks < _BLOCKS_FOR_QUARTILE or not self.block_periods:
            self._sum_up(history)

    def relearn(self, history: History, cells: NDArray[np.bool_]) -> None:
        """Makes the recent rates the usual ones, where `cells` of shape (keys, measures) is set."""
        rates = np.median(history.reference, axis=0)[cells]
        history.blocks[:, cells] = history.day[:, cells] = history.held[:, cells] = rates
        history.sums[1, cells] = rates * self.block_periods
        self._sum_up(history)

    def hold(self, history: History, low: Rates, spared: list[int]) -> None:
        """Keeps the present range, as an event opens. The `spared` rows are in an open event already."""
        before = history.held[:, spared]
        history.held[:] = self.range(history)
        np.minimum(history.held[1], low, out=history.held[1])  # a ramp left its range long ago
        history.held[:, spared] = before
        self.keep_holding()

    def keep_holding(self) -> None:
        self.held_periods = WINDOW

    def erase(self, history: History, row: int, sign: int) -> None:
        """Takes an event that has ended out of a key's recent periods, so that a repeat is seen."""
        past, since = history.recent[:-LASTING_PERIODS, row], history.recent[-LASTING_PERIODS:, row]
        if sign > 0:
            np.minimum(past, np.maximum(history.held[0, row], since.max(axis=0)), out=past)
        else:
            np.maximum(past, np.minimum(history.held[1, row], since.min(axis=0)), out=past)

    def range(self, history: History) -> tuple[Rates, Rates]:
        """Each key's highest and lowest usual rate, of shape (keys, measures)."""
        high, low = history.reference.max(axis=0), history.reference.min(axis=0)
        if self.held_periods:
            return np.maximum(high, history.held[0]), np.minimum(low, history.held[1])
        return high, low

    def expected(self, history: History) -> Rates:
        """The best guess at a rate that could not be seen."""
        guess: Rates = history.reference.mean(axis=0)
        return np.minimum(guess, history.held[0]) if self.held_periods else guess

    def _sum_up(self, history: History) -> None:
        ordered = np.sort(history.blocks[-max(self.blocks, 1) :], axis=0)
        if self.blocks:
            history.day[0] = ordered[self.blocks // 2]
        else:
            history.day[0] = history.sums[1] / self.block_periods if self.block_periods else history.recent[0]
        if self.blocks >= _BLOCKS_FOR_QUARTILE:
            history.day[1] = ordered[self.blocks // 4]
        else:  # the quietest stretch so far stands for it
            np.minimum(history.day[1], history.reference.mean(axis=0), out=history.day[1])
        np.maximum(history.day[:, 0], _LEAST_LEVEL, out=history.day[:, 0])
