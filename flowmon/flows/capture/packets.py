"""An ordinary packet capture as records: each IP packet is one, with the length that its header states."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np

from flowmon.flows.capture.links import ip_headers
from flowmon.flows.capture.pcap import CaptureError, CaptureFile
from flowmon.flows.protocols.frames import IPV6, read_pairs
from flowmon.flows.protocols.options import ExporterOptions
from flowmon.flows.protocols.transport import enter_tunnels, read_transport
from flowmon.flows.records import Records

_IPV4_LENGTH, _IPV6_LENGTH = 2, 4  # offsets in the headers
_IPV6_HEADER = 40  # which IPv6 leaves out of its length
_NO_NEXT_HEADER = 59


def read_packets(
    stream: IO[bytes],
    name: str,
    *,
    warn: Callable[[str], None],
    sampling: bool,
    fields: frozenset[str],
    options: ExporterOptions,
) -> Iterator[Records]:
    file, unknown_links = CaptureFile(stream, name), Counter[int]()
    rate = (options.override_rate or options.default_rate or 1) if sampling else 1
    frame_count = counted = without_length = 0
    for frames in file:
        buffer, kind, at, end = ip_headers(frames, unknown_links)
        if options.tunnels == "inner":
            kind, at = enter_tunnels(buffer, kind, at, end)
        frame_count += len(at)
        for rows, src, dst in read_pairs(buffer, kind, at, end):
            ipv6, start, stop = kind[rows] == IPV6, at[rows], end[rows]
            transport = read_transport(buffer, kind[rows], start, stop)
            stated = buffer.u16(start + np.where(ipv6, _IPV6_LENGTH, _IPV4_LENGTH))
            # A sender that leaves segmentation to its network card may write a length of 0.
            unstated = (stated == 0) & (transport.proto != _NO_NEXT_HEADER)
            length = np.where(unstated, stop - start, stated + ipv6 * _IPV6_HEADER)
            counted += len(length)
            without_length += int(np.count_nonzero(unstated))
            optional: dict[str, Any] = transport.columns() | {
                "packets": np.full(len(length), rate, np.uint64)
            }
            wanted = {field: column for field, column in optional.items() if field in fields}
            yield Records(src, dst, length.astype(np.uint64) * np.uint64(rate), frames.time[rows], **wanted)

    problems = [f"link type {link} is not supported" for link in sorted(unknown_links)[:5]]
    if frame_count and not counted:
        raise CaptureError("; ".join([f"{name}: none of its {frame_count:,} packets is IP", *problems]))
    if frame_count > counted:
        problems.append(f"skipped packets without two IP addresses: {frame_count - counted:,}")
    if without_length:
        problems.append(f"packets that state no length, and count as captured: {without_length:,}")
    if file.unread:
        problems.append(f"the file is cut short, and its last {file.unread:,} bytes make no whole packet")
    for problem in problems:
        warn(f"{name}: {problem}")
