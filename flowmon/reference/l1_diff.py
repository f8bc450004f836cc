"""Figure 2, L1-Diff: (1 +- epsilon) ||f||_1, two times in three, from one pass over the updates to f."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil
from random import Random

import numpy as np
from numpy.typing import NDArray

from flowmon.reference.hashing import first_prime_from
from flowmon.reference.range_count import range_count
from flowmon.reference.rough import RoughEstimator
from flowmon.reference.two_level import Counters, TwoLevelEstimator

SHRINK = 8  # Step 1: epsilon' = epsilon / 8
HEADROOM = 4  # Step 3: k = 4 / epsilon'^2


@dataclass(frozen=True)
class Memory:
    """The counters of one run: the only state that updates change."""

    tle: list[Counters]  # tle[j] is TLE_j of Step 3, and tle[0] is the TLE of Step 5
    rough: NDArray[np.int64]  # Step 6


class L1Diff:
    """The parameters and the shared randomness, for vectors in {0..M}^n."""

    def __init__(
        self, n: int, M: int, epsilon: float, random: Random, shrink: int = SHRINK, headroom: int = HEADROOM
    ) -> None:
        self.M = M
        # Step 1. As a fraction, so that 0.1 is a tenth and no ceiling is off by one.
        self.epsilon_prime = Fraction(str(epsilon)) / shrink
        # Step 2.
        self.q = first_prime_from(2 * n * M)
        self.log_q = self.q.bit_length() - 1
        self.a, self.b = random.randrange(self.q), random.randrange(self.q)
        # Steps 3 and 5. The paper gives Step 5 a quarter of this k. But then it could not share h1, h2
        # and p, which depend on k, and Step 7 would use it for an L1 of up to twice what it was promised.
        self.levels = _ceil_log(self.epsilon_prime**2 * n * M)
        self.tle = TwoLevelEstimator(n, ceil(headroom / self.epsilon_prime**2), random)
        # Step 6.
        self.rough = RoughEstimator(n, 1 / 3, random)

    def start(self) -> Memory:
        return Memory([{} for _ in range(self.levels + 1)], np.zeros(self.rough.copies, np.int64))

    def update(self, memory: Memory, i: int, v: int) -> None:
        """Steps 4 to 6. A coordinate may have one positive update and one negative, in either order."""
        sgn = -1 if v < 0 else 1
        for j in range(1, self.levels + 1):
            c, d = 2 ** (self.log_q - j), 2 ** (self.log_q - j + 1) - 1
            v_j = range_count(a=self.a, b=self.b, c=c, d=d, x=(i - 1) * self.M + 1, r=abs(v) - 1, m=self.q)
            self.tle.update(memory.tle[j], i, sgn * v_j)
        self.tle.update(memory.tle[0], i, v)
        self.rough.update(memory.rough, i, v)

    def subtract(self, alice: Memory, bob: Memory) -> Memory:
        """The memory after Alice's updates and the negatives of Bob's."""
        tle = [self.tle.subtract(x, y) for x, y in zip(alice.tle, bob.tle, strict=True)]
        return Memory(tle, alice.rough - bob.rough)

    def output(self, memory: Memory) -> float | None:
        """Step 7. None if the TwoLevelEstimator that it picks fails."""
        j = self.level(self.rough.output(memory.rough))
        R_j = self.tle.output(memory.tle[j])
        return None if R_j is None else R_j * self.weight(j)

    def level(self, rough_output: float) -> int:
        """The j that Step 7 reads, or 0 for the TLE of Step 5."""
        # Theorem 7 gives a value in [2/3, 4/3] L1. Step 6 wants one in [1/2, 1] L1.
        R_prime = Fraction(rough_output) * 3 / 4
        if R_prime <= ceil(1 / self.epsilon_prime**2):
            return 0
        # An R' that is too high can name a level that does not exist.
        return min(_ceil_log(self.epsilon_prime**2 * R_prime), self.levels)

    def weight(self, j: int) -> float:
        """1 / p_j: how many units each unit sampled at level j stands for."""
        return self.q / (1 << self.log_q - j) if j else 1


def _ceil_log(x: Fraction) -> int:
    """The ceiling of log2(x), or 0 if that is negative."""
    return (ceil(x) - 1).bit_length()
