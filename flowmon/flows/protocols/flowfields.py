"""Reads the fields of NetFlow and IPFIX flow records into columns, as far as something uses them."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.protocols import elements as ie
from flowmon.flows.protocols.addresses import choose_pairs, is_set, where_set
from flowmon.flows.protocols.batch import DatagramBatch, Origin, RawRecords
from flowmon.flows.protocols.columns import Column, Ints
from flowmon.flows.protocols.datasets import DataSets
from flowmon.flows.protocols.frames import ANY_IP, ETHERNET, find_ip
from flowmon.flows.protocols.layout import Field
from flowmon.flows.protocols.roles import KEYS, Roles
from flowmon.flows.protocols.sampled import read_sampled_packets

Columns = Mapping[Field, Column]


class FlowSets(DataSets):
    """Data sets whose records can be counted. `by_interface`: their rate depends on the input interface."""

    def __init__(
        self, batch: DatagramBatch, roles: Roles, start: Ints, end: Ints, *, by_interface: bool = False
    ) -> None:
        self._batch, self._roles = batch, roles
        # A running total belongs to a flow, and it takes all of a flow's keys to tell it from others.
        names = {*batch.fields, *KEYS, "packets", "duration"} if roles.running_total else batch.fields
        self._keys = {name: field for name, field in roles.keys.items() if name in names}
        self._counters = {
            name: field for name, field in roles.counters.items() if "bytes" in name or "packets" in names
        }
        self._times = roles.times if "duration" in names or "start" in names else None
        self._sampling = dict(roles.sampling)
        if by_interface and (interface := roles.layout.find(ie.INGRESS_INTERFACE)):
            self._sampling[ie.INGRESS_INTERFACE] = interface
        super().__init__(batch.buffer, roles.layout, start, end, filter(None, self._fields()))

    def _fields(self) -> Iterator[Field | None]:
        roles = self._roles
        for named in (self._keys, self._counters, self._sampling, roles.states):
            yield from named.values()
        yield from (field for pair in roles.pairs for field in pair)
        yield from (field for name, field in roles.udp_ports.items() if name in self._keys)
        yield from self._times.fields() if self._times else ()
        yield from (roles.section, roles.unused_out_bytes, *roles.translated)
        if roles.options.nat == "inside":
            yield roles.translated_port

    def flows(self, sources: list[Origin], source: Ints, datagram: Ints) -> RawRecords | None:
        """`source` and `datagram` have shape (sets,)."""
        roles, count = self._roles, self.count
        if np.count_nonzero(count) < len(count):
            filled = count > 0
            source, datagram, count = source[filled], datagram[filled], count[filled]
        if not len(count):
            return None
        columns = self.read(skip=roles.section)
        counters = {name: _counter(columns[field]) for name, field in self._counters.items()}
        flows = RawRecords(sources, source, datagram, count, [], counters, self.places(), roles)
        flows.sampling = {element: columns[field] for element, field in self._sampling.items()}
        flows.states = {name: columns[field] for name, field in roles.states.items()}
        flows.offered = roles.offered
        self._read_keys(flows, columns)
        self._read_times(flows, columns)
        if roles.section:
            self._read_section(flows, roles.section)
        else:
            self._read_pairs(flows, columns)
        if roles.unused_out_bytes:
            sent, other = counters["bytes"], columns[roles.unused_out_bytes]
            # As the standard means it, element 23 is 0 or close to element 1.
            unlike = (other > 0) & (sent > 0) & ((other // 2 > sent) | (sent // 2 > other))
            self._batch.hint(flows, "out_bytes", unlike)
        return flows

    def _read_keys(self, flows: RawRecords, columns: Columns) -> None:
        roles = self._roles
        for name, field in self._keys.items():
            column = columns[field]
            if name in roles.udp_ports:
                column = where_set(column, columns[roles.udp_ports[name]])
            if name == "dst_port" and roles.translated_port and roles.options.nat == "inside":
                column = where_set(columns[roles.translated_port], column)
            flows.keys[name] = column.astype(f"u{KEYS[name][1]}", copy=False)

    def _read_times(self, flows: RawRecords, columns: Columns) -> None:
        if not self._times:
            return
        batch = self._batch
        flows.duration, flows.began = self._times.durations(columns), self._times.starts(columns)
        if "start" in batch.fields:
            datagram = flows.datagram.repeat(flows.count)
            flows.age = self._times.ages(columns, batch.seconds[datagram], batch.uptime[datagram])

    def _read_section(self, flows: RawRecords, section: Field) -> None:
        batch, roles = self._batch, self._roles
        start, end = self.extent(section)
        first_layer = np.full(len(start), ETHERNET if roles.section_is_frame else ANY_IP)
        read_sampled_packets(batch, flows, *find_ip(batch.buffer, start, end, first_layer), end)
        if roles.counter == ie.FRAME_SIZE and "packets" in batch.fields:
            flows.counters["packets"] = np.ones(len(start), np.uint64)

    def _read_pairs(self, flows: RawRecords, columns: Columns) -> None:
        roles, candidates = self._roles, []
        for src, dst in roles.pairs:
            destination = columns[dst]
            for behind in (columns[field] for field in roles.translated if field.width == dst.width):
                if roles.options.nat == "inside":
                    destination = where_set(behind, destination)
                else:
                    self._batch.hint(flows, "nat", is_set(behind) & is_set(behind ^ destination))
            candidates.append((columns[src], destination))
        flows.pairs = choose_pairs(candidates)
        if len(candidates) > 1 and roles.options.tunnels == "outer":
            pairs_in_use = np.sum([is_set(src) for src, _ in candidates], axis=0)
            self._batch.hint(flows, "tunnels", pairs_in_use > 1, share=0.5)


def _counter(column: Column) -> NDArray[np.uint64]:
    """A counter as uint64. One too large for that becomes the largest value, which is later refused."""
    if column.ndim == 1:
        return column.astype(np.uint64, copy=False)
    low = column[:, -8:].copy().view(">u8")[:, 0].astype(np.uint64)
    low[column[:, :-8].any(axis=1)] = 2**64 - 1
    return low
