"""The coded form: ladder, labels, linear part and votes. Each is a sum over pairs, so sketches subtract."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowmon.sketch import _kernels
from flowmon.sketch.keys import IPV4_WORDS, IPV6_WORDS, Words
from flowmon.sketch.scheme import Scheme, buckets_for, seed_words

# These mirror kernels/kernels.h; the kernels refuse arrays of any other size.
PRIME = 65521
LEVELS = 33
SUMS = 32
CAPACITY = 15
LABEL_CELLS = 3 * 128
LABEL_WORDS = 18
IPV4_LABEL_WORDS = 5
COUNTERS = 64
VOTE_SHAPES = {IPV4_WORDS: (64, 64), IPV6_WORDS: (32, 256)}

# The builds of the encoder that this CPU can run, the quickest last. All give the same bits.
BUILDS = ("portable", "AVX2", "AVX-512")[: _kernels.quickest_build() + 1]

_HUGE_PAGE = 2**21

Residues = NDArray[np.uint16]
Reals = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Coded:
    """The arrays of a coded sketch. Levels above the last one stored are empty."""

    ladder: Residues  # (levels, buckets, SUMS)
    labels: Residues  # (levels, LABEL_CELLS, LABEL_WORDS)
    linear: Reals  # (buckets / 2, COUNTERS)
    ipv4_votes: NDArray[np.floating[Any]]  # (rows, key bits), as in VOTE_SHAPES
    ipv6_votes: NDArray[np.floating[Any]]

    @property
    def buckets(self) -> int:
        return int(self.ladder.shape[1])

    def __add__(self, other: "Coded") -> "Coded":
        return Coded(
            _add_residues(self.ladder, other.ladder),
            _add_residues(self.labels, other.labels),
            self.linear + other.linear,
            np.add(self.ipv4_votes, other.ipv4_votes, dtype=np.float64),
            np.add(self.ipv6_votes, other.ipv6_votes, dtype=np.float64),
        )

    def __sub__(self, other: "Coded") -> "Coded":
        return Coded(
            _add_residues(self.ladder, PRIME - other.ladder),
            _add_residues(self.labels, PRIME - other.labels),
            self.linear - other.linear,
            np.subtract(self.ipv4_votes, other.ipv4_votes, dtype=np.float64),
            np.subtract(self.ipv6_votes, other.ipv6_votes, dtype=np.float64),
        )

    def absorbing(self, other: "Coded") -> "Coded":
        """`self + other`, in this one's arrays if they have room. Only for a sum that nobody else holds."""
        if len(other.ladder) > len(self.ladder) or len(other.labels) > len(self.labels):
            return self + other
        _kernels.add_residues(self.ladder, other.ladder)
        _kernels.add_residues(self.labels, other.labels)
        np.add(self.linear, other.linear, out=self.linear)
        np.add(self.ipv4_votes, other.ipv4_votes, out=self.ipv4_votes)
        np.add(self.ipv6_votes, other.ipv6_votes, out=self.ipv6_votes)
        return self

    def repeated(self, times: int) -> "Coded":
        ladder, labels = (_times(cells, times % PRIME) for cells in (self.ladder, self.labels))
        real = self.scaled(times)
        return Coded(ladder, labels, real.linear, real.ipv4_votes, real.ipv6_votes)

    def scaled(self, weight: float) -> "Coded":
        """The linear part and votes times a real weight. The ladder and labels come back empty."""
        factor = np.float64(weight)
        votes = self.ipv4_votes * factor, self.ipv6_votes * factor
        return Coded(self.ladder[:0], self.labels[:0], self.linear * factor, *votes)


def _add_residues(a: Residues, b: Residues) -> Residues:
    """a + b modulo PRIME, where the two may differ in levels. `b` may hold PRIME itself, for zero."""
    total = np.empty((max(len(a), len(b)), *a.shape[1:]), np.uint16)
    total[: len(a)], total[len(a) :] = a, 0
    _kernels.add_residues(total, b)
    return total


def _times(residues: Residues, factor: int | Residues) -> Residues:
    product = np.multiply(residues, factor, dtype=np.uint32)
    product -= product // PRIME * PRIME  # NumPy vectorises this division, but not its remainder
    return product.astype(np.uint16)


@cache
def powers() -> Residues:
    """The Vandermonde table, (PRIME, SUMS): row x holds x^0 to x^31 modulo PRIME."""
    table = _on_huge_pages(PRIME * SUMS).reshape(PRIME, SUMS)
    locators, power = np.arange(PRIME, dtype=np.uint16), np.ones(PRIME, np.uint16)
    for exponent in range(SUMS):
        table[:, exponent] = power
        power = _times(power, locators)
    table.flags.writeable = False
    return table


def _on_huge_pages(count: int) -> Residues:
    """Rows of powers are read at random. Aligned, each is one cache line and needs no page walk."""
    spare = np.empty(count + _HUGE_PAGE, np.uint16)  # NumPy asks Linux for huge pages at this size
    start = -spare.ctypes.data % _HUGE_PAGE // spare.itemsize
    return spare[start : start + count]


def encode(families: Iterable[Words], scheme: Scheme, *, build: str = BUILDS[-1]) -> Coded:
    """Encodes IPv4 rows and then IPv6 rows, in any order, each pair once."""
    seed, buckets = seed_words(scheme.seed), buckets_for(scheme.epsilon)
    ladder = np.zeros((LEVELS, buckets, SUMS), np.uint16)
    labels = np.zeros((LEVELS, LABEL_CELLS, LABEL_WORDS), np.uint16)
    linear = np.zeros((buckets // 2, COUNTERS))
    votes = {words: np.zeros(shape, np.float32) for words, shape in VOTE_SHAPES.items()}
    for rows in families:
        words = rows.shape[1] - 1
        ranks = np.empty(len(rows), np.uint64)
        _kernels.rank(seed, rows, ranks, BUILDS.index(build))
        ranks.sort()
        _kernels.encode(seed, buckets, rows, ranks, ladder, labels, linear, votes[words], BUILDS.index(build))
    levels = max(levels_used(ladder), levels_used(labels))
    return Coded(ladder[:levels].copy(), labels[:levels].copy(), linear, *votes.values())


def levels_used(cells: Residues) -> int:
    return next((level + 1 for level in reversed(range(len(cells))) if cells[level].max()), 0)
