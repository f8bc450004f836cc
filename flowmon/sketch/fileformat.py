"""The sketch file, versions 1 and 2. docs/sketch-format.md describes it byte by byte."""

import json
import struct
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import NamedTuple

from zlib_ng.zlib_ng import crc32  # zlib's own, four times as fast

from flowmon.coverage import Coverage
from flowmon.sketch import compression, sections
from flowmon.sketch.coded import LEVELS, Coded
from flowmon.sketch.cursor import Cursor, require
from flowmon.sketch.errors import SchemeError, SketchError
from flowmon.sketch.exact import PairTable
from flowmon.sketch.header import Period, SchemeId
from flowmon.sketch.keys import MAX_BYTES, Prefixes
from flowmon.sketch.scheme import buckets_for, check_settings
from flowmon.sketch.views import Views, encoding

MAGIC = b"\x89FLOWMON"
VERSION = 2

# Magic, version and the file's length: the same in every version.
_PREAMBLE = struct.Struct("<8sIQ")
# Form, levels, prefix lengths, fingerprint, epsilon, total, parts, period start and length, coverage length.
_HEADER = struct.Struct("<BBBB8sd16sQqII")
_CHECKSUM = struct.Struct("<I")
_SIZE = struct.Struct("<I")
_TABLE, _CODED, _COMPRESSED_TABLE = 0, 1, 2

# Far above any traffic, and low enough that sums of sketches stay finite even in single precision.
_MAX_TOTAL = 2**100
_MAX_PARTS = 2**40
_MAX_COVERAGE_BYTES = 4096
_MAX_VIEWS = 64
_COVERAGE_COUNTS = [field.name for field in fields(Coverage)]


class Contents(NamedTuple):
    """What a file holds, in the order of `Sketch`'s fields."""

    form: PairTable | Coded
    scheme_id: SchemeId
    total: int
    parts: int
    period: Period | None
    coverage: Coverage | None
    views: Views | None


def write(sketch: Contents, version: int = VERSION) -> bytes:
    """Version 1 has neither views nor compression."""
    form, scheme_id = sketch.form, sketch.scheme_id
    if isinstance(form, Coded):
        kind, pieces = _CODED, sections.write_coded(form)
    elif version > 1 and (compressed := compression.compress(form)):
        kind, pieces = _COMPRESSED_TABLE, [compressed]
    else:
        kind, pieces = _TABLE, sections.write_table(form)
    coverage = b""
    if sketch.coverage is not None:
        counts = asdict(sketch.coverage) | {"seconds": float(sketch.coverage.seconds)}
        coverage = json.dumps(counts, separators=(",", ":"), default=int).encode()
        coverage += b" " * (-len(coverage) % 8)
    header = _HEADER.pack(
        kind,
        len(form.ladder) if isinstance(form, Coded) else 0,
        *scheme_id.prefixes,
        bytes.fromhex(scheme_id.fingerprint or ""),
        scheme_id.epsilon or 0.0,
        sketch.total.to_bytes(16, "little"),
        sketch.parts,
        *(sketch.period or (0, 0)),
        len(coverage),
    )
    views = [view.to_bytes() for view in sketch.views.values()] if sketch.views and version > 1 else []
    return _framed(views, [header, coverage, *pieces])


def _framed(views: list[bytes], pairs: Sequence[bytes | memoryview]) -> bytes:
    """The file, in the oldest version that can hold it. `pairs` begins with the header."""
    version = 2 if views or pairs[0][0] == _COMPRESSED_TABLE else 1
    listed = [_SIZE.pack(len(views)), *(_SIZE.pack(len(view)) + view for view in views)]
    pieces = [*listed, *pairs] if version > 1 else pairs
    length = _PREAMBLE.size + sum(map(len, pieces)) + _CHECKSUM.size
    content = b"".join([_PREAMBLE.pack(MAGIC, version, length), *pieces])
    return content + _CHECKSUM.pack(crc32(content))


