"""NetFlow v9 in bulk, for putting load on an agent."""

import struct

import numpy as np
from numpy.typing import NDArray

RECORDS_PER_DATAGRAM = 32

# Addresses, bytes, packets, times, interfaces, ports, protocol, flags, class of service, direction.
_FIELDS = [(8, 4), (12, 4), (1, 4), (2, 4), (22, 4), (21, 4), (10, 4), (14, 4), (7, 2), (11, 2)]
_FIELDS += [(4, 1), (6, 1), (5, 1), (61, 1)]
_RECORD = np.dtype(
    [*((name, ">u4") for name in ("src", "dst", "bytes", "packets", "first", "last")), ("rest", "V16")]
)
_DATAGRAM = np.dtype(
    [
        ("head", ">u2", 2),
        ("clocks", ">u4", 2),
        ("sequence", ">u4"),
        ("domain", ">u4"),
        ("set", ">u2", 2),
        ("records", _RECORD, RECORDS_PER_DATAGRAM),
    ]
)


def template() -> bytes:
    """The datagram that goes first, with sequence number 0."""
    fields = b"".join(struct.pack("!HH", *field) for field in _FIELDS)
    return struct.pack("!HH16xHHHH", 9, 1, 0, 8 + len(fields), 256, len(_FIELDS)) + fields


def random_datagrams(count: int, rng: np.random.Generator) -> NDArray[np.void]:
    """An array of datagrams, with a random pair in each record. The caller fills in `sequence`."""
    datagrams = np.zeros(count, _DATAGRAM)
    datagrams["head"] = 9, RECORDS_PER_DATAGRAM
    datagrams["set"] = 256, 4 + RECORDS_PER_DATAGRAM * _RECORD.itemsize
    records = datagrams["records"]
    records["src"] = rng.integers(1, 2**32, records.shape)
    records["dst"] = rng.integers(1, 2**32, records.shape)
    records["bytes"] = np.minimum(40 + 200 * rng.pareto(1.1, records.shape), 2**31)
    return datagrams


def payloads(datagrams: NDArray[np.void]) -> list[memoryview]:
    """Each datagram's bytes. They are not copied, so later changes to `sequence` show in them."""
    whole, size = datagrams.view(np.uint8).data, _DATAGRAM.itemsize
    return [whole[start : start + size] for start in range(0, len(whole), size)]


def total_bytes(datagrams: NDArray[np.void]) -> int:
    return int(datagrams["records"]["bytes"].sum(dtype=np.uint64))
