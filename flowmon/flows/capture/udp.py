"""Finds the export datagrams among captured frames."""

import struct

import numpy as np

from flowmon.flows.capture.fragments import Fragments
from flowmon.flows.protocols.buffer import Buffer, wire_format
from flowmon.flows.protocols.columns import Ints
from flowmon.flows.protocols.datagrams import IPV4_MAPPED, SLACK, Datagrams
from flowmon.flows.protocols.frames import (
    IPV4,
    IPV4_SOURCE,
    IPV6,
    IPV6_SOURCE,
)
from flowmon.flows.protocols.headers import NOT_EXPORT, read_headers

_IPV4_HEADER = wire_format(
    version_and_words="u1",
    service="u1",
    length="u2",
    identification="u2",
    fragment="u2",
    ttl="u1",
    protocol="u1",
    checksum="u2",
    src="u4",
    dst="u4",
)
_IPV6_HEADER = wire_format(
    version_and_label="u4", length="u2", protocol="u1", hop_limit="u1", src="V16", dst="V16"
)
_MORE_FRAGMENTS, _FRAGMENT_OFFSET = 0x2000, 0x1FFF  # bits of IPv4's fragment field
_UDP, _UDP_HEADER = 17, 8
_FRAGMENT = 44
_SKIPPED_HEADERS = (0, 43, 60)  # IPv6: hop by hop, routing, destination options


class ExportFilter:
    """A port counts as a collector's once an export datagram goes to it. Other traffic is passed over."""

    def __init__(self) -> None:
        self.incomplete = 0  # export datagrams that were captured in part
        self._ports = np.zeros(2**16, np.bool_)
        self._fragments = Fragments()

    def datagrams(self, buffer: Buffer, kind: Ints, at: Ints, end: Ints, time: Ints) -> Datagrams:
        """Plain UDP is found in all frames at once; fragments and IPv6 extension headers one by one."""
        rows = (
            ((kind == IPV4) & (at + _IPV4_HEADER.itemsize <= end))
            | ((kind == IPV6) & (at + _IPV6_HEADER.itemsize <= end))
        ).nonzero()[0]
        ipv6, at, end, time = kind[rows] == IPV6, at[rows], end[rows], time[rows]
        as_ipv4, as_ipv6 = buffer.structs(at, _IPV4_HEADER), buffer.structs(at, _IPV6_HEADER)
        sender = buffer.rows(at + np.where(ipv6, IPV6_SOURCE, IPV4_SOURCE - len(IPV4_MAPPED)), 16)
        sender[~ipv6, :12] = np.frombuffer(IPV4_MAPPED, np.uint8)

        protocol = np.where(ipv6, as_ipv6["protocol"], as_ipv4["protocol"])
        start = at + np.where(ipv6, _IPV6_HEADER.itemsize, (as_ipv4["version_and_words"] & 15) * 4)
        fragment = ~ipv6 & (as_ipv4["fragment"] & (_MORE_FRAGMENTS | _FRAGMENT_OFFSET) != 0)
        found = (protocol == _UDP) & ~fragment
        one_by_one = (
            np.where(ipv6, np.isin(protocol, (_FRAGMENT, *_SKIPPED_HEADERS)), protocol == _UDP) & ~found
        )
        joined = bytearray()
        for row in one_by_one.nonzero()[0].tolist():
            packet = buffer.bytes(at[row], end[row])
            if payload := (self._ipv6_payload if ipv6[row] else self._ipv4_payload)(packet, int(time[row])):
                found[row], start[row] = True, len(buffer.data) + len(joined)
                end[row] = start[row] + len(payload)
                joined += payload
        if joined:
            buffer = Buffer(np.frombuffer(buffer.data.tobytes() + joined + bytes(SLACK), np.uint8))
        found &= start + _UDP_HEADER <= end
        datagrams = self._exports(buffer, start[found], end[found], sender[found], time[found])
        self._count_lost(self._fragments.take_lost())
        return datagrams

    def finish(self) -> None:
        self._count_lost(self._fragments.take_lost(everything=True))

    def _exports(self, buffer: Buffer, start: Ints, end: Ints, sender: np.ndarray, time: Ints) -> Datagrams:
        """`start` is at the UDP header."""
        src_port, dst_port, stated, _ = buffer.words(start, 4, width=2)
        start, stated = start + _UDP_HEADER, np.maximum(stated - _UDP_HEADER, 0)
        length = np.minimum(stated, end - start)
        self._ports[dst_port[read_headers(buffer, start, stated).protocol != NOT_EXPORT]] = True
        rows = self._ports[dst_port]
        self.incomplete += int(np.count_nonzero(rows & (length < stated)))
        return Datagrams(buffer.data, start[rows], length[rows], sender[rows], src_port[rows], time[rows])

    def _ipv4_payload(self, packet: bytes, time: int) -> bytes | None:
        size, place = struct.unpack_from("!2xH2xH", packet)
        last = not place & _MORE_FRAGMENTS and size <= len(packet)
        piece = packet[(packet[0] & 15) * 4 : size]
        return self._fragments.add(
            packet[4:6] + packet[12:20], (place & _FRAGMENT_OFFSET) * 8, piece, last, time
        )

    def _ipv6_payload(self, packet: bytes, time: int) -> bytes | None:
        size = int.from_bytes(packet[4:6])
        protocol, payload = _skip_extensions(packet[6], packet[40 : 40 + size])
        if protocol == _FRAGMENT and len(payload) >= 8 and payload[0] in (_UDP, *_SKIPPED_HEADERS):
            place = int.from_bytes(payload[2:4])
            last = not place & 1 and 40 + size <= len(packet)
            whole = self._fragments.add(payload[4:8] + packet[8:40], place & ~7, payload[8:], last, time)
            protocol, payload = _skip_extensions(payload[0], whole or b"")
        return payload if protocol == _UDP else None

    def _count_lost(self, beginnings: list[bytes]) -> None:
        for udp in beginnings:
            if udp[8:10] in (b"\0\5", b"\0\t", b"\0\n") or udp[8:12] == b"\0\0\0\5":
                self.incomplete += 1


def _skip_extensions(protocol: int, payload: bytes) -> tuple[int, bytes]:
    at = 0
    while protocol in _SKIPPED_HEADERS and at + 8 <= len(payload):
        protocol, at = payload[at], at + 8 * (payload[at + 1] + 1)
    return protocol, payload[at:]
