"""Reading a difference of ladders: which locators differ at which level, and by how much.

A ladder samples bytes ever more coarsely from level to level. Each (level, bucket) cell holds power sums,
from which syndrome decoding recovers up to CAPACITY differing pairs. A locator is a pair's 16-bit hash.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from flowmon.sketch import _kernels
from flowmon.sketch.coded import CAPACITY, LEVELS, PRIME, Residues, powers
from flowmon.sketch.findings import Amounts

ENTRY = np.dtype(
    [("id", "i8"), ("level", "i8"), ("residue", "i8"), ("delta_low", "i8"), ("delta_high", "i8")]
)

# A correction is at most three times the number of parts, and must stay below half of PRIME.
MAX_PARTS = 10_000
# The interval allows for pairs that share a locator and cancel, unless that is less likely than this.
_COLLISION_CHANCE = 0.01

Entries = NDArray[np.void]


def shifts_at(level: int | NDArray[np.int64], bucket: NDArray[np.int64]) -> NDArray[np.int64]:
    """The unit of a level is 2 to this power."""
    return np.minimum(np.maximum(2 * level - (bucket & 1), 0), 63)


def unit_shifts(entries: Entries) -> NDArray[np.int64]:
    return shifts_at(entries["level"], entries["id"] >> 16)


@dataclass(frozen=True)
class DecodedLadder:
    """An entry is one differing locator at one level. Its `id` is bucket << 16 | locator."""

    entries: Entries
    lowest: NDArray[np.uint8]  # (buckets,): the lowest level that each bucket reached

    @property
    def failed(self) -> bool:
        return bool(self.lowest.max() == LEVELS)

    @cached_property
    def units(self) -> NDArray[np.float64]:
        """Each bucket's unit at its lowest level."""
        return np.ldexp(1.0, shifts_at(self.lowest.astype(np.int64), np.arange(len(self.lowest))))

    @cached_property
    def finest(self) -> Entries:
        """Each bucket's entries at its lowest level, by id."""
        ids = self.entries["id"]
        rows = np.flatnonzero(self.entries["level"] == self.lowest.take(ids >> 16))
        return self.entries.take(rows[np.argsort(ids[rows])])  # `take` moves whole entries, unlike an index

    @cached_property
    def changes(self) -> Amounts:
        """The change in bytes of each of `finest`."""
        return changes_of(self.finest)


def changes_of(entries: Entries) -> Amounts:
    """Counts times units: as int64 where even their sum has room to spare, else as Python integers."""
    low, high, shifts = entries["delta_low"], entries["delta_high"], unit_shifts(entries)
    if np.array_equal(high, low >> 63) and np.ldexp(np.abs(low.astype(float)), shifts).sum() < 2.0**61:
        narrow: Amounts = low << shifts
        return narrow
    wide: Amounts = ((high.astype(object) << 64) + low.astype(np.uint64).astype(object)) << shifts.astype(
        object
    )
    return wide


def decode(ladder: Residues) -> DecodedLadder:
    """Syndrome decoding of (levels, buckets, SUMS), each bucket downwards until a level is too full."""
    levels, buckets, _ = ladder.shape
    entries, lowest = np.empty(levels * buckets * CAPACITY, ENTRY), np.empty(buckets, np.uint8)
    count = _kernels.decode(levels, buckets, ladder, powers(), entries, lowest)
    return DecodedLadder(entries[:count], lowest)


def collision_allowance(decoded: DecodedLadder) -> float:
    """The bytes that may have cancelled because a gain and a loss share a bucket and a locator.

    A birthday bound: from the largest change down, the first at which a collision becomes likely enough.
    """
    changes = decoded.changes.astype(float)
    changes = changes[np.argsort(-np.abs(changes))]
    couples = np.cumsum(changes > 0) * np.cumsum(changes < 0)
    likely = np.flatnonzero(couples > _COLLISION_CHANCE * len(decoded.lowest) * PRIME)
    return 2 * abs(float(changes[likely[0]])) if len(likely) else 0.0
