"""How large a change is everyday, for each key and view of a router."""

from dataclasses import dataclass, field

import numpy as np

from flowmon.events.history import DAYS, VIEW_NUMBERS, History, Rates
from flowmon.times import DAY

RANK = 3  # the third largest of seven days, so that Monday's outage does not excuse Wednesday's
MOST_DAYS = 5  # of seven


def _zeros(shape: int | tuple[int, ...]) -> Rates:
    return np.zeros(shape, np.float32)


@dataclass
class Everyday:
    """Keeps the `daily` and `everyday` slots of a History, and the same for whole views and for the total.

    While there are too few days to rank, the largest score outside events stands for the everyday one.
    """

    day: int = 0  # counted from 1970
    days: int = 0  # that have ended
    # For each of those days, view and measure: the largest scores of a rise and of a fall, and the largest
    # surprise. That is how far a key rose beyond twice its own everyday score.
    views: Rates = field(default_factory=lambda: _zeros((DAYS, 3, len(VIEW_NUMBERS), 3)))
    # The total's jumps in one period, as multiples of the level, for each measure.
    daily_jumps: Rates = field(default_factory=lambda: _zeros((DAYS + 1, 3)))
    jump: Rates = field(default_factory=lambda: _zeros(3))

    @property
    def is_young(self) -> bool:
        return self.days <= RANK

    def turn_to(self, history: History, moment: int) -> None:
        if moment // DAY == self.day:
            return
        self.day, self.days = moment // DAY, self.days + bool(self.day)
        rises, falls = history.daily[-2:]
        today = _by_view(history, np.array([rises, falls, rises - 2 * _of_keys(history)[0]]))
        self.views = np.concatenate([self.views[1:], today[None]])
        history.daily[:-2], self.daily_jumps[:-1] = history.daily[2:], self.daily_jumps[1:]
        history.daily[-2:], self.daily_jumps[-1] = 0, 0
        if not self.is_young:
            history.everyday[:] = self.jump[:] = 0
        np.maximum(history.everyday, _of_keys(history), out=history.everyday)
        np.maximum(self.jump, _ranked(self.daily_jumps[:-1]), out=self.jump)

    def of_views(self, history: History) -> Rates:
        """For each key, the everyday scores of its whole view, of shape (2, keys, measures)."""
        scores = _ranked(self.views[:, :2])
        if self.is_young:
            scores = np.maximum(scores, _by_view(history, history.everyday))
        return scores.take(history.view_numbers, axis=1)

    def surprises(self, history: History) -> Rates:
        """For each key, the surprise that its view has on most days, such as some host's large download."""
        rank = min(max(self.days, RANK), MOST_DAYS)
        return _ranked(self.views[:, 2], rank).take(history.view_numbers, axis=0)


def _of_keys(history: History) -> Rates:
    return _ranked(history.daily[:-2].reshape(DAYS, 2, -1, 3))


def _by_view(history: History, scores: Rates) -> Rates:
    """From (n, keys, measures) to the largest of each view. The total is held to the liveliest view."""
    largest = _zeros((len(scores), len(VIEW_NUMBERS), 3))
    np.maximum.at(largest.swapaxes(0, 1), history.view_numbers, scores.swapaxes(0, 1))
    largest[:, 0] = largest.max(axis=1)
    return largest


def _ranked(by_day: Rates, rank: int = RANK) -> Rates:
    ranked: Rates = np.sort(by_day, axis=0)[-rank]
    return ranked
