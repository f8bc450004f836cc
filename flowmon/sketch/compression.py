"""A pair table, compressed. Each byte of each column is a *plane*, which Zstandard codes on its own."""

import struct
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowmon.sketch import _kernels
from flowmon.sketch.cursor import Cursor, require
from flowmon.sketch.exact import PairTable, row_bytes
from flowmon.sketch.keys import IPV4_WORDS, IPV6_WORDS, Words

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# IPv4 pairs, IPv6 pairs, and distinct byte counts.
_COUNTS = struct.Struct("<QQQ")
_PLANE_SIZE = struct.Struct("<I")
# Which bits of a word hold the step from the row before.
_ALL_BITS, _UPPER_HALF = 2**64 - 1, 2**64 - 2**32
_LEVEL = 1  # higher levels gain 1% on real traffic
# Fewer pairs take less room as they are.
_FEWEST_PAIRS = 32
# A small file must not ask for much memory. Real tables grow about 2.5 times.
_ALWAYS_ALLOWED, _MAX_GROWTH = 4 << 20, 8


def compress(table: PairTable) -> bytes | None:
    """None if the table is better written as it is."""
    if len(table) < _FEWEST_PAIRS:
        return None
    ipv4, ipv6 = table.ipv4[:, :-1].copy(), table.ipv6[:, :-1].copy()
    # Sources rise, so the steps between them are small. Byte counts repeat, so each is listed once.
    for leading in ipv4.view(np.uint32)[:, 1], ipv6[:, 0]:
        leading[1:] = np.diff(leading)
    sizes, places = np.unique(np.concatenate([table.ipv4[:, -1], table.ipv6[:, -1]]), return_inverse=True)
    columns = ipv4, ipv6, np.diff(sizes, prepend=np.uint64(0))[:, None], places.astype(np.uint32)[:, None]
    compressor = zstd.ZstdCompressor(_LEVEL)
    planes = (_write_plane(plane, compressor) for column in columns for plane in column.view(np.uint8).T)
    data = b"".join([_COUNTS.pack(len(ipv4), len(ipv6), len(sizes)), *planes])
    plain = row_bytes(len(ipv4), len(ipv6))
    return data if len(data) < plain <= _most_memory(len(data)) else None


def decompress(cursor: Cursor) -> PairTable:
    """The table that fills the rest of the file. Its rows are still to be checked."""
    limit = _most_memory(len(cursor.rest))
    ipv4_pairs, ipv6_pairs, size_count = cursor.unpack(_COUNTS)
    pairs = ipv4_pairs + ipv6_pairs
    require(row_bytes(ipv4_pairs, ipv6_pairs) <= limit, "its table is too large for so small a file")
    require(size_count <= pairs, "its table has more byte counts than pairs")
    ipv4 = np.empty((ipv4_pairs, IPV4_WORDS + 1), np.uint64)
    ipv6 = np.empty((ipv6_pairs, IPV6_WORDS + 1), np.uint64)
    sizes = np.empty((size_count, 1), np.uint64)
    _read_column(cursor, ipv4, 0, _UPPER_HALF)
    for word in range(IPV6_WORDS):
        _read_column(cursor, ipv6, word, 0 if word else _ALL_BITS)
    _read_column(cursor, sizes, 0, _ALL_BITS)
    places = [_read_plane(cursor, pairs) for _ in range(4)]
    for rows, own in (ipv4, slice(ipv4_pairs)), (ipv6, slice(ipv4_pairs, None)):
        is_listed = _kernels.look_up(sizes, rows, *(plane[own] for plane in places))
        require(is_listed, "a pair's byte count is not listed")
    return PairTable(ipv4, ipv6)


def _most_memory(compressed: int) -> int:
    return max(_ALWAYS_ALLOWED, _MAX_GROWTH * compressed)


def _write_plane(plane: NDArray[Any], compressor: zstd.ZstdCompressor) -> bytes:
    """Nothing for zeros, else a Zstandard frame if that is shorter than the bytes themselves."""
    plain = plane.tobytes()
    if plain == bytes(len(plain)):
        return _PLANE_SIZE.pack(0)
    data = min(plain, compressor.compress(plain, compressor.FLUSH_FRAME), key=len)
    return _PLANE_SIZE.pack(len(data)) + data


def _read_column(cursor: Cursor, rows: Words, column: int, steps: int) -> None:
    _kernels.weave(steps, rows, column, *(_read_plane(cursor, len(rows)) for _ in range(8)))


def _read_plane(cursor: Cursor, length: int) -> memoryview:
    """Empty for a plane of zeros."""
    [size] = cursor.unpack(_PLANE_SIZE)
    stored = cursor.take(size)
    if size in (0, length):
        return stored
    decompressor = zstd.ZstdDecompressor()
    try:
        plane = decompressor.decompress(stored, length + 1)
    except zstd.ZstdError:
        plane = b""
    whole = decompressor.eof and not decompressor.unused_data
    require(whole and len(plane) == length, "its table does not decompress")
    return memoryview(plane)
