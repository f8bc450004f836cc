"""Reads big-endian fields at many places of one buffer at once."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.protocols.columns import Column, Ints, by_owner

# Sets or samples in a datagram, and records in a sample. Each costs one more round of `walk`.
MAX_ITEMS = 2048

# Rows are copied out this many at a time, so that they are still in the cache when they are cut up.
_BLOCK = 4096


def wire_format(**fields: str) -> np.dtype[np.void]:
    """A structure of big-endian fields without padding, such as `version="u2"`."""
    return np.dtype([(name, ">" + kind) for name, kind in fields.items()])


class Buffer:
    """Reading past the end raises IndexError: callers check lengths, or stay within the slack."""

    def __init__(self, data: NDArray[np.uint8]) -> None:
        self.data = data

    def _at_every_byte(self, dtype: str, width: int) -> Column:
        """An overlapping view with a stride of one byte: element i is the value that starts at byte i."""
        return np.ndarray((len(self.data) - width + 1,), dtype, self.data, 0, (1,))

    def bytes(self, start: int, end: int) -> bytes:
        return self.data[start:end].tobytes()

    def u8(self, at: Ints) -> Ints:
        return self.data[at].astype(np.int64)

    def u16(self, at: Ints) -> Ints:
        return self._at_every_byte(">u2", 2)[at].astype(np.int64)

    def u32(self, at: Ints) -> Ints:
        return self._at_every_byte(">u4", 4)[at].astype(np.int64)

    def rows(self, at: Ints, width: int) -> NDArray[np.uint8]:
        """The `width` bytes at each offset, of shape (len(at), width)."""
        return self._at_every_byte(f"V{width}", width)[at].view(np.uint8).reshape(-1, width)

    def structs(self, at: Ints, structure: np.dtype[np.void]) -> Column:
        """The structure at each offset, of shape (len(at),), whose fields are then read by name."""
        return self._at_every_byte(f"V{structure.itemsize}", structure.itemsize)[at].view(structure)

    def words(self, at: Ints, count: int, width: int = 4) -> Ints:
        """`count` consecutive integers of `width` bytes at each offset, of shape (count, len(at))."""
        return self.rows(at, count * width).view(f">u{width}").T.astype(np.int64, order="C")

    def fields(self, at: Ints, fields: Sequence[tuple[int, int]]) -> list[Column]:
        """A column for each (offset, width): unsigned integers, or rows of bytes if wider than eight."""
        low = min(offset for offset, _ in fields)
        span = max(offset + width for offset, width in fields) - low
        columns = [_column(len(at), width) for _, width in fields]
        source = self._at_every_byte(f"V{span}", span)[low:]
        for first in range(0, len(at), _BLOCK):
            block = source[at[first : first + _BLOCK]]
            for column, (offset, width) in zip(columns, fields, strict=True):
                column[first : first + _BLOCK] = _cut(block, offset - low, width)
        return [c.view(np.uint8).reshape(-1, c.itemsize) if c.itemsize > 8 else c for c in columns]


def _column(rows: int, width: int) -> Column:
    return np.empty(rows, f"V{width}" if width > 8 else f"u{1 << (width - 1).bit_length()}")


def _cut(block: Column, offset: int, width: int) -> Column:
    if width in (3, 5, 6, 7):  # RFC 7011, 6.2: reduced-size encoding
        low = 2 if width == 3 else 4
        high = _cut(block, offset, width - low).astype(np.uint64) << np.uint64(8 * low)
        joined: Column = high | _cut(block, offset + width - low, low)
        return joined
    return np.ndarray(len(block), f"V{width}" if width > 8 else f">u{width}", block, offset, block.strides)


class Tlvs(NamedTuple):
    """Type-length-value items, in the order of their owners and then of their places."""

    owner: Ints  # index of the datagram or sample that holds it
    kind: Ints
    start: Ints  # of the value
    end: Ints

    def select(self, rows: Column | slice) -> "Tlvs":
        return Tlvs(self.owner[rows], self.kind[rows], self.start[rows], self.end[rows])


def walk(
    start: Ints, end: Ints, header: int, measure: Callable[[Ints], tuple[Ints, Ints]]
) -> tuple[Tlvs, Ints]:
    """Finds the items in each range from `start` to `end`, as far as they fit.

    A lock-step walk: round k reads the kth item of every range at once, so Python loops only as often
    as the longest range has items.

    `measure` gives the kind and the whole size of the items at some places; it may be shown the end
    of a range. Returns the items, and where each chain stopped.
    """
    stopped = start.copy()
    owner, at = np.arange(len(start)), start
    steps = []
    for _ in range(MAX_ITEMS):
        kind, size = measure(at)
        after = at + size
        fits = (size >= header) & (after <= end)
        if np.count_nonzero(fits) < len(fits):
            owner, kind, at, after, end = owner[fits], kind[fits], at[fits], after[fits], end[fits]
        steps.append((owner, owner, kind, at + header, after))
        stopped[owner] = at = after
        if not np.count_nonzero(after < end):
            break
    return Tlvs(*by_owner(steps, len(start))[1]), stopped
