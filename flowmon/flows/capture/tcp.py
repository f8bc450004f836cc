"""Finds the IPFIX messages in captured TCP connections."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from flowmon.flows.protocols.buffer import Buffer
from flowmon.flows.protocols.columns import Ints
from flowmon.flows.protocols.datagrams import IPV4_MAPPED, Datagrams, address_text
from flowmon.flows.protocols.frames import IPV6
from flowmon.flows.protocols.framing import IpfixFramer
from flowmon.flows.protocols.headers import IPFIX, IPFIX_HEADER, SET_HEADER
from flowmon.flows.protocols.templates import FIRST_DATA_SET, IPFIX_DEFINITIONS
from flowmon.flows.protocols.transport import TCP, read_transport

MAX_CONNECTIONS = 1024  # the oldest gives way
MAX_EARLY = 64  # segments that wait for a missing one, before that is given up

IPFIX_PORT = 4739
_TCP_HEADER, _SYN = 20, 0x02
_WRAP = 2**32

_Key = tuple[bytes, int, bytes, int]  # the sender's address and port, then the receiver's


@dataclass(slots=True)
class _Connection:
    """One direction of a connection that may carry IPFIX."""

    expected: int  # the sequence number of the next byte
    framer: IpfixFramer = field(default_factory=IpfixFramer)
    early: dict[int, bytes] = field(default_factory=dict)  # by sequence number
    confirmed: bool = False  # it has carried a well-formed message
    time: int = 0  # of its latest segment

    def ahead(self, sequence: int) -> int:
        return (sequence - self.expected + _WRAP // 2) % _WRAP - _WRAP // 2

    def messages(self) -> Iterator[bytes]:
        """Those that the waiting segments complete. Bytes that were sent again are used once."""
        while self.early and (ahead := self.ahead(first := min(self.early, key=self.ahead))) <= 0:
            new = self.early.pop(first)[-ahead:]
            self.expected = (self.expected + len(new)) % _WRAP
            if self.framer.broken and new.startswith(IPFIX.to_bytes(2)):
                self.framer = IpfixFramer()
            for message in self.framer.feed(new):
                self.confirmed = self.confirmed or _is_well_formed(message)
                self.framer.broken |= not self.confirmed
                if self.confirmed:
                    yield message

    def skip_gap(self) -> None:
        """Reading starts again at the next segment that begins with a message."""
        self.expected, self.framer.broken = min(self.early, key=self.ahead), True


class IpfixConnections:
    """A connection is followed from a segment that begins like a message, or from its start on port 4739."""

    def __init__(self) -> None:
        self.gaps = 0  # places where some of a connection's bytes are missing, or are not IPFIX
        self._connections: dict[_Key, _Connection] = {}
        self._ports = np.zeros(2**16, np.bool_)  # those that followed connections are sent from
        self._found: list[tuple[bytes, _Key, int]] = []

    def messages(self, buffer: Buffer, kind: Ints, at: Ints, end: Ints, time: Ints) -> Datagrams:
        """The arrays describe frames, as `ip_headers` gives them."""
        transport = read_transport(buffer, kind, at, end)
        rows = ((transport.proto == TCP) & (transport.start + _TCP_HEADER <= end)).nonzero()[0]
        ipv6, at, end, start = kind[rows] == IPV6, at[rows], end[rows], transport.start[rows]
        size = np.where(ipv6, buffer.u16(at + 4) + 40, buffer.u16(at + 2))
        end = np.where(size > 0, np.minimum(at + size, end), end)  # frames are padded; offloading leaves 0
        payload = np.minimum(start + (buffer.u8(start + 12) >> 4) * 4, end)
        src_port, dst_port = transport.src_port[rows], transport.dst_port[rows]
        syn = buffer.u8(start + 13) & _SYN > 0
        opens = ((payload + 2 <= end) & (buffer.u16(payload) == IPFIX)) | (syn & (dst_port == IPFIX_PORT))
        self._ports[src_port[opens]] = True
        columns = ipv6, at, payload, end, src_port, dst_port, buffer.u32(start + 4), syn, opens, time[rows]
        followed = self._ports[src_port] & (syn | (payload < end))
        for row in zip(*(column[followed].tolist() for column in columns), strict=True):
            is_ipv6, ip, first, last, sent_from, sent_to, sequence, is_syn, may_open, seconds = row
            if is_ipv6:
                src, dst = buffer.bytes(ip + 8, ip + 24), buffer.bytes(ip + 24, ip + 40)
            else:
                src, dst = IPV4_MAPPED + buffer.bytes(ip + 12, ip + 16), buffer.bytes(ip + 16, ip + 20)
            key = (src, sent_from, dst, sent_to)
            if is_syn:
                self._close(key)
            if may_open and key not in self._connections:
                self._open(key, (sequence + is_syn) % _WRAP)
            if key in self._connections:
                self._take(key, (sequence + is_syn) % _WRAP, buffer.bytes(first, last), seconds)
        return self._hand_over()

    def finish(self) -> Datagrams:
        """The messages that still waited behind a gap."""
        for key in list(self._connections):
            self._close(key)
        return self._hand_over()

    def _open(self, key: _Key, sequence: int) -> None:
        if len(self._connections) >= MAX_CONNECTIONS:
            self._close(next(iter(self._connections)))
        self._connections[key] = _Connection(sequence)

    def _take(self, key: _Key, sequence: int, data: bytes, time: int) -> None:
        connection = self._connections[key] = self._connections.pop(key)  # which makes it the newest
        connection.time = time
        if len(data) > len(connection.early.get(sequence, b"")):
            connection.early[sequence] = data
        self._read(key, connection, MAX_EARLY)
        if connection.framer.broken and not connection.confirmed:
            del self._connections[key]

    def _close(self, key: _Key) -> None:
        if connection := self._connections.pop(key, None):
            self._read(key, connection, 0)
            self.gaps += (
                connection.confirmed and not connection.framer.broken and connection.framer.pending > 0
            )

    def _read(self, key: _Key, connection: _Connection, may_wait: int) -> None:
        while True:
            whole = not connection.framer.broken
            self._found += [(message, key, connection.time) for message in connection.messages()]
            self.gaps += connection.confirmed and whole and connection.framer.broken
            if len(connection.early) <= may_wait:
                return
            self.gaps += connection.confirmed
            connection.skip_gap()

    def _hand_over(self) -> Datagrams:
        found, self._found = self._found, []
        datagrams = Datagrams.of(
            ((message, address_text(key[0]), key[1]) for message, key, _ in found), tcp=True
        )
        return replace(datagrams, time=np.array([time for _, _, time in found], np.int64))


def _is_well_formed(message: bytes) -> bool:
    """Whether sets fill it exactly, which other traffic that happens to begin with a 10 will not do."""
    at = IPFIX_HEADER.itemsize
    while at + SET_HEADER <= len(message):
        set_id, length = struct.unpack_from("!HH", message, at)
        if length < SET_HEADER or (set_id < FIRST_DATA_SET and set_id not in IPFIX_DEFINITIONS):
            return False
        at += length
    return at == len(message)
