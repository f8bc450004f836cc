"""sFlow version 5. A flow sample is one record; counter samples and drop notifications are none."""

from collections.abc import Iterator

import numpy as np

from flowmon.flows.protocols import elements as ie
from flowmon.flows.protocols.batch import DatagramBatch, Origin, RawRecords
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
)
from flowmon.flows.protocols.roles import TRANSPORT
from flowmon.flows.protocols.sampled import read_sampled_packets
from flowmon.flows.records import UNKNOWN as UNKNOWN_KEY

_FLOW_SAMPLE, _EXPANDED_FLOW_SAMPLE = 1, 3
_SAMPLED_HEADER, _SAMPLED_IPV4, _SAMPLED_IPV6, _GATEWAY = 1, 3, 4, 1003
_HEADER_PROTOCOLS = {1: ETHERNET, 7: PPP, 11: IPV4, 12: IPV6, 13: MPLS, 14: PPP}
_FIRST_LAYER = np.array([_HEADER_PROTOCOLS.get(protocol, UNKNOWN) for protocol in range(16)])
_NO_DIRECTION = 2
_INTERNAL = 0x3FFFFFFF  # in place of an interface. In a compact sample, more is a discard or several of them
_ADDRESS_BYTES = np.array([0, 4, 16])  # by type: unknown, IPv4, IPv6
_MAX_SEGMENTS = 16  # of an AS path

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

    count = np.bincount(datagram)
    runs = count.nonzero()[0]
    sources = [Origin(stream, 0) for stream in range(len(batch.streams))]
    counters = {"bytes": np.zeros(len(datagram), np.uint64)}
    if "packets" in batch.fields:
        counters["packets"] = np.ones(len(datagram), np.uint64)
    flows = RawRecords(sources, batch.stream[runs], runs, count[runs], [], counters, samples.start)
    _read_sample_heads(batch, flows, expanded)
    not_ip = _read_headers(batch, flows, records)
    if sum(len(found.src) for found in flows.pairs) < len(flows):
        lacking = _read_ip_records(buffer, flows, records)
        for exporter in np.unique(batch.exporter[datagram[whole & lacking & ~not_ip]]).tolist():
            batch.warn(exporter, "no_addresses", "sFlow samples need packet headers of 128 bytes")
    flows.offered = {"bytes", "packets", "in_if", "out_if", *TRANSPORT}
    if np.count_nonzero(gateways := records.kind == _GATEWAY):
        flows.offered |= {"src_as", "dst_as"}
        if "src_as" in batch.fields or "dst_as" in batch.fields:
            _read_gateways(buffer, flows, _first(records, gateways))
    yield flows


def _read_list(buffer: Buffer, start: Ints, end: Ints) -> tuple[Tlvs, Flags]:
    """The items of XDR lists whose lengths stand just before `start`, and which lists are whole."""
    items, _ = walk(buffer, start, end, xdr=True)
    stated, found = buffer.u32(start - 4), np.bincount(items.owner, minlength=len(start))
    if np.count_nonzero(found > stated):
        items = items.select(np.arange(len(items.owner)) < (starts(found) + stated)[items.owner])
    return items, found >= stated


def _read_sample_heads(batch: DatagramBatch, flows: RawRecords, expanded: Flags) -> None:
    """Data source, rate, interfaces and direction. A sample is egress if taken at its output interface."""
    buffer, start = batch.buffer, flows.place
    sample = buffer.structs(start, _SAMPLE)
    source, rate, entered, left = (
        sample[name].astype(np.int64) for name in ("source", "rate", "input", "output")
    )
    for interface in (entered, left):
        interface[interface >= _INTERNAL] = UNKNOWN_KEY
    if np.count_nonzero(expanded):
        sample = buffer.structs(start[expanded], _EXPANDED_SAMPLE)
        source[expanded] = sample["source_type"].astype(np.int64) << 32 | sample["source"]
        rate[expanded] = sample["rate"]
        for name, interface in (("input", entered), ("output", left)):
            single = (sample[f"{name}_format"] == 0) & (sample[name] != _INTERNAL)
            interface[expanded] = np.where(single, sample[name], UNKNOWN_KEY)
    direction = np.where(source == entered, 0, np.where(source == left, 1, _NO_DIRECTION))
    direction[source == 0] = _NO_DIRECTION  # all ports
    flows.sampling = {ie.SAMPLER_ID: source, ie.SAMPLING_INTERVAL: rate}
    flows.states["direction"] = direction
    for name, interface in (("in_if", entered), ("out_if", left)):
        if name in batch.fields:
            flows.keys[name] = interface.astype(np.uint32)


