"""The sketch file, version 1. docs/sketch-format.md describes it byte by byte."""

import json
import math
import struct
import zlib
from dataclasses import asdict, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmon.coverage import Coverage
from flowmon.sketch.coded import (
    COUNTERS,
    IPV4_LABEL_WORDS,
    LABEL_CELLS,
    LABEL_WORDS,
    LEVELS,
    PRIME,
    SUMS,
    VOTE_SHAPES,
    Coded,
)
from flowmon.sketch.errors import SchemeError, SketchError
from flowmon.sketch.exact import PairTable
from flowmon.sketch.header import Period, SchemeId
from flowmon.sketch.keys import IPV4_WORDS, IPV6_WORDS, MAX_BYTES, Prefixes, Words, is_ipv4
from flowmon.sketch.scheme import buckets_for, check_settings

MAGIC = b"\x89FLOWMON"
VERSION = 1

# Magic, version and the file's length: the same in every version.
_PREAMBLE = struct.Struct("<8sIQ")
# Form, levels, prefix lengths, fingerprint, epsilon, total, parts, period start and length, coverage length.
_HEADER = struct.Struct("<BBBB8sd16sQqII")
_CHECKSUM = struct.Struct("<I")
_TABLE, _CODED = 0, 1

# Far above any traffic, and low enough that sums of sketches stay finite even in single precision.
_MAX_TOTAL = 2**100
_MAX_PARTS = 2**40
_MAX_COVERAGE_BYTES = 4096
_LARGEST_VARIATE = 2.0**32


class Contents(NamedTuple):
    """What a file holds, in the order of `Sketch`'s fields."""

    form: PairTable | Coded
    scheme_id: SchemeId
    total: int
    parts: int
    period: Period | None
    coverage: Coverage | None


def write(sketch: Contents) -> bytes:
    form, scheme_id = sketch.form, sketch.scheme_id
    coverage = b""
    if sketch.coverage is not None:
        counts = asdict(sketch.coverage) | {"seconds": float(sketch.coverage.seconds)}
        coverage = json.dumps(counts, separators=(",", ":"), default=int).encode()
        coverage += b" " * (-len(coverage) % 8)
    header = _HEADER.pack(
        _CODED if isinstance(form, Coded) else _TABLE,
        len(form.ladder) if isinstance(form, Coded) else 0,
        *scheme_id.prefixes,
        bytes.fromhex(scheme_id.fingerprint or ""),
        scheme_id.epsilon or 0.0,
        sketch.total.to_bytes(16, "little"),
        sketch.parts,
        *(sketch.period or (0, 0)),
        len(coverage),
    )
    pieces = [header, coverage, *(_write_coded(form) if isinstance(form, Coded) else _write_table(form))]
    length = _PREAMBLE.size + sum(map(len, pieces)) + _CHECKSUM.size
    content = b"".join([_PREAMBLE.pack(MAGIC, VERSION, length), *pieces])
    return content + _CHECKSUM.pack(zlib.crc32(content))


def _write_table(table: PairTable) -> list[bytes]:
    return [struct.pack("<QQ", *map(len, table.families)), *(rows.tobytes() for rows in table.families)]


def _write_coded(coded: Coded) -> list[bytes]:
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


