"""The hash table that adds up bytes, packets and records by key."""

import secrets

import numpy as np

from flowmon.sketch import _kernels
from flowmon.sketch.hashtable import FIRST_CAPACITY, MAX_LOAD, SMALL_CAPACITY, capacity_for
from flowmon.sketch.keys import Words, exact_sum
from flowmon.sketch.scheme import SEED_BYTES, seed_words

MEASURES = ("bytes", "packets", "records")


class Tally:
    """Open addressing with linear probing, in an array of shape (slots, words + 3).

    A row is a key and its three measures. A row whose measures are all zero is an empty slot.
    """

    def __init__(self, words: int, expected: int = 0, max_load: float = MAX_LOAD) -> None:
        """It need not grow for the `expected` keys. A lower load trades memory for speed."""
        self.words = words
        self.keys_with_bytes = 0
        self._count = 0
        self._max_load = max_load
        self._slots = self._empty(capacity_for(expected))
        # Secret and new for each table, so that nobody can choose keys that collide.
        self._seed = seed_words(secrets.token_bytes(SEED_BYTES))

    def __len__(self) -> int:
        return self._count

    def add(self, keys: Words, measures: Words) -> None:
        """`keys` is (n, words) and `measures` (n, 3)."""
        while len(keys):
            room = int(len(self._slots) * self._max_load) - self._count
            if room <= 0:
                self._grow()
                continue
            taken, added, with_bytes = _kernels.tally(self._seed, self._slots, keys, measures, room)
            self._count += added
            self.keys_with_bytes += with_bytes
            keys, measures = keys[taken:], measures[taken:]

    def rows(self) -> Words:
        """The rows in use, in no order. Empty slots are freed, so a later `add` has to rehash."""
        if len(self._slots) > self._count:
            _kernels.pack_tally(self._slots)
            # In place, since a copy would raise the peak of memory. Nothing else refers to unpacked slots.
            self._slots.resize((self._count, self._slots.shape[1]), refcheck=False)
        return self._slots

    def byte_rows(self) -> Words:
        """The keys that have any bytes, each with those alone: (keys, words + 1)."""
        rows = self.rows()[:, : self.words + 1]
        return np.ascontiguousarray(rows if self.keys_with_bytes == self._count else rows[rows[:, -1] != 0])

    @property
    def total_bytes(self) -> int:
        return exact_sum(self._slots[:, self.words])

    def _empty(self, capacity: int) -> Words:
        return np.zeros((capacity, self.words + len(MEASURES)), np.uint64)

    def _grow(self) -> None:
        size = len(self._slots)
        larger = self._empty(max(size * (4 if size < SMALL_CAPACITY else 2), FIRST_CAPACITY))
        rows = self.rows()
        _kernels.tally(self._seed, larger, rows[:, : self.words], rows[:, self.words :], len(larger) - 1)
        self._slots = larger