def _first(records: Tlvs, wanted: Flags) -> Tlvs:
    """Each sample's first record among those wanted."""
    rows = wanted.nonzero()[0]
    return records.select(rows[np.diff(records.owner[rows], prepend=-1) != 0])


def _read_headers(batch: DatagramBatch, flows: RawRecords, records: Tlvs) -> Flags:
    """Fills in what sampled headers say. Returns which samples are of frames that are not IP."""
    buffer = batch.buffer
    headers = _first(
        records, (records.kind == _SAMPLED_HEADER) & (records.end - records.start >= _HEADER_RECORD.itemsize)
    )
    header, rows = buffer.structs(headers.start, _HEADER_RECORD), headers.owner
    flows.counters["bytes"][rows] = header["frame_length"]
    # A sample without a header stands as an empty frame.
    first_layer, start, end = np.full(len(flows), ETHERNET), flows.place.copy(), flows.place.copy()
    first_layer[rows] = _FIRST_LAYER.take(header["protocol"], mode="clip")
    start[rows] = headers.start + _HEADER_RECORD.itemsize
    end[rows] = np.minimum(start[rows] + header["header_length"], headers.end)
    kind, at = find_ip(buffer, start, end, first_layer)
    read_sampled_packets(batch, flows, kind, at, end)
    not_ip: Flags = kind == UNKNOWN
    return not_ip


def _read_ip_records(buffer: Buffer, flows: RawRecords, records: Tlvs) -> Flags:
    """For samples that no header gave addresses. Returns which still have none."""
    lacking, size = np.ones(len(flows), np.bool_), flows.counters["bytes"]
    for found in flows.pairs:
        lacking[found.rows] = False
    width = np.select([records.kind == _SAMPLED_IPV4, records.kind == _SAMPLED_IPV6], [4, 16], 0)
    usable = (width > 0) & (records.end - records.start >= 8 + 2 * width)
    records = _first(records, usable & lacking[records.owner])
    lacking[records.owner] = False
    for kind, each in ((_SAMPLED_IPV4, 4), (_SAMPLED_IPV6, 16)):
        rows, _, start, end = records.select(records.kind == kind)
        if not len(rows):
            continue
        length, proto, src, dst = buffer.fields(start, [(0, 4), (4, 4), (8, each), (8 + each, each)])
        size[rows] = np.where(size[rows] > 0, size[rows], length)  # without a frame's length, the packet's
        flows.pairs.append(AddressPairs(rows, src, dst))
        if "proto" in flows.keys:
            ports = start + 8 + 2 * each
            flows.keys["proto"][rows] = proto
            flows.keys["src_port"][rows], flows.keys["dst_port"][rows] = buffer.words(ports, 2) * (
                ports + 8 <= end
            )
    return lacking


def _read_gateways(buffer: Buffer, flows: RawRecords, records: Tlvs) -> None:
    """The source's AS, and the destination's, which is the last of the AS path."""
    rows, _, start, end = records
    at = start + 4 + _ADDRESS_BYTES.take(buffer.u32(start), mode="clip")  # past the next hop
    _own_as, src_as, _peer_as, segments = buffer.words(at, 4)
    at, dst_as = at + 16, np.full_like(src_as, UNKNOWN_KEY)
    for number in range(min(int(segments.max()), _MAX_SEGMENTS)):
        more = (segments > number) & (at <= end)
        length = buffer.u32(np.minimum(at, end) + 4) * more  # it follows the segment's type
        at += (8 + 4 * length) * more
        dst_as = np.where(length > 0, buffer.u32(np.minimum(at, end) - 4), dst_as)
    whole = (at <= end) & (segments <= _MAX_SEGMENTS)
    for name, numbers in (("src_as", src_as), ("dst_as", dst_as)):
        flows.keys[name] = np.full(len(flows), UNKNOWN_KEY, np.uint32)
        flows.keys[name][rows[whole]] = numbers[whole]
