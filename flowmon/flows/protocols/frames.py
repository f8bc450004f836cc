"""Finds the outermost IP header in link-layer frames, sampled or captured."""

from typing import NamedTuple

import numpy as np

from flowmon.flows.protocols.buffer import Buffer
from flowmon.flows.protocols.columns import Column, Flags, Ints, is_constant

# What lies at a place in a frame is named by its ethertype, or by one of the negative numbers.
IPV4, IPV6, ETHERNET, MPLS = 0x0800, 0x86DD, 0x6558, 0x8847
UNKNOWN, ANY_IP, PPP = -1, -2, -3

MAX_LAYERS = 24

_VLAN, _PPPOE, _LLC = 0x8100, 0x8864, 0
_MAX_802_3_LENGTH = 1500
_SNAP = 0xAAAA0300
_PPP_IPV4, _PPP_IPV6, _PPP_MPLS = 0x21, 0x57, 0x281
# Offsets in the IP headers. The destination follows the source.
IPV4_SOURCE, IPV6_SOURCE = 12, 8
# Headers that end in the next ethertype, by their size.
_SHIMS = {
    ETHERNET: 14,
    _VLAN: 4,
    0x88A8: 4,  # 802.1ad
    0x9100: 4,  # QinQ, before it had a standard
    0x9200: 4,
    0x88E7: 18,  # 802.1ah, with the customer's MAC addresses
    0x893F: 8,  # 802.1BR
    0x8926: 6,  # Cisco VN-Tag
    0x8909: 8,  # Cisco TrustSec
}
_LAYERS = frozenset([*_SHIMS, MPLS, 0x8848, _PPPOE, PPP, ANY_IP, _LLC])


class AddressPairs(NamedTuple):
    """The addresses of some records, all of one family."""

    rows: Ints | None  # ascending; None for all
    src: Column
    dst: Column


def find_ip(buffer: Buffer, start: Ints, end: Ints, kind: Ints) -> tuple[Ints, Ints]:
    """Peels tags and labels off all frames, one layer a round. Every array has shape (frames,).

    Returns the kind and the offset of what is left: IPV4, IPV6, or something that cannot be peeled.
    """
    kind, at = kind.copy(), start.copy()
    rows = np.arange(len(at))
    for _ in range(MAX_LAYERS):
        left = kind[rows]
        rows = rows[(left != IPV4) & (left != IPV6) & (left != UNKNOWN) & (at[rows] < end[rows])]
        if not len(rows):
            break
        left = kind[rows]
        left[(left >= 0) & (left <= _MAX_802_3_LENGTH)] = _LLC
        kind[rows] = UNKNOWN
        for layer in _LAYERS.intersection(
            left[:1].tolist() if is_constant(left) else np.unique(left).tolist()
        ):
            peeled = rows[left == layer]
            kind[peeled], at[peeled] = _peel(buffer, layer, at[peeled])
    return kind, at


def _peel(buffer: Buffer, layer: int, at: Ints) -> tuple[Ints, Ints]:
    if size := _SHIMS.get(layer):
        return buffer.u16(at + (size - 2)), at + size
    if layer == ANY_IP:
        return _by_version(buffer.u8(at)), at
    if layer == _LLC:
        return np.where(buffer.u32(at) == _SNAP, buffer.u16(at + 6), UNKNOWN), at + 8
    if layer == _PPPOE:
        return np.full(len(at), PPP), at + 6
    if layer == PPP:
        at = at + 2 * (buffer.u16(at) == 0xFF03)  # RFC 1662 framing
        protocol = buffer.u16(at)
        known = [protocol == _PPP_IPV4, protocol == _PPP_IPV6, protocol == _PPP_MPLS]
        return np.select(known, [IPV4, IPV6, MPLS], UNKNOWN), at + 2
    bottom = buffer.u8(at + 2) & 1 == 1  # what remains is an MPLS label, with its bottom-of-stack bit
    kind, at = np.full(len(at), MPLS), at + 4
    kind[bottom], at[bottom] = _under_labels(buffer, at[bottom])
    return kind, at


def _by_version(first_byte: Ints) -> Ints:
    return np.where(first_byte >> 4 == 4, IPV4, np.where(first_byte >> 4 == 6, IPV6, UNKNOWN))


def _under_labels(buffer: Buffer, at: Ints) -> tuple[Ints, Ints]:
    """MPLS does not say what it carries: IP, or Ethernet with or without a control word (RFC 4385)."""
    first_byte = buffer.u8(at)
    bare = (first_byte != 0x45) & _is_ethernet(buffer, at)
    control_word = (first_byte >> 4 == 0) & (~bare | _is_ethernet(buffer, at + 4))
    return np.where(bare | control_word, ETHERNET, _by_version(first_byte)), at + 4 * control_word


def _is_ethernet(buffer: Buffer, at: Ints) -> Flags:
    kind, after, inner = buffer.words(at + 12, 3, width=2)
    tagged = ((kind == _VLAN) | (kind == 0x88A8)) & ((inner == IPV4) | (inner == IPV6) | (inner == _VLAN))
    found: Flags = tagged | (kind == _by_version(after >> 8))
    return found


def read_pairs(buffer: Buffer, kind: Ints, at: Ints, end: Ints) -> list[AddressPairs]:
    """The addresses in those IP headers, as `find_ip` gave them, that hold both."""
    found = []
    version = buffer.data[np.minimum(at, end)] >> 4
    for family, number, offset, width in ((IPV4, 4, IPV4_SOURCE, 4), (IPV6, 6, IPV6_SOURCE, 16)):
        rows = ((kind == family) & (version == number) & (at + (offset + 2 * width) <= end)).nonzero()[0]
        if len(rows):
            src, dst = buffer.fields(at[rows], [(offset, width), (offset + width, width)])
            found.append(AddressPairs(rows, src, dst))
    return found