class _Cursor:
    """Reads a file's sections in turn, and refuses to read past its end."""

    def __init__(self, data: memoryview) -> None:
        self.rest = data

    def take(self, size: int) -> memoryview:
        _require(size <= len(self.rest), "a section runs past the end")
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def array(self, dtype: str, count: int, width: int) -> NDArray[Any]:
        return np.frombuffer(self.take(count * width * np.dtype(dtype).itemsize), dtype).reshape(count, width)

    def cells(self, dtype: str, *shape: int) -> NDArray[Any]:
        return self.fill(np.zeros(shape, dtype))

    def fill(self, cells: NDArray[Any]) -> NDArray[Any]:
        """Reads what `_write_cells` wrote into `cells`: an array of zeros, or a slice of its last axis."""
        # As opaque items, each cell moves in one copy.
        items = cells.view(f"V{cells.shape[-1] * cells.itemsize}").reshape(-1)
        bitmap = np.frombuffer(self.take((len(items) + 7) // 8), np.uint8)
        present = np.flatnonzero(np.unpackbits(bitmap, count=len(items), bitorder="little").view(np.bool_))
        items[present] = np.frombuffer(self.take(len(present) * items.itemsize), items.dtype)
        return cells


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise SketchError(f"the sketch is corrupt: {fault}")


def read(data: bytes) -> Contents:
    reader = _Cursor(_checked_content(memoryview(data)))
    header = _HEADER.unpack(reader.take(_HEADER.size))
    kind, levels, ipv4, ipv6, fingerprint, epsilon, total, parts, start, seconds, coverage_bytes = header
    scheme_id = _read_scheme_id(fingerprint, epsilon, Prefixes(ipv4, ipv6))
    total = int.from_bytes(total, "little")
    _require(total <= _MAX_TOTAL and 1 <= parts <= _MAX_PARTS, "its total or number of parts is impossible")
    _require(coverage_bytes <= _MAX_COVERAGE_BYTES, "its coverage is too long")
    coverage = _read_coverage(bytes(reader.take(coverage_bytes))) if coverage_bytes else None
    form: PairTable | Coded
    if kind == _TABLE:
        form = _read_table(reader, scheme_id.prefixes)
        _require(form.total == total and parts == 1 and not levels, "its table and its header disagree")
    else:
        _require(kind == _CODED and scheme_id.fingerprint and levels <= LEVELS, "its form is unknown")
        form = _read_coded(reader, levels, buckets_for(epsilon), total)
    _require(not reader.rest, "bytes follow its last section")
    return Contents(form, scheme_id, total, parts, Period(start, seconds) if seconds else None, coverage)


def _checked_content(data: memoryview) -> memoryview:
    """What lies between the preamble and the checksum."""
    if not data:
        raise SketchError("not a flowmon sketch: it is empty")
    if not MAGIC.startswith(data[: len(MAGIC)]):
        raise SketchError("not a flowmon sketch: it does not start with the magic number")
    if len(data) < _PREAMBLE.size:
        raise SketchError(f"the sketch is truncated: only {len(data)} bytes of its header are there")
    _, version, length = _PREAMBLE.unpack_from(data)
    if version > VERSION:
        raise SketchError(
            f"the sketch has format version {version}, newer than the {VERSION} this release reads: "
            "upgrade flowmon"
        )
    if len(data) < length:
        raise SketchError(f"the sketch is truncated: {len(data):,} of its {length:,} bytes are there")
    _require(len(data) == length, f"it has {len(data):,} bytes, and its header says {length:,}")
    content, checksum = data[: -_CHECKSUM.size], data[-_CHECKSUM.size :]
    _require(_CHECKSUM.pack(zlib.crc32(content)) == checksum, "its checksum does not match")
    _require(version == VERSION, "its format version is 0")
    return content[_PREAMBLE.size :]


def _read_scheme_id(fingerprint: bytes, epsilon: float, prefixes: Prefixes) -> SchemeId:
    if not epsilon:
        _require(not any(fingerprint) and prefixes == Prefixes(), "it has a scheme but no epsilon")
        return SchemeId()
    try:
        check_settings(epsilon, *prefixes)
    except SchemeError as error:
        _require(False, str(error))
    return SchemeId(fingerprint.hex(), epsilon, prefixes)


def _read_coverage(text: bytes) -> Coverage:
    try:
        found = json.loads(text)
    except (ValueError, RecursionError):
        found = None
    _require(isinstance(found, dict), "its coverage is not a JSON object")
    # A later release may count more kinds of blind spot.
    known = {field.name: found.get(field.name, 0) for field in fields(Coverage)}
    for name, count in known.items():
        is_number = type(count) is int or (name == "seconds" and type(count) is float)
        _require(is_number and 0 <= count <= MAX_BYTES, f"the coverage's {name} is not a count")
    return Coverage(**known)


def _read_table(reader: _Cursor, prefixes: Prefixes) -> PairTable:
    ipv4_pairs, ipv6_pairs = struct.unpack("<QQ", reader.take(16))
    ipv4 = reader.array("<u8", ipv4_pairs, IPV4_WORDS + 1).copy()
    ipv6 = reader.array("<u8", ipv6_pairs, IPV6_WORDS + 1).copy()
    for rows in ipv4, ipv6:
        keys, counts = rows[:, :-1], rows[:, -1]
        _require(counts.all() and counts.max(initial=0) <= MAX_BYTES, "a pair's byte count is out of range")
        _require(_ascending(keys), "its pairs are out of order")
        cut = keys.copy()
        prefixes.cut_keys(cut)
        _require(np.array_equal(cut, keys), "an address is longer than its prefix length")
    _require(not is_ipv4(ipv6).any(), "an IPv4 pair is among the IPv6 pairs")
    return PairTable(ipv4, ipv6)


def _ascending(keys: Words) -> bool:
    """Whether the keys, of shape (n, words), strictly rise in lexicographic order."""
    rises = np.zeros(max(len(keys) - 1, 0), np.bool_)
    for word in keys.T[::-1]:
        rises = (word[1:] > word[:-1]) | ((word[1:] == word[:-1]) & rises)
    return bool(rises.all())


def _read_coded(reader: _Cursor, levels: int, buckets: int, total: int) -> Coded:
    linear = reader.cells("<f8", buckets // 2, COUNTERS)
    ladder = reader.cells("<u2", levels, buckets, SUMS)
    labels = np.zeros((levels, LABEL_CELLS, LABEL_WORDS), "<u2")
    reader.fill(labels[..., :IPV4_LABEL_WORDS])
    reader.fill(labels[..., IPV4_LABEL_WORDS:])
    ipv4_votes, ipv6_votes = (reader.cells("<f4", *shape) for shape in VOTE_SHAPES.values())
    _require(max(ladder.max(initial=0), labels.max(initial=0)) < PRIME, "a sum is not a residue")
    for numbers, largest in (
        (linear, total * _LARGEST_VARIATE),
        (ipv4_votes, 2 * total),
        (ipv6_votes, 2 * total),
    ):
        peak = float(np.abs(numbers).max())  # NaN if any is
        _require(math.isfinite(peak), "a counter is not a finite number")
        _require(peak <= largest, "a counter is too large for its total")
    return Coded(ladder, labels, linear, ipv4_votes, ipv6_votes)
