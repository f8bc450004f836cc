"""The backbone trace as NetFlow v9, repeated for as long as a run takes.

Each repeat has another last byte in its addresses, so networks, AS numbers, interfaces and ports recur as
in the trace, while pairs hardly do. The trace has no durations: one record in five is given up to a minute.
"""

import csv
import gzip
import struct
from functools import cache
from ipaddress import ip_address

import numpy as np
from numpy.typing import NDArray

from bench import real_data
from bench.daemon_traffic import Bytes, Case, Traffic

# Of each datagram's records. The trace is 6% IPv6.
IPV4_RECORDS, IPV6_RECORDS = 24, 2
CASE = Case("v9", IPV4_RECORDS + IPV6_RECORDS)

_UPTIME = 100_000
_LONG_SHARE, _LONGEST_MILLISECONDS = 0.2, 60_000
_ELEMENTS = {  # after the addresses: each column's element and type
    "bytes": (1, ">u4"),
    "packets": (2, ">u4"),
    "first": (22, ">u4"),
    "last": (21, ">u4"),
    "in_if": (10, ">u4"),
    "out_if": (14, ">u4"),
    "src_as": (16, ">u4"),
    "dst_as": (17, ">u4"),
    "src_port": (7, ">u2"),
    "dst_port": (11, ">u2"),
    "proto": (4, "u1"),
    "flags": (6, "u1"),
    "class": (5, "u1"),
    "direction": (61, "u1"),
}


def generate(records: int) -> Traffic:
    rng, count = np.random.default_rng(7), records // CASE.per_datagram
    header = np.zeros((count, 5), ">u4")
    header[:, :3] = 9 << 16 | CASE.per_datagram, _UPTIME, 1_800_000_000
    header[:, 3] = np.arange(1, count + 1)  # the sequence number
    pieces, templates, total = [header.view(np.uint8)], b"", 0
    for template_id, width, per_datagram in ((256, 4, IPV4_RECORDS), (257, 16, IPV6_RECORDS)):
        rows = _repeated(_trace(width), count * per_datagram, rng)
        total += int(rows["bytes"].sum(dtype=np.uint64))
        pieces += [_tiled(struct.pack("!HH", template_id, 4 + per_datagram * rows.itemsize), count)]
        pieces += [rows.view(np.uint8).reshape(count, -1)]
        templates += _template(template_id, width)
    template = struct.pack("!HHII8xHH", 9, 2, _UPTIME, 1_800_000_000, 0, 4 + len(templates)) + templates
    return Traffic(template, np.concatenate(pieces, axis=1), count * CASE.per_datagram, total)


def _tiled(model: bytes, count: int) -> Bytes:
    return np.tile(np.frombuffer(model, np.uint8), (count, 1))


def _template(template_id: int, width: int) -> bytes:
    fields = [(element, width) for element in ((8, 12) if width == 4 else (27, 28))]
    fields += [(element, np.dtype(kind).itemsize) for element, kind in _ELEMENTS.values()]
    return b"".join(struct.pack("!HH", *field) for field in [(template_id, len(fields)), *fields])


@cache
def _trace(width: int) -> NDArray[np.void]:
    """The records whose addresses have this many bytes."""
    with gzip.open(real_data.require("traffic/isp-fields.csv.gz"), "rt") as file:
        lines = [line for line in csv.DictReader(file) if (":" in line["src"]) == (width == 16)]
    columns = [(name, kind) for name, (_, kind) in _ELEMENTS.items()]
    rows = np.zeros(len(lines), [("src", "u1", width), ("dst", "u1", width), *columns])
    for name in ("src", "dst"):
        rows[name] = [list(ip_address(line[name]).packed) for line in lines]
    for name in _ELEMENTS.keys() & lines[0].keys():
        rows[name] = [min(int(line[name]), 2**32 - 1) for line in lines]
    return rows


def _repeated(trace: NDArray[np.void], count: int, rng: np.random.Generator) -> NDArray[np.void]:
    repeat, row = np.divmod(np.arange(count), len(trace))
    rows = trace[row]
    for name, change in zip(("src", "dst"), rng.integers(0, 256, (2, repeat[-1] + 1), np.uint8), strict=True):
        rows[name][:, -1] ^= change[repeat]
    rows["last"] = _UPTIME
    rows["first"] = _UPTIME - rng.integers(0, _LONGEST_MILLISECONDS, count) * (
        rng.random(count) < _LONG_SHARE
    )
    return rows
