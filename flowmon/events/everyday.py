"""How large a change is everyday, for each key and view of a router."""

from dataclasses import dataclass, field

import numpy as np

from flowmon.events.history import DAYS, History, Rates
from flowmon.times import DAY

RANK = 3  # the third largest of seven days, so that Monday's outage does not excuse Wednesday's


@dataclass
class Everyday:
    """Keeps the `daily` and `everyday` slots of a History, and the same for jumps in the total.

    While there are too few days to rank, the largest score outside events stands for the everyday one.
    """

    day: int = 0  # counted from 1970
    days: int = 0  # that have ended
    # The total's jumps in one period, as multiples of the level, for each measure.
    daily_jumps: Rates = field(default_factory=lambda: np.zeros((DAYS + 1, 3), np.float32))
    jump: Rates = field(default_factory=lambda: np.zeros(3, np.float32))

    @property
    def is_young(self) -> bool:
        return self.days <= RANK

    def turn_to(self, history: History, moment: int) -> None:
        if moment // DAY == self.day:
            return
        self.day, self.days = moment // DAY, self.days + bool(self.day)
        history.daily[:-2], self.daily_jumps[:-1] = history.daily[2:], self.daily_jumps[1:]
        history.daily[-2:], self.daily_jumps[-1] = 0, 0
        if not self.is_young:
            history.everyday[:] = self.jump[:] = 0
        np.maximum(history.everyday, _ranked(_by_day(history)), out=history.everyday)
        np.maximum(self.jump, _ranked(self.daily_jumps[:-1]), out=self.jump)

    def of_views(self, history: History) -> Rates:
        """For each key, the everyday score of its whole view, of shape (2, keys, measures)."""
        by_day, scores = _by_day(history), np.empty_like(history.everyday)
        for number in set(history.view_numbers.tolist()):
            members = history.view_numbers == number
            keys = members if number else slice(None)  # the total is held to the liveliest view
            ranked = _ranked(by_day[:, :, keys].max(axis=2))
            scores[:, members] = np.maximum(ranked, history.everyday[:, keys].max(axis=1))[:, None]
        return scores


def _by_day(history: History) -> Rates:
    """The largest scores of the days that have ended, of shape (days, 2, keys, measures)."""
    return history.daily[:-2].reshape(DAYS, 2, -1, 3)


def _ranked(by_day: Rates) -> Rates:
    ranked: Rates = np.sort(by_day, axis=0)[-RANK]
    return ranked
