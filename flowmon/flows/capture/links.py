"""Finds the IP header in captured frames of any link type."""

from collections import Counter

import numpy as np

from flowmon.flows.capture.pcap import Frames
from flowmon.flows.protocols.buffer import Buffer
from flowmon.flows.protocols.columns import Ints
from flowmon.flows.protocols.datagrams import SLACK
from flowmon.flows.protocols.frames import ANY_IP, ETHERNET, IPV4, IPV6, PPP, UNKNOWN, find_ip

# By LINKTYPE_ number: what follows a header of so many bytes.
_LINKS = {
    0: (ANY_IP, 4),  # BSD loopback
    1: (ETHERNET, 0),
    9: (PPP, 0),
    12: (ANY_IP, 0),  # raw, as most systems numbered it
    14: (ANY_IP, 0),  # raw, on OpenBSD
    50: (PPP, 0),
    101: (ANY_IP, 0),
    108: (ANY_IP, 4),  # OpenBSD loopback
    228: (IPV4, 0),
    229: (IPV6, 0),
}
# Where the ethertype stands in a header of so many bytes.
_TYPED_LINKS = {
    104: (2, 4),  # Cisco HDLC
    113: (14, 16),  # Linux cooked
    276: (0, 20),  # Linux cooked, version 2
}


def ip_headers(frames: Frames, unknown_links: Counter[int]) -> tuple[Buffer, Ints, Ints, Ints]:
    """The frames' bytes, the kind and offset that `find_ip` gives for each, and where each ends.

    Frames of a link type that is not supported are counted in `unknown_links`.
    """
    buffer = Buffer(np.frombuffer(frames.data + bytes(SLACK), np.uint8))
    kind, start = np.full(len(frames.link), UNKNOWN), frames.start.copy()
    for link in np.unique(frames.link).tolist():
        rows = frames.link == link
        if link in _LINKS:
            kind[rows], size = _LINKS[link]
        elif link in _TYPED_LINKS:
            offset, size = _TYPED_LINKS[link]
            kind[rows] = buffer.u16(start[rows] + offset)
        else:
            unknown_links[link] += int(np.count_nonzero(rows))
            continue
        start[rows] += size
    end = frames.start + frames.length
    return buffer, *find_ip(buffer, start, end, kind), end
