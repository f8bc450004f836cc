"""A table of bounded size that keeps a few numbers for each open flow."""

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.protocols.columns import Column, Flags, Ints

WAYS = 8  # slots in which one flow may be kept

Digests = NDArray[np.uint64]
Numbers = NDArray[np.uint64]  # of shape (flows, width)


class FlowMemory:
    """A set-associative cache. Each entry says until when it matters, and the earliest gives way.

    Flows are named by digests, which must differ within one call. It takes no memory until it is used.
    """

    def __init__(self, flows: int, width: int) -> None:
        self._sets, self._width = -(-flows // WAYS), width
        self._allocate(0)

    def _allocate(self, slots: int) -> None:
        self._digests = np.zeros(slots, np.uint64)  # 0: a free slot
        self._until = np.zeros(slots, np.int64)  # Unix seconds
        self._numbers = np.zeros((slots, self._width), np.uint64)

    def take(self, digests: Digests) -> tuple[Numbers, Ints]:
        """Removes the flows, and returns their numbers and until when they mattered. 0 for those unknown."""
        group = self._set_of(digests)
        rows, way = (self._digests.reshape(-1, WAYS)[group] == digests[:, None]).nonzero()
        slot = group[rows] * WAYS + way
        numbers = np.zeros((len(digests), self._width), np.uint64)
        until = np.zeros(len(digests), np.int64)
        numbers[rows], until[rows] = self._numbers[slot], self._until[slot]
        self._digests[slot] = self._until[slot] = 0
        return numbers, until

    def put(self, digests: Digests, numbers: Numbers, until: Ints, now: float) -> Flags:
        """Adds flows that are not there. Returns for which of them one that still mattered was given up."""
        group = self._set_of(digests)
        order = np.lexsort((-until, group))
        rank = np.empty_like(order)  # among the newcomers to its set, from the one that matters longest
        rank[order] = np.arange(len(order)) - group[order].searchsorted(group[order])
        ways = self._until.reshape(-1, WAYS)[group].argsort(axis=1)
        slot = group * WAYS + ways[np.arange(len(group)), np.minimum(rank, WAYS - 1)]
        held = np.where(rank < WAYS, self._until[slot], np.iinfo(np.int64).max)
        kept = held <= until
        slot = slot[kept]
        self._digests[slot], self._numbers[slot], self._until[slot] = (
            digests[kept],
            numbers[kept],
            until[kept],
        )
        lost: Flags = np.minimum(held, until) > now
        return lost

    def entries(self) -> Column:
        """A row for each flow, by digest: that, until when it matters, and its numbers."""
        slots = self._digests.nonzero()[0]
        slots = slots[self._digests[slots].argsort()]
        return np.column_stack(
            [self._digests[slots], self._until[slots].view(np.uint64), self._numbers[slots]]
        )

    def restore(self, entries: Column) -> None:
        if len(entries):
            self.put(entries[:, 0], entries[:, 2:], entries[:, 1].astype(np.int64), 0)

    def _set_of(self, digests: Digests) -> Ints:
        if not len(self._digests):
            self._allocate(self._sets * WAYS)
        return ((digests >> 32) * np.uint64(self._sets) >> 32).astype(np.int64)
