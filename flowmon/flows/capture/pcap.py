"""The pcap and pcapng file formats: a stream in, batches of link-layer frames out."""

import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from flowmon.errors import FlowmonError
from flowmon.flows.protocols.columns import Ints

MAX_BLOCK = 2**24  # bytes in one packet or block, as in libpcap
MAX_INTERFACES = 2**16  # in one pcapng section
_CHUNK = 2**22
_LAST_SECOND = 2**34  # in the year 2514

# Byte order and size of a packet's header: microseconds, nanoseconds, and a patched Linux tcpdump's.
_PCAP_MAGIC = {
    struct.pack(order + "I", magic): (order, size)
    for order in "<>"
    for magic, size in ((0xA1B2C3D4, 16), (0xA1B23C4D, 16), (0xA1B2CD34, 24))
}
_PCAP_HEADER = 24
_SECTION = b"\n\r\r\n"
_PCAPNG_ORDER = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_SHORTEST_BLOCK = {_INTERFACE: 20, _OLD_PACKET: 32, _SIMPLE_PACKET: 16, _PACKET: 32}
_TIME_RESOLUTION, _TIME_OFFSET = 9, 14


class CaptureError(FlowmonError):
    """A capture is damaged, or holds nothing that can be read."""


class Frames(NamedTuple):
    data: bytes
    start: Ints
    length: Ints  # as captured
    link: Ints  # the LINKTYPE_ number
    time: Ints  # Unix seconds


class _Interface(NamedTuple):
    link: int
    snap: int
    ticks: int  # in a second
    offset: int  # seconds


def is_capture(head: bytes) -> bool:
    """Whether a file that starts with these bytes (12 are enough) is pcap or pcapng."""
    return head[:4] in _PCAP_MAGIC or (head[:4] == _SECTION and head[8:12] in _PCAPNG_ORDER)


class CaptureFile:
    """Iterates over a file's frames. Files that were joined end to end read as one."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self.unread = 0  # bytes at the end that make no whole packet
        self._stream, self._name = stream, name
        self._position = 0  # in the file, of the data in hand
        self._order, self._packet_header = "", 0  # no packet header: pcapng
        self._interfaces: list[_Interface] = []
        self._time = 0
        self._found: list[tuple[int, int, int, int]] = []

    def __iter__(self) -> Iterator[Frames]:
        data = b""
        while chunk := self._stream.read(_CHUNK):
            data += chunk
            at = 0
            while (after := self._next(data, at)) > at:
                at = after
            if self._found:
                yield Frames(data, *np.array(self._found, np.int64).T)
                self._found.clear()
            data, self._position = data[at:], self._position + at
        self.unread = len(data)
        if not self._position:
            raise self._damage(0, "it ends within its header")

    def _damage(self, at: int, cause: str) -> CaptureError:
        return CaptureError(f"{self._name}: the capture is damaged at byte {self._position + at:,}: {cause}")

    def _next(self, data: bytes, at: int) -> int:
        """Reads on from `at`, and returns how far; no further if more data is needed."""
        head = data[at : at + 12]
        if len(head) < 12:
            return at
        if head[:4] in _PCAP_MAGIC:
            return self._file_header(data, at)
        if is_capture(head):
            self._order, self._packet_header, self._interfaces = _PCAPNG_ORDER[head[8:]], 0, []
        if not self._order:
            raise CaptureError(f"{self._name}: this is neither pcap nor pcapng")
        return self._packet(data, at) if self._packet_header else self._block(data, at)

    def _file_header(self, data: bytes, at: int) -> int:
        if at + _PCAP_HEADER > len(data):
            return at
        self._order, self._packet_header = _PCAP_MAGIC[data[at : at + 4]]
        (link,) = struct.unpack_from(self._order + "I", data, at + 20)
        self._interfaces = [_Interface(link & 0xFFFF, 0, 1, 0)]  # the upper bits describe the checksum
        return at + _PCAP_HEADER

    def _packet(self, data: bytes, at: int) -> int:
        time, _, length = struct.unpack_from(self._order + "III", data, at)
        if length > MAX_BLOCK:
            raise self._damage(at, f"a packet of {length:,} bytes")
        start = at + self._packet_header
        if start + length > len(data):
            return at
        self._found.append((start, length, self._interfaces[0].link, time))
        return start + int(length)

    def _block(self, data: bytes, at: int) -> int:
        kind, size = struct.unpack_from(self._order + "II", data, at)
        if not _SHORTEST_BLOCK.get(kind, 12) <= size <= MAX_BLOCK:
            raise self._damage(at, f"a block of {size:,} bytes")
        end: int = at + size
        if end > len(data):
            return at
        if data[end - 4 : end] != data[at + 4 : at + 8]:
            raise self._damage(at, "a block's two lengths differ")
        if kind == _INTERFACE:
            if len(self._interfaces) == MAX_INTERFACES:
                raise self._damage(at, f"more than {MAX_INTERFACES:,} interfaces")
            self._interfaces.append(_read_interface(data[at + 8 : end - 4], self._order))
        elif kind in _SHORTEST_BLOCK:
            self._packet_block(data, at, kind, size)
        return end

    def _packet_block(self, data: bytes, at: int, kind: int, size: int) -> None:
        if kind == _SIMPLE_PACKET:
            number, (length,) = 0, struct.unpack_from(self._order + "I", data, at + 8)
        else:
            fields = "IIII" if kind == _PACKET else "H2xIII"
            number, high, low, length = struct.unpack_from(self._order + fields, data, at + 8)
        if number >= len(self._interfaces):
            raise self._damage(at, f"a packet of interface {number}, which was not described")
        interface, room = self._interfaces[number], size - _SHORTEST_BLOCK[kind]
        if kind == _SIMPLE_PACKET:  # it has no time, and takes that of the packet before
            length = min(length, room, interface.snap or room)
        else:
            self._time = (high << 32 | low) // interface.ticks + interface.offset
        if length > room or not 0 <= self._time < _LAST_SECOND:
            raise self._damage(at, "a packet's length or time is impossible")
        self._found.append((at + _SHORTEST_BLOCK[kind] - 4, length, interface.link, self._time))


def _read_interface(body: bytes, order: str) -> _Interface:
    link, snap = struct.unpack_from(order + "H2xI", body)
    ticks, offset, at = 10**6, 0, 8
    while at + 4 <= len(body):
        code, length = struct.unpack_from(order + "HH", body, at)
        value = body[at + 4 : at + 4 + length]
        if code == _TIME_RESOLUTION and value:
            ticks = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
        elif code == _TIME_OFFSET and len(value) == 8:
            (offset,) = struct.unpack(order + "q", value)
        at += 4 + (length + 3 & ~3)
    return _Interface(link, snap, ticks, offset)
