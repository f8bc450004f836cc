"""The hash table that adds up the bytes of one address family's pairs."""

import secrets

import numpy as np

from flowmon.sketch import _kernels
from flowmon.sketch.keys import Words, exact_sum
from flowmon.sketch.scheme import SEED_BYTES, seed_words

FIRST_CAPACITY = 256
# Below this many slots memory is cheap and rehashing is not, so the table grows fourfold.
SMALL_CAPACITY = 16_384
# Past this load, linear probing slows faster than memory is saved.
MAX_LOAD = 0.6


def capacity_for(keys: int) -> int:
    """The slots that hold so many keys without growing."""
    return int(keys / MAX_LOAD) + 2 if keys else 0


class HashTable:
    """Open addressing with linear probing, in an array of shape (slots, words + 1).

    A row is a key and its byte count. A row of zero bytes is an empty slot.
    """

    def __init__(self, words: int, expected: int = 0) -> None:
        self.pairs = 0
        self._words = words
        self._rows: Words = np.zeros((capacity_for(expected), words + 1), np.uint64)
        # Secret and new for each table, so that nobody can choose addresses that collide.
        self._seed = seed_words(secrets.token_bytes(SEED_BYTES))

    def insert(self, rows: Words) -> None:
        while len(rows):
            room = int(len(self._rows) * MAX_LOAD) - self.pairs
            if room <= 0:
                self._grow(len(rows))
                continue
            taken, added = _kernels.insert(self._seed, self._words, self._rows, rows, room)
            self.pairs += added
            rows = rows[taken:]

    def packed_rows(self) -> Words:
        """The rows in use, in no order. Empty slots are freed, so a later `insert` has to rehash."""
        if len(self._rows) > self.pairs:
            packed = np.empty((self.pairs, self._words + 1), np.uint64)
            _kernels.pack(self._words, self._rows, packed)
            self._rows = packed
        return self._rows

    def _grow(self, coming: int) -> None:
        capacity = max(len(self._rows) * (4 if len(self._rows) < SMALL_CAPACITY else 2), FIRST_CAPACITY)
        capacity = max(capacity, min(capacity_for(self.pairs + coming), SMALL_CAPACITY))
        larger = np.zeros((capacity, self._words + 1), np.uint64)
        _kernels.insert(self._seed, self._words, larger, self._rows, capacity - 1)
        self._rows = larger

    @property
    def total(self) -> int:
        return exact_sum(self._rows[:, -1])
