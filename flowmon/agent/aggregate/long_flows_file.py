"""The file `long-flows`, in which the long flows that are being spread outlast a restart.

It has one line of JSON that lists the batches, then their columns one after another, then a CRC-32 of all
that. Numbers are little-endian.
"""

import json
import zlib
from collections.abc import Iterable

import numpy as np

from flowmon.agent.aggregate.long_flows import Carried
from flowmon.flows.records import Records

_COLUMN_TYPES = {
    **dict.fromkeys(("bytes", "packets"), "<u8"),
    **dict.fromkeys(("src", "dst", "in_if", "out_if", "src_as", "dst_as", "duration"), "<u4"),
    **dict.fromkeys(("src_port", "dst_port"), "<u2"),
    "proto": "u1",
}
_CRC_BYTES = 4


def write(carried: Iterable[Carried]) -> bytes:
    batches, pieces = [], []
    for router, due, flows in carried:
        columns, ipv6 = flows.columns(), flows.src.ndim == 2
        batches.append(
            {"router": router, "due": due, "count": len(flows), "ipv6": ipv6, "columns": [*columns]}
        )
        for name, column in columns.items():
            pieces.append(np.ascontiguousarray(column, _type_of(name, ipv6).base).data)
    head = json.dumps(batches).encode() + b"\n"
    crc = zlib.crc32(head)
    for piece in pieces:
        crc = zlib.crc32(piece, crc)
    return b"".join([head, *pieces, crc.to_bytes(_CRC_BYTES, "little")])


def read(data: bytes) -> list[Carried]:
    """Raises ValueError if the file is damaged."""
    content = memoryview(data)[:-_CRC_BYTES]
    if zlib.crc32(content).to_bytes(_CRC_BYTES, "little") != data[-_CRC_BYTES:]:
        raise ValueError("its checksum is wrong")
    offset = data.index(b"\n") + 1
    carried = []
    for batch in json.loads(data[:offset]):
        columns = {}
        for name in batch["columns"]:
            column = np.frombuffer(content, _type_of(name, batch["ipv6"]), batch["count"], offset)
            columns[name] = column.astype(column.dtype.newbyteorder("="))  # a copy, which is aligned
            offset += column.nbytes
        carried.append(Carried(batch["router"], batch["due"], Records(**columns)))
    return carried


def _type_of(column: str, ipv6: bool) -> np.dtype[np.generic]:
    return np.dtype("16u1" if ipv6 and column in ("src", "dst") else _COLUMN_TYPES[column])
