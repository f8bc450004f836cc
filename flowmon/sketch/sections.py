"""The sections of a sketch file that hold its pairs: a plain table, or the coded form."""

import math
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowmon.sketch import _kernels
from flowmon.sketch.coded import (
    COUNTERS,
    IPV4_LABEL_WORDS,
    LABEL_CELLS,
    LABEL_WORDS,
    PRIME,
    SUMS,
    VOTE_SHAPES,
    Coded,
)
from flowmon.sketch.cursor import Cursor, require
from flowmon.sketch.exact import PairTable
from flowmon.sketch.keys import IPV4_WORDS, IPV6_WORDS, MAX_BYTES, Prefixes, ascending, is_ipv4

_LARGEST_VARIATE = 2.0**32


def write_table(table: PairTable) -> list[bytes]:
    return [struct.pack("<QQ", *map(len, table.families)), *(rows.tobytes() for rows in table.families)]


def write_coded(coded: Coded) -> list[bytes]:
    return [
        _write_cells(coded.linear),
        _write_cells(coded.ladder),
        _write_cells(coded.labels[..., :IPV4_LABEL_WORDS]),
        _write_cells(coded.labels[..., IPV4_LABEL_WORDS:]),
        _write_cells(coded.ipv4_votes.astype(np.float32)),
        _write_cells(coded.ipv6_votes.astype(np.float32)),
    ]


def _write_cells(array: NDArray[Any]) -> bytes:
    """A bitmap of the cells that hold anything, and then those cells. The last axis is one cell."""
    cells = array.reshape(-1, array.shape[-1])
    present = cells.any(axis=1)
    bitmap = np.packbits(present, bitorder="little").tobytes()
    return bitmap + cells[present].tobytes()


def _read_cells(reader: Cursor, cells: NDArray[Any]) -> NDArray[Any]:
    """Reads what `_write_cells` wrote into `cells`: an array of zeros, or a slice of its last axis."""
    count, size = cells.size // cells.shape[-1], cells.shape[-1] * cells.itemsize
    bitmap = reader.take((count + 7) // 8)
    present = int.from_bytes(bitmap, "little") & ((1 << count) - 1)
    if stored := reader.take(present.bit_count() * size):
        _kernels.spread(bitmap, stored, cells.reshape(count, -1).view(np.uint8))
    return cells


def read_table(reader: Cursor) -> PairTable:
    ipv4_pairs, ipv6_pairs = struct.unpack("<QQ", reader.take(16))
    ipv4 = reader.array("<u8", ipv4_pairs, IPV4_WORDS + 1).copy()
    ipv6 = reader.array("<u8", ipv6_pairs, IPV6_WORDS + 1).copy()
    return PairTable(ipv4, ipv6)


def check_table(table: PairTable, prefixes: Prefixes) -> None:
    for rows in table.families:
        keys, counts = rows[:, :-1], rows[:, -1]
        require(counts.all() and counts.max(initial=0) <= MAX_BYTES, "a pair's byte count is out of range")
        require(ascending(keys), "its pairs are out of order")
        if prefixes != Prefixes():
            cut = keys.copy()
            prefixes.cut_keys(cut)
            require(np.array_equal(cut, keys), "an address is longer than its prefix length")
    require(not is_ipv4(table.ipv6).any(), "an IPv4 pair is among the IPv6 pairs")


def read_coded(reader: Cursor, levels: int, buckets: int) -> Coded:
    linear = _read_cells(reader, np.zeros((buckets // 2, COUNTERS), "<f8"))
    ladder = _read_cells(reader, np.zeros((levels, buckets, SUMS), "<u2"))
    labels = np.zeros((levels, LABEL_CELLS, LABEL_WORDS), "<u2")
    _read_cells(reader, labels[..., :IPV4_LABEL_WORDS])
    _read_cells(reader, labels[..., IPV4_LABEL_WORDS:])
    ipv4_votes, ipv6_votes = (_read_cells(reader, np.zeros(shape, "<f4")) for shape in VOTE_SHAPES.values())
    return Coded(ladder, labels, linear, ipv4_votes, ipv6_votes)


def check_coded(coded: Coded, total: int) -> None:
    require(max(coded.ladder.max(initial=0), coded.labels.max(initial=0)) < PRIME, "a sum is not a residue")
    for numbers, largest in (
        (coded.linear, total * _LARGEST_VARIATE),
        (coded.ipv4_votes, 2 * total),
        (coded.ipv6_votes, 2 * total),
    ):
        peak = float(np.abs(numbers).max())  # NaN if any is
        require(math.isfinite(peak), "a counter is not a finite number")
        require(peak <= largest, "a counter is too large for its total")
