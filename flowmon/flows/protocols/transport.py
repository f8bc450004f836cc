"""What follows the IP header in sampled or captured frames: protocol, ports, and tunnels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowmon.flows.protocols.buffer import Buffer
from flowmon.flows.protocols.columns import Column, Flags, Ints
from flowmon.flows.protocols.frames import ANY_IP, ETHERNET, IPV4, IPV6, MPLS, UNKNOWN, find_ip
from flowmon.flows.records import UNKNOWN_PROTO

MAX_TUNNELS = 3  # one inside another
MAX_EXTENSIONS = 6  # headers after an IPv6 or GTP-U header

TCP, UDP, SCTP = 6, 17, 132
_IPV4_HEADER, _IPV6_HEADER, _UDP_HEADER = 20, 40, 8
_FRAGMENT = 44
_HAS_PORTS = np.isin(np.arange(256), (TCP, UDP, SCTP))
_IS_EXTENSION = np.isin(np.arange(256), (0, 43, _FRAGMENT, 60))


class Transport(NamedTuple):
    """Every array has shape (frames,)."""

    proto: Ints  # UNKNOWN_PROTO where the frame holds no IP header
    src_port: Ints  # 0 where there is none, or it is cut off
    dst_port: Ints
    start: Ints  # of the transport header; the frame's end if it has none, as in a later fragment

    def columns(self) -> dict[str, Column]:
        """As `Records` has them."""
        ports = {"src_port": self.src_port.astype(np.uint16), "dst_port": self.dst_port.astype(np.uint16)}
        return {"proto": self.proto.astype(np.uint8), **ports}


def read_transport(buffer: Buffer, kind: Ints, at: Ints, end: Ints) -> Transport:
    """`kind` and `at` are as `find_ip` gave them."""
    known, ipv6, at = _holds_ip(kind, at, end), kind == IPV6, np.minimum(at, end)
    version_and_words, _, _, fragment, ttl_and_protocol = buffer.words(at, 5, width=2)
    proto = np.where(known, np.where(ipv6, fragment >> 8, ttl_and_protocol & 255), UNKNOWN_PROTO)
    start = at + np.where(ipv6, _IPV6_HEADER, (version_and_words >> 8 & 15) * 4)
    start = np.where(known & (ipv6 | (fragment & 0x1FFF == 0)), np.minimum(start, end), end)
    rows = ipv6.nonzero()[0]
    for _ in range(MAX_EXTENSIONS):
        if not len(rows := rows[_IS_EXTENSION[proto[rows]] & (start[rows] + 4 <= end[rows])]):
            break
        next_and_length, offset = buffer.words(start[rows], 2, width=2)
        is_fragment = proto[rows] == _FRAGMENT
        after = np.minimum(start[rows] + 8 + np.where(is_fragment, 0, 8 * (next_and_length & 255)), end[rows])
        proto[rows] = next_and_length >> 8
        start[rows] = np.where(is_fragment & (offset >> 3 > 0), end[rows], after)
    src_port, dst_port = buffer.words(start, 2, width=2) * (_HAS_PORTS[proto] & (start + 4 <= end))
    return Transport(proto, src_port, dst_port, start)


def is_tunnel(transport: Transport) -> Flags:
    found: Flags = _IS_TUNNEL[_carrier(transport)]
    return found


def enter_tunnels(buffer: Buffer, kind: Ints, at: Ints, end: Ints) -> tuple[Ints, Ints]:
    """From the IP headers that `find_ip` gave to the innermost ones that were captured whole."""
    kind, at, rows = kind.copy(), at.copy(), np.arange(len(at))
    for _ in range(MAX_TUNNELS):
        transport = read_transport(buffer, kind[rows], at[rows], end[rows])
        carrier = _carrier(transport)
        inner_kind, inner_at = np.full(len(rows), UNKNOWN), transport.start
        for number in np.unique(carrier[_IS_TUNNEL[carrier]]).tolist():
            own = carrier == number
            start = inner_at[own] + (_UDP_HEADER if number >= _UDP_PORT else 0)
            inner_kind[own], inner_at[own] = _TUNNELS[number](buffer, start, end[rows[own]])
        inner_kind, inner_at = find_ip(buffer, inner_at, end[rows], inner_kind)
        entered = _holds_ip(inner_kind, inner_at, end[rows])
        entered &= buffer.u8(np.minimum(inner_at, end[rows])) >> 4 == np.where(inner_kind == IPV6, 6, 4)
        if not len(rows := rows[entered]):
            break
        kind[rows], at[rows] = inner_kind[entered], inner_at[entered]
    return kind, at


def _holds_ip(kind: Ints, at: Ints, end: Ints) -> Flags:
    whole: Flags = ((kind == IPV4) & (at + _IPV4_HEADER <= end)) | (
        (kind == IPV6) & (at + _IPV6_HEADER <= end)
    )
    return whole


def _carrier(transport: Transport) -> Ints:
    return np.where(transport.proto == UDP, _UDP_PORT + transport.dst_port, transport.proto)


# Each of these takes the start of a tunnel's header and the frame's end, and gives what it holds and where.
_Opener = Callable[[Buffer, Ints, Ints], tuple[Ints | int, Ints]]


def _fixed(kind: int, size: int) -> _Opener:
    return lambda buffer, at, end: (kind, at + size)


def _gre(buffer: Buffer, at: Ints, end: Ints) -> tuple[Ints, Ints]:
    """RFC 2784 and 2890: a word each for the checksum, the key and the sequence number, if flagged."""
    flags, ethertype = buffer.words(at, 2, width=2)
    words = 1 + (flags >> 15 & 1) + (flags >> 13 & 1) + (flags >> 12 & 1)
    return np.where(flags & 7 == 0, ethertype, UNKNOWN), at + 4 * words


def _geneve(buffer: Buffer, at: Ints, end: Ints) -> tuple[Ints, Ints]:
    """RFC 8926: the first byte has the length of the options, in words."""
    return buffer.u16(at + 2), at + 8 + 4 * (buffer.u8(at) & 63)


def _gtp_u(buffer: Buffer, at: Ints, end: Ints) -> tuple[Ints, Ints]:
    """3GPP TS 29.281. An extension header begins with its length in words, and ends with the next's type."""
    flags, message = buffer.words(at, 2, width=1)
    at, extended = at + np.where(flags & 7, 12, 8), flags & 4 > 0
    for _ in range(MAX_EXTENSIONS):
        at = np.minimum(at, end)
        extended &= buffer.u8(at - 1) > 0
        at += 4 * buffer.u8(at) * extended
    return np.where((flags >> 4 == 3) & (message == 255), ANY_IP, UNKNOWN), at


# By IP protocol, or by this plus the UDP port that they go to.
_UDP_PORT = 256
_TUNNELS: dict[int, _Opener] = {
    4: _fixed(IPV4, 0),  # IP in IP, and SRv6
    41: _fixed(IPV6, 0),
    47: _gre,
    143: _fixed(ETHERNET, 0),  # SRv6
    _UDP_PORT + 2152: _gtp_u,
    _UDP_PORT + 4789: _fixed(ETHERNET, 8),  # VXLAN
    _UDP_PORT + 6081: _geneve,
    _UDP_PORT + 6635: _fixed(MPLS, 0),
    _UDP_PORT + 8472: _fixed(ETHERNET, 8),  # VXLAN, on the port that Linux uses by default
}
_IS_TUNNEL = np.isin(np.arange(_UDP_PORT + 2**16), list(_TUNNELS))
