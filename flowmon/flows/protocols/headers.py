"""Tells the protocols apart by content, and reads their headers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.protocols.buffer import Buffer, wire_format
from flowmon.flows.protocols.columns import Column, Flags, Ints

NOT_EXPORT, V5, V9, IPFIX = 0, 5, 9, 10
SFLOW = 105  # its own version number is taken

V5_RECORD = 48
V5_HEADER = wire_format(
    version="u2",
    count="u2",
    uptime="u4",
    seconds="u4",
    nanoseconds="u4",
    sequence="u4",
    engine="u2",
    sampling="u2",
)
V9_HEADER = wire_format(version="u2", count="u2", uptime="u4", seconds="u4", sequence="u4", source_id="u4")
IPFIX_HEADER = wire_format(version="u2", length="u2", seconds="u4", sequence="u4", domain="u4")
# By the type of the agent's address: unknown, IPv4, IPv6. `agent` is that address, then the sub-agent's id.
_SFLOW_HEADERS = [
    wire_format(
        version="u4", address_type="u4", agent=f"({words},)u4", sequence="u4", uptime="u4", samples="u4"
    )
    for words in (1, 2, 5)
]
SET_HEADER = 4  # id and length, two bytes each
_LONGEST_HEADER = _SFLOW_HEADERS[-1].itemsize


class Headers(NamedTuple):
    protocol: Ints
    body: Ints  # where the header ends
    sequence: Ints
    seconds: Ints  # the time of export by its own clock; 0 in sFlow, which has none
    uptime: Ints  # milliseconds; 0 in IPFIX, which has none
    domain: NDArray[np.uint8]  # (n, 20): engine, source id or observation domain; sFlow agent and sub-agent


def read_headers(buffer: Buffer, start: Ints, length: Ints) -> Headers:
    """Views the first bytes of all n datagrams as each protocol's header, and keeps the view that fits."""
    heads = buffer.rows(start, _LONGEST_HEADER)
    protocol, size, sequence, seconds, uptime = np.zeros((5, len(start)), np.int64)
    domain = np.zeros((len(start), 5), ">u4")

    def view(header: np.dtype[np.void]) -> Column:
        return np.ndarray(len(heads), header, heads, 0, (_LONGEST_HEADER,))

    def accept(name: int, rows: Flags, header: Column) -> None:
        protocol[rows], size[rows], sequence[rows] = name, header.itemsize, header["sequence"][rows]
        if name != SFLOW:
            seconds[rows] = header["seconds"][rows]
        if name != IPFIX:
            uptime[rows] = header["uptime"][rows]

    version = view(V9_HEADER)["version"].astype(np.uint16)
    if np.count_nonzero(rows := version == V5):
        header = view(V5_HEADER)
        count = header["count"].astype(np.int64)
        rows &= (length >= header.itemsize + V5_RECORD * count) & ((count > 0) | (length == header.itemsize))
        accept(V5, rows, header)
        domain[:, -1][rows] = header["engine"][rows]
    if np.count_nonzero(rows := version == V9):
        # The count cannot be trusted, which leaves the first set to tell version 9 from noise.
        header = view(V9_HEADER)
        first_set = np.maximum(buffer.u32(start + header.itemsize) & 0xFFFF, SET_HEADER)
        rows &= (length == header.itemsize) | (length >= header.itemsize + first_set)
        accept(V9, rows, header)
        domain[:, -1][rows] = header["source_id"][rows]
    if np.count_nonzero(rows := version == IPFIX):
        header = view(IPFIX_HEADER)
        rows &= (header["length"] >= header.itemsize) & (header["length"] <= length)
        accept(IPFIX, rows, header)
        domain[:, -1][rows] = header["domain"][rows]
    if np.count_nonzero(version == 0):  # sFlow's version takes four bytes
        for address_type, header in enumerate(map(view, _SFLOW_HEADERS)):
            rows = (header["version"] == 5) & (header["address_type"] == address_type)
            if np.count_nonzero(rows := rows & (length >= header.itemsize)):
                accept(SFLOW, rows, header)
                domain[rows, -header["agent"].shape[1] :] = header["agent"][rows]
    return Headers(protocol, start + size, sequence, seconds, uptime, domain.view(np.uint8))
