"""The datagrams of the daemon benchmark: the same pairs in every protocol, built a column at a time."""

import struct
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Numbers = NDArray[np.int64]
Fields = list[tuple[int, int]]  # a template: each field's type and length

RECORDS_PER_PAIR = 5
VARIABLE_LENGTH = 65535  # the length that an IPFIX template gives for a field of variable length
SFLOW_RATE = 1024

# After the addresses: bytes, packets, times, interfaces, ports, protocol, flags, class of service, direction.
_COMMON = [
    (1, 4),
    (2, 4),
    (22, 4),
    (21, 4),
    (10, 4),
    (14, 4),
    (7, 2),
    (11, 2),
    (4, 1),
    (6, 1),
    (5, 1),
    (61, 1),
]
_IPV4 = [(8, 4), (12, 4), *_COMMON]
_IPV6 = [(27, 16), (28, 16), *_COMMON]
_NAMED = [
    (8, 4),
    (12, 4),
    (82, VARIABLE_LENGTH),
    *_COMMON,
    (96, VARIABLE_LENGTH),
]  # interface and application
_NAME_BYTES = 24  # in both names together, so that datagrams are of one size while their fields move


@dataclass(frozen=True)
class Case:
    protocol: str  # v5, v9, ipfix or sflow
    per_datagram: int
    exporters: int = 1
    records: str = "fixed"  # or mixed (a quarter is IPv6), or variable


CASES = {
    "v9": Case("v9", 32),
    "ipfix": Case("ipfix", 32),
    "v5": Case("v5", 30),
    "v9-200": Case("v9", 32, exporters=200),
    "ipfix-200": Case("ipfix", 32, exporters=200),
    "mixed": Case("v9", 28, records="mixed"),
    "variable": Case("ipfix", 20, records="variable"),
    "short": Case("v9", 2),
    "sflow": Case("sflow", 7),
    "sflow-200": Case("sflow", 7, exporters=200),
}


@dataclass(frozen=True)
class Traffic:
    """Datagram n comes from exporter n modulo their number. Each exporter first sends the template."""

    template: bytes | None
    datagrams: Bytes  # one a row
    records: int
    total_bytes: int  # after sampling


