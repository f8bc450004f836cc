"""Theorem 7, after Feigenbaum, Kannan, Strauss and Viswanathan: L1 from sums of random signs.

Each unit u = 0, 1, ... of each coordinate i has a random sign. An update (i, v) adds the signs of the
first |v| units of i to a counter, or subtracts them if v < 0. What is left at the end is a sum of L1
pairwise independent signs, whose square has the mean L1.

The sign of unit u comes from the coordinate's seed. It is a product: a common sign, from the seed's
top bit, and one factor for each base-4 digit of u, from the seed's digit in the same place. So the sum
over a range factors too, and takes one step a digit.
"""

from math import ceil
from random import Random

import numpy as np
from numpy.typing import NDArray

# _FACTOR[u's digit, the seed's digit] is -1 to the power of (their inner product + the OR of u's two bits).
# Without the OR, a few seeds would give a whole range one sign, and the square a huge variance.
_FACTOR = np.array([[1, 1, 1, 1], [-1, 1, -1, 1], [-1, -1, 1, 1], [-1, 1, 1, -1]])
_SUM_BELOW = np.cumsum(_FACTOR, axis=0) - _FACTOR
_SUM_OF_ALL = _FACTOR.sum(axis=0)

# A counter's square has a variance of at most this times L1^2, provided that the same holds for each
# coordinate's range alone. Trying every range and seed up to 256 units finds 1.56 at worst.
VARIANCE_BOUND = 2


def sum_of_signs(seeds: NDArray[np.int64], units: int) -> NDArray[np.int64]:
    """For each seed, the sum of the signs of units 0 to units - 1. `units` is below 2^62.

    `seeds` and the result have the shape (copies,).
    """
    # Over the digits seen so far: the sum for the numbers below `units`, and for all numbers.
    below, whole = np.zeros_like(seeds), np.where(seeds < 0, -1, 1)
    for place in range(0, units.bit_length(), 2):
        digit, seed_digits = (units >> place) & 3, (seeds >> place) & 3
        below = _SUM_BELOW[digit][seed_digits] * whole + _FACTOR[digit][seed_digits] * below
        whole = _SUM_OF_ALL[seed_digits] * whole
    return below


class RoughEstimator:
    """Within (1 +- epsilon) of L1 with probability 19/20, by Chebyshev's inequality on a mean of copies."""

    def __init__(self, n: int, epsilon: float, random: Random) -> None:
        self.copies = ceil(20 * VARIANCE_BOUND / epsilon**2)
        self._width = n.bit_length()
        rows = 1 + 4 * self._width
        self._rows = np.frombuffer(random.randbytes(8 * rows * self.copies), "<i8").reshape(rows, -1)

    def seeds(self, i: int) -> NDArray[np.int64]:
        """Coordinate i's seed in each copy, with the shape (copies,).

        Any four vectors (1, i, i^3), with i read as a polynomial over GF(2), are linearly independent,
        as in a BCH code. So a random linear map of them gives four-wise independent seeds.
        """
        cube = _carryless_product(i, _carryless_product(i, i))
        vector = 1 | i << 1 | cube << (1 + self._width)
        chosen = [row for row in range(vector.bit_length()) if vector >> row & 1]
        seeds: NDArray[np.int64] = np.bitwise_xor.reduce(self._rows[chosen])
        return seeds

    def update(self, counters: NDArray[np.int64], i: int, v: int) -> None:
        counters += (-1 if v < 0 else 1) * sum_of_signs(self.seeds(i), abs(v))

    def output(self, counters: NDArray[np.int64]) -> float:
        return float(np.mean(np.square(counters, dtype=np.float64)))


def _carryless_product(a: int, b: int) -> int:
    """The product of a and b as polynomials over GF(2)."""
    product = 0
    for place in range(b.bit_length()):
        product ^= (a << place) * (b >> place & 1)
    return product
