"""Tells the protocols apart by content, and reads their headers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.protocols.buffer import Buffer
from flowmon.flows.protocols.columns import Ints

NOT_EXPORT, V5, V9, IPFIX = 0, 5, 9, 10
SFLOW = 105  # its own version number is taken

V5_HEADER, V5_RECORD = 24, 48


class Headers(NamedTuple):
    protocol: Ints
    body: Ints  # where the header ends
    sequence: Ints
    uptime: Ints  # milliseconds; 0 in IPFIX, which has none
    domain: NDArray[np.uint8]  # (n, 20): engine, source id or observation domain; sFlow agent and sub-agent


def read_headers(buffer: Buffer, start: Ints, length: Ints) -> Headers:
    words = buffer.words(start, 10)
    version, second = words[0] >> 16, words[0] & 0xFFFF
    protocol, size, sequence, uptime = np.zeros((4, len(start)), np.int64)
    domain = np.zeros((len(start), 5), ">u4")

    def fill(name: int, rows: NDArray[np.bool_], header: int, sequence_word: int, uptime_word: int) -> None:
        protocol[rows], size[rows], sequence[rows] = name, header, words[sequence_word][rows]
        if uptime_word:
            uptime[rows] = words[uptime_word][rows]

    if np.count_nonzero(rows := version == 5):
        rows &= (length >= V5_HEADER + V5_RECORD * second) & ((second > 0) | (length == V5_HEADER))
        fill(V5, rows, V5_HEADER, 4, 1)
        domain[:, 4][rows] = words[5][rows] >> 16
    if np.count_nonzero(rows := version == 9):
        # The count cannot be trusted, which leaves the first set to tell version 9 from noise.
        rows &= (length == 20) | (length >= 20 + np.maximum(words[5] & 0xFFFF, 4))
        fill(V9, rows, 20, 3, 1)
        domain[:, 4][rows] = words[4][rows]
    if np.count_nonzero(rows := version == 10):
        rows &= (second >= 16) & (second <= length)
        fill(IPFIX, rows, 16, 2, 0)
        domain[:, 4][rows] = words[3][rows]
    if np.count_nonzero(sflow := words[0] == 5):
        for address_type, address in enumerate((0, 1, 4)):  # unknown, IPv4, IPv6; in words
            if np.count_nonzero(rows := sflow & (words[1] == address_type) & (length >= 24 + 4 * address)):
                fill(SFLOW, rows, 24 + 4 * address, address + 3, address + 4)
                domain[rows, 4 - address :] = words[2 : address + 3, rows].T
    return Headers(protocol, start + size, sequence, uptime, domain.view(np.uint8))
