"""sFlow version 5. A flow sample is one record; counter samples and drop notifications are none."""

from collections.abc import Iterator

import numpy as np

from flowmon.flows.protocols import elements as ie
from flowmon.flows.protocols.batch import Batch, Flows, Source
from flowmon.flows.protocols.binding import NO_RATES
from flowmon.flows.protocols.buffer import Buffer, Items, walk
from flowmon.flows.protocols.columns import Flags, Ints, starts
from flowmon.flows.protocols.frames import (
    ETHERNET,
    IPV4,
    IPV6,
    MPLS,
    PPP,
    UNKNOWN,
    Pairs,
    find_ip,
    read_pairs,
)

_FLOW_SAMPLE, _EXPANDED_FLOW_SAMPLE = 1, 3
_SAMPLED_HEADER, _SAMPLED_IPV4, _SAMPLED_IPV6 = 1, 3, 4
_HEADER_PROTOCOLS = {1: ETHERNET, 7: PPP, 11: IPV4, 12: IPV6, 13: MPLS, 14: PPP}
_FIRST_LAYER = np.array([_HEADER_PROTOCOLS.get(protocol, UNKNOWN) for protocol in range(16)])
_NO_DIRECTION = 2


def read_sflow(batch: Batch, datagram: Ints) -> Iterator[Flows]:
    buffer = batch.buffer
    samples, whole = _read_list(buffer, batch.body[datagram], batch.end[datagram])
    batch.broken[datagram[~whole]] = True
    head = np.where(samples.kind == _FLOW_SAMPLE, 32, 44 * (samples.kind == _EXPANDED_FLOW_SAMPLE))
    fits = samples.start + head <= samples.end
    batch.broken[datagram[samples.owner[~fits]]] = True
    if not (wanted := fits & (head > 0)).all():
        samples, head = samples.select(wanted), head[wanted]
    if not len(samples.kind):
        return
    datagram, expanded = datagram[samples.owner], samples.kind == _EXPANDED_FLOW_SAMPLE
    records, whole = _read_list(buffer, samples.start + head, samples.end)
    batch.broken[datagram[~whole]] = True

    size, described = np.zeros(len(datagram), np.uint64), np.zeros(len(datagram), np.bool_)
    pairs = _from_headers(buffer, records, size, described)
    if sum(len(found.src) for found in pairs) < len(size):
        pairs += _from_ip_records(buffer, records, size, described, pairs)
        for exporter in np.unique(batch.exporter[datagram[whole & ~described]]).tolist():
            batch.tell(exporter, "no_addresses", "sFlow samples need packet headers of 128 bytes")

    source, rate, direction = _read_sample_heads(buffer, samples.start, expanded)
    count = np.bincount(datagram)
    datagram = count.nonzero()[0]
    sources = [Source(stream, 0, NO_RATES) for stream in range(len(batch.streams))]
    flows = Flows(sources, batch.stream[datagram], datagram, count[datagram], pairs, size)
    flows.sampling, flows.direction = {ie.SAMPLER_ID: source, ie.SAMPLING_INTERVAL: rate}, direction
    yield flows


def _read_list(buffer: Buffer, start: Ints, end: Ints) -> tuple[Items, Flags]:
    """The items of XDR lists whose lengths stand just before `start`, and which lists are whole."""

    def measure(at: Ints) -> tuple[Ints, Ints]:
        kind, length = buffer.words(at, 2)
        return kind, (length + 11) & ~3

    items, _ = walk(start, end, 8, measure)
    stated, found = buffer.u32(start - 4), np.bincount(items.owner, minlength=len(start))
    if np.count_nonzero(found > stated):
        items = items.select(np.arange(len(items.owner)) < (starts(found) + stated)[items.owner])
    return items, found >= stated


def _read_sample_heads(buffer: Buffer, start: Ints, expanded: Flags) -> tuple[Ints, Ints, Ints]:
    """Data source, rate and direction. A sample is egress if it was taken at its output interface."""
    words = buffer.words(start + 4, 6)
    source, rate, entered, left = words[0], words[1], words[4], words[5]
    if np.count_nonzero(expanded):
        words = buffer.words(start[expanded] + 4, 9)
        source[expanded], rate[expanded] = words[0] << 24 | words[1], words[2]
        entered[expanded], left[expanded] = words[5] << 30 | words[6], (words[7] & 3) << 30 | words[8]
    direction = np.where(source == entered, 0, np.where(source == left, 1, _NO_DIRECTION))
    direction[source == 0] = _NO_DIRECTION  # all ports
    return source, rate, direction


def _first(records: Items, wanted: Flags) -> Items:
    """Each sample's first record among those wanted."""
    rows = wanted.nonzero()[0]
    return records.select(rows[np.diff(records.owner[rows], prepend=-1) != 0])


def _from_headers(buffer: Buffer, records: Items, size: np.ndarray, described: Flags) -> list[Pairs]:
    """Fills in `size`, and `described` for frames that are not IP or hold their addresses."""
    headers = _first(records, (records.kind == _SAMPLED_HEADER) & (records.end - records.start >= 16))
    protocol, size[headers.owner], _, length = buffer.words(headers.start, 4)
    start = headers.start + 16
    end = np.minimum(start + length, headers.end)
    kind, at = find_ip(buffer, start, end, _FIRST_LAYER.take(protocol, mode="clip"))
    described[headers.owner] = kind == UNKNOWN
    pairs = [Pairs(headers.owner[rows], src, dst) for rows, src, dst in read_pairs(buffer, kind, at, end)]
    for found in pairs:
        described[found.rows] = True
    return pairs


def _from_ip_records(
    buffer: Buffer, records: Items, size: np.ndarray, described: Flags, known: list[Pairs]
) -> list[Pairs]:
    """For samples that no header gave addresses. Without a frame's length, the packet's counts."""
    pairs = []
    lacking = np.ones(len(size), np.bool_)
    for found in known:
        lacking[found.rows] = False
    width = np.select([records.kind == _SAMPLED_IPV4, records.kind == _SAMPLED_IPV6], [4, 16], 0)
    usable = (width > 0) & (records.end - records.start >= 8 + 2 * width)
    records = _first(records, usable & lacking[records.owner])
    described[records.owner] = True
    for kind, each in ((_SAMPLED_IPV4, 4), (_SAMPLED_IPV6, 16)):
        rows, _, start, _ = records.select(records.kind == kind)
        if len(rows):
            length, src, dst = buffer.fields(start, [(0, 4), (8, each), (8 + each, each)])
            size[rows] = np.where(size[rows] > 0, size[rows], length)
            pairs.append(Pairs(rows, src, dst))
    return pairs
