"""Plays a router: packs IPv4 records as NetFlow v9 (RFC 3954)."""

import struct
from collections.abc import Iterator

import numpy as np

from flowmon.flows.records import Records

RECORDS_PER_DATAGRAM = 28  # with the header and the template, 1,336 bytes: under any usual MTU

_TEMPLATE_ID = 256
# Each column of the records, with its field type and its length in bytes.
_FIELDS = {
    "src": (8, 4),
    "dst": (12, 4),
    "bytes": (1, 8),
    "packets": (2, 8),
    "proto": (4, 1),
    "src_port": (7, 2),
    "dst_port": (11, 2),
    "in_if": (10, 4),
    "out_if": (14, 4),
    "src_as": (16, 4),
    "dst_as": (17, 4),
}
_RECORD = np.dtype([(name, f">u{length}") for name, (_, length) in _FIELDS.items()])


def _flow_set(set_id: int, body: bytes) -> bytes:
    padded = body + bytes(-len(body) % 4)
    return struct.pack("!HH", set_id, 4 + len(padded)) + padded


_TEMPLATE_SET = _flow_set(0, np.array([(_TEMPLATE_ID, len(_FIELDS)), *_FIELDS.values()], ">u2").tobytes())


class Exporter:
    def __init__(self, booted: float) -> None:
        self._booted = booted
        self._sequence = 0

    def datagrams(self, records: Records, now: float) -> Iterator[bytes]:
        """Each carries the template, so that an agent can start at any moment."""
        rows = np.empty(len(records), _RECORD)
        for name in _FIELDS:
            rows[name] = getattr(records, name)
        uptime = int((now - self._booted) * 1000) % 2**32
        for first in range(0, len(rows), RECORDS_PER_DATAGRAM):
            batch = rows[first : first + RECORDS_PER_DATAGRAM]
            header = struct.pack("!HHIIII", 9, 1 + len(batch), uptime, int(now), self._sequence, 0)
            self._sequence = (self._sequence + 1) % 2**32
            yield header + _TEMPLATE_SET + _flow_set(_TEMPLATE_ID, batch.tobytes())
