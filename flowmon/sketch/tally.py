"""The hash table that adds up bytes, or bytes, packets and records, by key."""

import secrets

import numpy as np

from flowmon.sketch import _kernels
from flowmon.sketch.keys import Words, exact_sum
from flowmon.sketch.scheme import SEED_BYTES, seed_words

MEASURES = ("bytes", "packets", "records")

# Keys are added in pieces, and there must be room for a whole piece to be new.
_SMALLEST_PIECE = 2048
# The index grows fourfold, so that it is seldom made again, until it is so large that memory matters more.
_FEWEST_SLOTS, _SPARSE_SLOTS = 2**8, 2**22
_MAX_LOAD = 0.6
_NO_INDEX = np.zeros(0, np.uint32)


class Tally:
    """Rows of a key and its sums, in the order of arrival, and an index of them: see kernels/table.c."""

    def __init__(self, words: int, expected: int = 0, measures: int = len(MEASURES)) -> None:
        """It need not grow for the `expected` keys. With one measure, it adds up bytes alone."""
        self._words, self._expected = words, expected
        self._count = self._without_bytes = 0
        self._rows: Words = np.empty((0, words + measures), np.uint64)
        self._index = _NO_INDEX
        # Secret and new for each table, so that nobody can choose keys that collide.
        self._seed = seed_words(secrets.token_bytes(SEED_BYTES))

    def __len__(self) -> int:
        return self._count

    def add(self, keys: Words, terms: Words) -> None:
        """`keys` is (n, words) and `terms` (n, measures). A key whose terms are all zero gets no row."""
        while len(keys):
            room = self._make_room(min(len(keys), _SMALLEST_PIECE))
            self._count, self._without_bytes = _kernels.tally(
                self._seed,
                self._index,
                self._rows,
                self._count,
                self._without_bytes,
                keys[:room],
                terms[:room],
            )
            keys, terms = keys[room:], terms[room:]

    def rows(self) -> Words:
        """Valid until the next `add`, which has to make the index again: its memory is freed."""
        self._index = _NO_INDEX
        return self._rows[: self._count]

    def byte_rows(self) -> Words:
        """The keys that have any bytes, each with those alone: (keys, words + 1). It is not contiguous."""
        rows = self.rows()[:, : self._words + 1]
        return rows[rows[:, -1] != 0] if self._without_bytes else rows

    @property
    def keys_with_bytes(self) -> int:
        return self._count - self._without_bytes

    @property
    def total_bytes(self) -> int:
        return exact_sum(self._rows[: self._count, self._words])

    def _make_room(self, keys: int) -> int:
        """Returns for how many new keys there is room, which is at least so many."""
        needed = max(self._count + keys, self._expected)
        if needed > len(self._rows):
            # Rows cost no memory until they are written, so growing in large steps only saves copies.
            rows = _aligned(max(needed, 4 * len(self._rows)), self._rows.shape[1])
            rows[: self._count] = self._rows[: self._count]
            self._rows = rows
        if needed > len(self._index) * _MAX_LOAD:
            slots = _FEWEST_SLOTS
            while needed > slots * _MAX_LOAD:
                slots *= 4 if slots < _SPARSE_SLOTS else 2
            self._index = _NO_INDEX  # frees it first
            self._index = np.zeros(slots, np.uint32)
            _kernels.index_keys(self._seed, self._index, self._rows[: self._count, : self._words])
        return min(len(self._rows), int(len(self._index) * _MAX_LOAD)) - self._count


def _aligned(rows: int, words: int) -> Words:
    """Begins on a cache line, so that a row of two or four words never lies across two."""
    spare = np.empty(rows * words + 7, np.uint64)
    start = -spare.__array_interface__["data"][0] % 64 // 8
    return spare[start : start + rows * words].reshape(rows, words)