def split(data: bytes) -> tuple[bytes, dict[str, bytes]]:
    """A valid file without its views, and each view's bytes by name. Nothing is decoded."""
    _, version, _ = _PREAMBLE.unpack_from(data)
    reader = Cursor(memoryview(data)[_PREAMBLE.size : -_CHECKSUM.size])
    views = _take_views(reader, version)
    return _framed([], [reader.rest]) if views else data, {name: bytes(view) for name, view in views.items()}


def _take_views(reader: Cursor, version: int) -> dict[str, memoryview]:
    [count] = reader.unpack(_SIZE) if version > 1 else [0]
    require(count <= _MAX_VIEWS, "it has too many views")
    views = [reader.take(*reader.unpack(_SIZE)) for _ in range(count)]
    require(all(views) and len({view[0] for view in views}) == count, "a view is empty or there twice")
    return {name: view for view in views if (name := encoding.name_of_view(view))}


def read(data: bytes, *, checked_before: bool = False) -> Contents:
    """If these bytes were `checked_before`, their checksum vouches for the numbers in them."""
    version, content = _checked_content(memoryview(data))
    reader = Cursor(content)
    views = {name: encoding.read_view(view) for name, view in _take_views(reader, version).items()}
    header = reader.unpack(_HEADER)
    kind, levels, ipv4, ipv6, fingerprint, epsilon, total, parts, start, seconds, coverage_bytes = header
    scheme_id = _read_scheme_id(fingerprint, epsilon, Prefixes(ipv4, ipv6))
    total = int.from_bytes(total, "little")
    require(total <= _MAX_TOTAL and 1 <= parts <= _MAX_PARTS, "its total or number of parts is impossible")
    require(coverage_bytes <= _MAX_COVERAGE_BYTES, "its coverage is too long")
    coverage = _read_coverage(bytes(reader.take(coverage_bytes))) if coverage_bytes else None
    form: PairTable | Coded
    if kind == _TABLE or (kind == _COMPRESSED_TABLE and version > 1):
        form = sections.read_table(reader) if kind == _TABLE else compression.decompress(reader)
        if not checked_before:
            sections.check_table(form, scheme_id.prefixes)
            require(form.total == total and parts == 1 and not levels, "its table and its header disagree")
    else:
        require(kind == _CODED and scheme_id.fingerprint and levels <= LEVELS, "its form is unknown")
        form = sections.read_coded(reader, levels, buckets_for(epsilon))
        if not checked_before:
            sections.check_coded(form, total)
    require(not reader.rest, "bytes follow its last section")
    period = Period(start, seconds) if seconds else None
    return Contents(form, scheme_id, total, parts, period, coverage, views or None)


def _checked_content(data: memoryview) -> tuple[int, memoryview]:
    """The version, and what lies between the preamble and the checksum."""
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
    require(len(data) == length, f"it has {len(data):,} bytes, and its header says {length:,}")
    content, checksum = data[: -_CHECKSUM.size], data[-_CHECKSUM.size :]
    require(_CHECKSUM.pack(crc32(content)) == checksum, "its checksum does not match")
    require(version > 0, "its format version is 0")
    return version, content[_PREAMBLE.size :]


def _read_scheme_id(fingerprint: bytes, epsilon: float, prefixes: Prefixes) -> SchemeId:
    if not epsilon:
        require(not any(fingerprint) and prefixes == Prefixes(), "it has a scheme but no epsilon")
        return SchemeId()
    try:
        check_settings(epsilon, *prefixes)
    except SchemeError as error:
        require(False, str(error))
    return SchemeId(fingerprint.hex(), epsilon, prefixes)


def _read_coverage(text: bytes) -> Coverage:
    try:
        found = json.loads(text)
    except (ValueError, RecursionError):
        found = None
    require(isinstance(found, dict), "its coverage is not a JSON object")
    # A later release may count more kinds of blind spot.
    known = {name: found.get(name, 0) for name in _COVERAGE_COUNTS}
    for name, count in known.items():
        is_number = type(count) is int or (name == "seconds" and type(count) is float)
        require(is_number and 0 <= count <= MAX_BYTES, f"the coverage's {name} is not a count")
    return Coverage(**known)
