"""Reads datagrams into batches: with `recvmmsg` on Linux, and one by one elsewhere."""

import contextlib
import ctypes
import errno
import mmap
import os
import socket
import sys
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.protocols import SLACK, Datagrams

# Decoding costs something for each batch and for each exporter in it, so batches are large.
BATCH_DATAGRAMS = 4096
# With many exporters a larger one is worth its memory.
MANY_EXPORTERS = 64
LARGE_BATCH_DATAGRAMS = 2 * BATCH_DATAGRAMS

_CALL_DATAGRAMS = 128
_LARGEST_DATAGRAM = 2**16
# Holds what fits an Ethernet frame. It is an odd number of cache lines, so slots spread over the cache.
_SLOT = 1600
_SLOTS_BYTES = LARGE_BATCH_DATAGRAMS * _SLOT
_JUMBO_BYTES = 4 * 2**20  # a batch with this much in larger datagrams is full

# The structures of recvmmsg(2), as NumPy types.
_IOVEC = np.dtype([("base", np.uintp), ("length", np.uintp)])
_MSGHDR = np.dtype(
    [
        ("name", np.uintp),
        ("name_length", np.uint32),
        ("iov", np.uintp),
        ("iov_length", np.uintp),
        ("control", np.uintp),
        ("control_length", np.uintp),
        ("flags", np.intc),
    ],
    align=True,
)
_MMSGHDR = np.dtype([("header", _MSGHDR), ("length", np.uint32)], align=True)
_SOCKADDR = np.dtype(  # sockaddr_in and sockaddr_in6, laid over each other
    {
        "names": ["family", "port", "ipv4", "ipv6"],
        "formats": ["=u2", ">u2", "4u1", "16u1"],
        "offsets": [0, 2, 4, 8],
        "itemsize": 28,
    }
)


class DatagramBatch(Protocol):
    @property
    def count(self) -> int: ...

    @property
    def full(self) -> bool: ...

    def read(self, source: socket.socket) -> bool:
        """Reads some of the socket's waiting datagrams. True if there may be more."""

    def datagrams(self) -> Datagrams:
        """Valid until `clear`."""

    def clear(self, size: int = BATCH_DATAGRAMS) -> None:
        """Makes room for this many datagrams, up to LARGE_BATCH_DATAGRAMS."""


def new_batch() -> DatagramBatch:
    return RecvmmsgBatch() if sys.platform == "linux" else RecvfromBatch()


class RecvfromBatch:
    def __init__(self) -> None:
        self.clear()

    @property
    def count(self) -> int:
        return len(self._received)

    @property
    def full(self) -> bool:
        return self.count >= self._size or self._bytes >= self._size * _SLOT

    def read(self, source: socket.socket) -> bool:
        for _ in range(_CALL_DATAGRAMS):
            try:
                payload, sender = source.recvfrom(_LARGEST_DATAGRAM)
            except BlockingIOError:
                return False
            self._received.append((payload, sender[0], sender[1]))
            self._bytes += len(payload)
        return True

    def datagrams(self) -> Datagrams:
        return Datagrams.of(self._received)

    def clear(self, size: int = BATCH_DATAGRAMS) -> None:
        self._size = size
        self._received: list[tuple[bytes, str, int]] = []
        self._bytes = 0