def generate(case: Case, records: int) -> Traffic:
    rng = np.random.default_rng(7)
    count = records // case.per_datagram
    shape = count, case.per_datagram
    # Each exporter has pairs of its own, so that there are five records to a pair however many there are.
    pair = rng.integers(0, max(1, records // RECORDS_PER_PAIR // case.exporters), shape)
    pair = pair * case.exporters + (np.arange(count) % case.exporters)[:, None]
    if case.protocol == "sflow":
        size = rng.integers(128, 1519, shape)
    else:
        size = np.minimum(40 + 200 * rng.pareto(1.1, shape), 2**31).astype(np.int64)
    sequence = np.arange(count) // case.exporters  # each datagram's number among those of its exporter
    template, datagrams = _BUILDERS[case.protocol](case, pair, size, sequence, rng)
    return Traffic(
        template, datagrams, pair.size, int(size.sum()) * (SFLOW_RATE if case.protocol == "sflow" else 1)
    )


def _copies(model: bytes, *shape: int) -> Bytes:
    return np.tile(np.frombuffer(model, np.uint8), (*shape, 1))


def _put(rows: Bytes, offset: int, values: Numbers) -> None:
    """Writes one big-endian 32-bit value into each row."""
    rows[..., offset : offset + 4].view(">u4")[..., 0] = values


def _put_pair(rows: Bytes, src: int, dst: int, pair: Numbers) -> None:
    """Turns each pair's number into two scattered addresses, written at the offsets `src` and `dst`."""
    _put(rows, src, pair * 0x9E3779B1 + 1 & 0xFFFFFFFF)
    _put(rows, dst, pair * 0x85EBCA6B + 1 & 0xFFFFFFFF)


def _join(header: bytes, *bodies: Bytes) -> Bytes:
    count = len(bodies[0])
    return np.concatenate([_copies(header, count), *(body.reshape(count, -1) for body in bodies)], axis=1)


def _v5(
    case: Case, pair: Numbers, size: Numbers, sequence: Numbers, _: np.random.Generator
) -> tuple[None, Bytes]:
    records = _copies(struct.pack("!12xHHI4xIIHHxBB9x", 1, 2, 3, 1000, 2000, 40000, 443, 16, 6), *pair.shape)
    _put_pair(records, 0, 4, pair)
    _put(records, 20, size)
    datagrams = _join(struct.pack("!HHII12x", 5, case.per_datagram, 5000, 1_800_000_000), records)
    _put(datagrams, 16, sequence * case.per_datagram)
    return None, datagrams


def _records(pair: Numbers, size: Numbers, ipv6: bool = False) -> Bytes:
    address = bytes.fromhex("20010db8") + bytes(12) if ipv6 else bytes(4)
    rest = struct.pack("!4x5I2H4B", 3, 1000, 2000, 1, 2, 40000, 443, 6, 16, 0, 0)
    records = _copies(address * 2 + rest, *pair.shape)
    _put_pair(records, len(address) - 4, 2 * len(address) - 4, pair)
    _put(records, 2 * len(address), size)
    return records


def _with_names(records: Bytes, rng: np.random.Generator) -> Bytes:
    """Adds the two names of `_NAMED` to each record, each after a byte that gives its length."""
    named = np.full((*records.shape[:2], records.shape[2] + 2 + _NAME_BYTES), ord("x"), np.uint8)
    first_name = rng.integers(4, 20, records.shape[:2])
    named[..., :8], named[..., 8] = records[..., :8], first_name
    for length in range(4, 20):
        rows, end = first_name == length, records.shape[2] + 1 + length
        named[rows, 9 + length : end], named[rows, end] = records[rows, 8:], _NAME_BYTES - length
    return named


def _v9_or_ipfix(
    case: Case, pair: Numbers, size: Numbers, sequence: Numbers, rng: np.random.Generator
) -> tuple[bytes, Bytes]:
    parts: list[tuple[Fields, Bytes]]
    if case.records == "mixed":
        cut = case.per_datagram * 3 // 4  # three quarters of the records, and of the pairs, are IPv4
        parts = [(_IPV4, _records(pair[:, :cut] * 3 // 4, size[:, :cut]))]
        parts += [(_IPV6, _records(pair[:, cut:] // 4, size[:, cut:], ipv6=True))]
    elif case.records == "variable":
        parts = [(_NAMED, _with_names(_records(pair, size), rng))]
    else:
        parts = [(_IPV4, _records(pair, size))]
    definitions, bodies = b"", []
    for number, (fields, records) in enumerate(parts, 256):
        definitions += b"".join(struct.pack("!HH", *field) for field in [(number, len(fields)), *fields])
        bodies += [_copies(struct.pack("!HH", number, 4 + records[0].size), len(records)), records]
    ipfix = case.protocol == "ipfix"

    def header(count: int, length: int) -> bytes:
        if ipfix:
            return struct.pack("!HHI8x", 10, 16 + length, 1_800_000_000)
        return struct.pack("!HHII8x", 9, count, 5000, 1_800_000_000)

    datagrams = _join(header(case.per_datagram, sum(body[0].size for body in bodies)), *bodies)
    _put(datagrams, 8 if ipfix else 12, sequence * case.per_datagram if ipfix else sequence + 1)
    template = struct.pack("!HH", 2 * ipfix, 4 + len(definitions)) + definitions
    return header(len(parts), len(template)) + template, datagrams


def _sflow(
    case: Case, pair: Numbers, size: Numbers, sequence: Numbers, rng: np.random.Generator
) -> tuple[None, Bytes]:
    """Samples from 48 ports, each with a switch record and 128 bytes of a tagged frame."""
    frame = (bytes(12) + bytes.fromhex("8100 0007 0800 4500 0072 0000 0000 4006")).ljust(128, b"\0")
    records = struct.pack("!II16x6I", 1001, 16, 1, 16 + len(frame), 1, 0, 4, len(frame)) + frame
    sample = struct.pack("!10I", 1, 32 + len(records), 0, 0, SFLOW_RATE, 0, 0, 0, 49, 2) + records
    samples, port = _copies(sample, *pair.shape), rng.integers(1, 49, pair.shape)
    _put(samples, 12, port)
    _put(samples, 28, port)
    _put(samples, 76, size)
    _put_pair(samples, 118, 122, pair)
    datagrams = _join(struct.pack("!7I", 5, 1, 0xC0000201, 0, 0, 5000, case.per_datagram), samples)
    _put(datagrams, 16, sequence + 1)
    return None, datagrams


_Builder = Callable[[Case, Numbers, Numbers, Numbers, np.random.Generator], tuple[bytes | None, Bytes]]
_BUILDERS: dict[str, _Builder] = {"v5": _v5, "v9": _v9_or_ipfix, "ipfix": _v9_or_ipfix, "sflow": _sflow}
