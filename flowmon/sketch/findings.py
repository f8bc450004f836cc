"""What the estimators find, before it is clipped, ranked and put into words."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowmon.sketch.keys import IPV6_WORDS, Words, distinct

Z_95 = 1.96

# int64, float64, or Python integers where a change can pass 64 bits.
Amounts = NDArray[Any]


@dataclass(frozen=True)
class Changes:
    """Named pairs, each with its change and the bounds on it."""

    keys: Words = field(default_factory=lambda: np.empty((0, IPV6_WORDS), np.uint64))  # wide
    delta: Amounts = field(default_factory=lambda: np.empty(0))
    low: Amounts = field(default_factory=lambda: np.empty(0))
    high: Amounts = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, rows: NDArray[Any]) -> "Changes":
        return Changes(self.keys[rows], self.delta[rows], self.low[rows], self.high[rows])

    @property
    def sure(self) -> Amounts:
        """The part of each change that its bounds prove."""
        proved: Amounts = np.maximum(self.low, 0) + np.minimum(self.high, 0)
        return proved

    def within(self, gained: int, lost: int) -> "Changes":
        """With estimates that add up to no more than the whole gained and lost.

        What is not proven of each is given up first. Only if that is too little do the bounds give way.
        """
        delta = self.delta.astype(np.float64)
        for sign, most in (1, gained), (-1, lost):
            sizes = np.maximum(sign * delta, 0)
            if sizes.sum() > most:
                proven = np.maximum(sign * self.sure.astype(np.float64), 0)
                proven *= min(most / (proven.sum() or 1), 1)
                doubtful = sizes - proven
                sizes = proven + doubtful * ((most - proven.sum()) / (doubtful.sum() or 1))
                delta = np.where(sign * delta > 0, sign * np.floor(sizes), delta)
        if np.array_equal(delta, self.delta.astype(np.float64)):
            return self
        return Changes(self.keys, delta, np.minimum(self.low, delta), np.maximum(self.high, delta))

    def divided(self, divisor: int) -> "Changes":
        return Changes(self.keys, *(column / divisor for column in (self.delta, self.low, self.high)))


@dataclass(frozen=True)
class Sample:
    """Pairs that differ at one level of the ladder, each standing for `weights` bytes of change."""

    keys: Words = field(default_factory=lambda: np.empty((0, IPV6_WORDS), np.uint64))
    weights: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    unit: float = 0.0  # the larger of the level's two units; 0 if there is no sample

    def without(self, pairs: Changes) -> "Sample":
        _, places = distinct(np.concatenate([pairs.keys, self.keys]))
        others = ~np.isin(places[len(pairs) :], places[: len(pairs)])
        return Sample(self.keys[others], self.weights[others], self.unit)


@dataclass(frozen=True)
class Findings:
    """An estimator's answer: L1 with its 95% interval, and the pairs behind it."""

    l1: float
    low: float
    high: float
    exact: bool = False
    movers: Changes = field(default_factory=Changes)
    # The sample stands for all the change but that of `sized`, the pairs whose own sizes are used instead.
    sized: Changes = field(default_factory=Changes)
    sample: Sample = field(default_factory=Sample)
    warnings: tuple[str, ...] = ()

    @classmethod
    def exactly(cls, l1: float, changes: Changes) -> "Findings":
        return cls(l1, l1, l1, exact=True, movers=changes, sized=changes)

    def divided(self, divisor: int) -> "Findings":
        l1, low, high = (amount / divisor for amount in (self.l1, self.low, self.high))
        movers, sized = self.movers.divided(divisor), self.sized.divided(divisor)
        sample = Sample(self.sample.keys, self.sample.weights / divisor, self.sample.unit / divisor)
        return Findings(l1, low, high, self.exact, movers, sized, sample, self.warnings)