class RecvmmsgBatch:
    """The kernel writes each datagram into a slot of its own, with no Python run for any one of them.

    A jumbo datagram runs on into an overflow area, and its two pieces are then joined behind the last
    slot. Memory is mapped for the worst case, but costs nothing until it is written to.
    """

    def __init__(self) -> None:
        self._recvmmsg = ctypes.CDLL(None, use_errno=True).recvmmsg
        self._recvmmsg.argtypes = [
            ctypes.c_int,
            ctypes.c_void_p,
            ctypes.c_uint,
            ctypes.c_int,
            ctypes.c_void_p,
        ]
        one_call = _CALL_DATAGRAMS * _LARGEST_DATAGRAM
        self._buffer = _untouched_bytes(_SLOTS_BYTES + _JUMBO_BYTES + one_call + SLACK, huge=_SLOTS_BYTES)
        self._overflow = _untouched_bytes(one_call).reshape(_CALL_DATAGRAMS, _LARGEST_DATAGRAM)
        self._senders = np.zeros(LARGE_BATCH_DATAGRAMS, _SOCKADDR)
        self._iovecs = np.zeros((LARGE_BATCH_DATAGRAMS, 2), _IOVEC)
        self._messages = np.zeros(LARGE_BATCH_DATAGRAMS, _MMSGHDR)
        self._lengths = self._messages["length"]
        self._plain_lengths = self._lengths.data  # after a nap, a call of NumPy costs more than a short loop
        self._messages_address = self._messages.ctypes.data

        index = np.arange(LARGE_BATCH_DATAGRAMS, dtype=np.uintp)
        self._iovecs["base"][:, 0] = self._buffer.ctypes.data + index * _SLOT
        self._iovecs["base"][:, 1] = self._overflow.ctypes.data + index % _CALL_DATAGRAMS * _LARGEST_DATAGRAM
        self._iovecs["length"] = _SLOT, _LARGEST_DATAGRAM - _SLOT
        header = self._messages["header"]
        header["name"] = self._senders.ctypes.data + index * _SOCKADDR.itemsize
        header["iov"] = self._iovecs.ctypes.data + index * 2 * _IOVEC.itemsize
        header["iov_length"] = 2
        self.count = LARGE_BATCH_DATAGRAMS
        self.clear()

    @property
    def full(self) -> bool:
        return self.count == self._size or self._end >= _SLOTS_BYTES + _JUMBO_BYTES

    def read(self, source: socket.socket) -> bool:
        if self.full:
            return True
        first = self.count
        wanted = min(_CALL_DATAGRAMS, self._size - first)
        messages = self._messages_address + first * _MMSGHDR.itemsize
        count: int = self._recvmmsg(source.fileno(), messages, wanted, socket.MSG_DONTWAIT, None)
        if count < 0:
            if (code := ctypes.get_errno()) in (errno.EAGAIN, errno.EINTR):
                return False
            raise OSError(code, os.strerror(code))
        self.count += count
        if max(self._plain_lengths[first : self.count], default=0) > _SLOT:
            for index in (self._lengths[first : self.count] > _SLOT).nonzero()[0].tolist():
                self._join_jumbo(first + index)
        return count == wanted

    def _join_jumbo(self, index: int) -> None:
        joined = self._buffer[self._end : self._end + int(self._lengths[index])]
        joined[:_SLOT] = self._buffer[index * _SLOT : (index + 1) * _SLOT]
        joined[_SLOT:] = self._overflow[index % _CALL_DATAGRAMS, : len(joined) - _SLOT]
        self._jumbo_offsets[index] = self._end
        self._end += len(joined)

    def datagrams(self) -> Datagrams:
        senders = self._senders[: self.count]
        offset = np.arange(0, self.count * _SLOT, _SLOT)
        offset[list(self._jumbo_offsets)] = list(self._jumbo_offsets.values())
        mapped = np.zeros((self.count, 16), np.uint8)
        mapped[:, 10:12] = 0xFF
        mapped[:, 12:] = senders["ipv4"]
        is_ipv6 = senders["family"] == socket.AF_INET6
        address = np.where(is_ipv6[:, None], senders["ipv6"], mapped) if is_ipv6.any() else mapped
        buffer = self._buffer[: self._end + SLACK]
        return Datagrams(buffer, offset, self._lengths[: self.count], address, senders["port"])

    def clear(self, size: int = BATCH_DATAGRAMS) -> None:
        self._size = size
        self._messages["header"]["name_length"][: self.count] = _SOCKADDR.itemsize  # the kernel rewrites it
        self.count = 0
        self._jumbo_offsets: dict[int, int] = {}
        self._end = _SLOTS_BYTES


def _untouched_bytes(size: int, huge: int = 0) -> NDArray[np.uint8]:
    """The first `huge` bytes ask for huge pages, which spare thousands of page faults."""
    memory = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    if sys.platform == "linux" and huge:
        with contextlib.suppress(OSError):  # a kernel without them
            memory.madvise(mmap.MADV_HUGEPAGE, 0, huge)
    return np.frombuffer(memory, np.uint8)
