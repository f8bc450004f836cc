"""sFlow version 5. A flow sample is one record; counter samples and drop notifications are none."""

from collections.abc import Iterator

import numpy as np

from flowmon.flows.protocols import elements as ie
from flowmon.flows.protocols.batch import DatagramBatch, Origin, RawRecords
from flowmon.flows.protocols.binding import NO_RATES
from flowmon.flows.protocols.buffer import Buffer, Tlvs, walk, wire_format
from flowmon.flows.protocols.columns import Flags, Ints, starts
from flowmon.flows.protocols.frames import (
    ETHERNET,
    IPV4,
    IPV6,
    MPLS,
    PPP,
    UNKNOWN,
    AddressPairs,
    find_ip,
    read_pairs,
)

_FLOW_SAMPLE, _EXPANDED_FLOW_SAMPLE = 1, 3
_SAMPLED_HEADER, _SAMPLED_IPV4, _SAMPLED_IPV6 = 1, 3, 4
_HEADER_PROTOCOLS = {1: ETHERNET, 7: PPP, 11: IPV4, 12: IPV6, 13: MPLS, 14: PPP}
_FIRST_LAYER = np.array([_HEADER_PROTOCOLS.get(protocol, UNKNOWN) for protocol in range(16)])
_NO_DIRECTION = 2

# What precedes a sample's list of records. The expanded form spends a word on each type and format.
_SAMPLE = wire_format(
    sequence="u4", source="u4", rate="u4", pool="u4", drops="u4", input="u4", output="u4", records="u4"
)
_EXPANDED_SAMPLE = wire_format(
    sequence="u4",
    source_type="u4",
    source="u4",
    rate="u4",
    pool="u4",
    drops="u4",
    input_format="u4",
    input="u4",
    output_format="u4",
    output="u4",
    records="u4",
)
_HEADER_RECORD = wire_format(protocol="u4", frame_length="u4", stripped="u4", header_length="u4")


def read_sflow(batch: DatagramBatch, datagram: Ints) -> Iterator[RawRecords]:
    buffer = batch.buffer
    samples, whole = _read_list(buffer, batch.body[datagram], batch.end[datagram])
    batch.broken[datagram[~whole]] = True
    head = np.where(
        samples.kind == _FLOW_SAMPLE,
        _SAMPLE.itemsize,
        _EXPANDED_SAMPLE.itemsize * (samples.kind == _EXPANDED_FLOW_SAMPLE),
    )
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
            batch.warn(exporter, "no_addresses", "sFlow samples need packet headers of 128 bytes")

    source, rate, direction = _read_sample_heads(buffer, samples.start, expanded)
    count = np.bincount(datagram)
    datagram = count.nonzero()[0]
    sources = [Origin(stream, 0, NO_RATES) for stream in range(len(batch.streams))]
    flows = RawRecords(sources, batch.stream[datagram], datagram, count[datagram], pairs, size)
    flows.sampling, flows.direction = {ie.SAMPLER_ID: source, ie.SAMPLING_INTERVAL: rate}, direction
    yield flows


def _read_list(buffer: Buffer, start: Ints, end: Ints) -> tuple[Tlvs, Flags]:
    """The items of XDR lists whose lengths stand just before `start`, and which lists are whole."""

    def measure(at: Ints) -> tuple[Ints, Ints]:
        kind, length = buffer.words(at, 2)
        return kind, (8 + length + 3) & ~3  # with these two words, and padded to whole words

    items, _ = walk(start, end, 8, measure)
    stated, found = buffer.u32(start - 4), np.bincount(items.owner, minlength=len(start))
    if np.count_nonzero(found > stated):
        items = items.select(np.arange(len(items.owner)) < (starts(found) + stated)[items.owner])
    return items, found >= stated


def _read_sample_heads(buffer: Buffer, start: Ints, expanded: Flags) -> tuple[Ints, Ints, Ints]:
    """Data source, rate and direction. A sample is egress if it was taken at its output interface."""
    sample = buffer.structs(start, _SAMPLE)
    source, rate, entered, left = (
        sample[name].astype(np.int64) for name in ("source", "rate", "input", "output")
    )
    if np.count_nonzero(expanded):
        sample = buffer.structs(start[expanded], _EXPANDED_SAMPLE)
        source[expanded] = sample["source_type"].astype(np.int64) << 24 | sample["source"]
        rate[expanded] = sample["rate"]
        entered[expanded] = sample["input_format"].astype(np.int64) << 30 | sample["input"]
        left[expanded] = (sample["output_format"] & 3) << 30 | sample["output"]
    direction = np.where(source == entered, 0, np.where(source == left, 1, _NO_DIRECTION))
    direction[source == 0] = _NO_DIRECTION  # all ports
    return source, rate, direction


def _first(records: Tlvs, wanted: Flags) -> Tlvs:
    """Each sample's first record among those wanted."""
    rows = wanted.nonzero()[0]
    return records.select(rows[np.diff(records.owner[rows], prepend=-1) != 0])


def _from_headers(buffer: Buffer, records: Tlvs, size: np.ndarray, described: Flags) -> list[AddressPairs]:
    """Fills in `size`, and `described` for frames that are not IP or hold their addresses."""
    headers = _first(
        records, (records.kind == _SAMPLED_HEADER) & (records.end - records.start >= _HEADER_RECORD.itemsize)
    )
    header = buffer.structs(headers.start, _HEADER_RECORD)
    size[headers.owner] = header["frame_length"]
    start = headers.start + _HEADER_RECORD.itemsize
    end = np.minimum(start + header["header_length"], headers.end)
    kind, at = find_ip(buffer, start, end, _FIRST_LAYER.take(header["protocol"], mode="clip"))
    described[headers.owner] = kind == UNKNOWN
    pairs = [
        AddressPairs(headers.owner[rows], src, dst) for rows, src, dst in read_pairs(buffer, kind, at, end)
    ]
    for found in pairs:
        described[found.rows] = True
    return pairs


def _from_ip_records(
    buffer: Buffer, records: Tlvs, size: np.ndarray, described: Flags, known: list[AddressPairs]
) -> list[AddressPairs]:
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
            pairs.append(AddressPairs(rows, src, dst))
    return pairs
