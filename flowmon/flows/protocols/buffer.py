"""Reads big-endian fields at many places of one buffer at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.protocols import _wire
from flowmon.flows.protocols.columns import Column, Ints

# Sets or samples in a datagram, and records in a sample.
MAX_ITEMS = 2048

# By a field's width, which need not be a power of two (RFC 7011, 6.2).
_UNSIGNED = {width: np.dtype(f"u{1 << (width - 1).bit_length()}") for width in range(1, 9)}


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
        columns = [
            np.empty((len(at), width), np.uint8) if width > 8 else np.empty(len(at), _UNSIGNED[width])
            for _, width in fields
        ]
        wanted = tuple((*field, column) for field, column in zip(fields, columns, strict=True))
        _wire.cut(self.data, np.ascontiguousarray(at, np.int64), wanted)
        return columns


class Tlvs(NamedTuple):
    """Type-length-value items, in the order of their owners and then of their places."""

    owner: Ints  # index of the datagram or sample that holds it
    kind: Ints
    start: Ints  # of the value
    end: Ints

    def select(self, rows: Column | slice) -> "Tlvs":
        return Tlvs(self.owner[rows], self.kind[rows], self.start[rows], self.end[rows])


def walk(buffer: Buffer, start: Ints, end: Ints, *, xdr: bool = False) -> tuple[Tlvs, Ints]:
    """Finds the items in each range from `start` to `end`, as far as they fit, and where each chain stopped.

    An item is a NetFlow set, with two bytes each for its kind and its whole length. With `xdr` it is
    sFlow's, with four bytes each for its kind and the length of its value, which is padded to whole words.
    """
    room = 8 * len(start)  # enough for most; otherwise the first walk says how many there are
    while True:
        stopped, items = start.astype(np.int64), np.empty((4, room), np.int64)
        found = _wire.walk(buffer.data, stopped, np.ascontiguousarray(end, np.int64), xdr, MAX_ITEMS, items)
        if found <= room:
            return Tlvs(*items[:, :found]), stopped
        room = found
