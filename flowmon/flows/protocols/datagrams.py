"""A batch of datagrams, as columns over one buffer."""

from collections.abc import Iterable
from dataclasses import dataclass
from ipaddress import IPv6Address, ip_address
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Fields are read first and checked afterwards, so a read may pass the end of a datagram by this much.
SLACK = 256

IPV4_MAPPED = bytes(10) + b"\xff\xff"


@dataclass(frozen=True, slots=True)
class Datagrams:
    """UDP payloads in order of arrival. Columns may be of any integer type, byte order and stride.

    The buffer is copied unless `SLACK` bytes follow the last payload. Nothing that is decoded
    refers to it, so it can be filled again at once.
    """

    buffer: NDArray[np.uint8]  # one dimension, contiguous
    offset: NDArray[Any]
    length: NDArray[Any]
    address: NDArray[np.uint8]  # the sender, of shape (n, 16); IPv4 in its mapped spelling
    port: NDArray[Any]  # the sender's
    time: NDArray[np.int64] | None = None  # Unix seconds, handed on to the records
    tcp: NDArray[np.bool_] | None = None  # which are IPFIX messages out of a TCP connection

    def __len__(self) -> int:
        return len(self.offset)

    @classmethod
    def of(cls, received: Iterable[tuple[bytes, str, int]], *, tcp: bool = False) -> "Datagrams":
        """From (payload, sender's address, sender's port)."""
        rows = list(received)
        packed = {text: pack_address(text) for text in {row[1] for row in rows}}
        length = np.array([len(row[0]) for row in rows], np.int64)
        return cls(
            buffer=np.frombuffer(b"".join([*(row[0] for row in rows), bytes(SLACK)]), np.uint8),
            offset=length.cumsum() - length,
            length=length,
            address=np.frombuffer(b"".join(packed[row[1]] for row in rows), np.uint8).reshape(-1, 16),
            port=np.array([row[2] for row in rows], np.int64),
            tcp=np.ones(len(rows), np.bool_) if tcp else None,
        )


def pack_address(text: str) -> bytes:
    packed = ip_address(text).packed
    return packed if len(packed) == 16 else IPV4_MAPPED + packed


def address_text(packed: bytes) -> str:
    address = IPv6Address(packed)
    return str(address.ipv4_mapped or address)
