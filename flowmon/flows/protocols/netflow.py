"""NetFlow v5, NetFlow v9 (RFC 3954) and IPFIX (RFC 7011)."""

from collections.abc import Iterator

import numpy as np

from flowmon.flows.protocols import elements as ie
from flowmon.flows.protocols.batch import Batch, Flows, Source
from flowmon.flows.protocols.binding import NO_RATES, Binder, Binding
from flowmon.flows.protocols.buffer import Items, walk
from flowmon.flows.protocols.columns import Flags, Ints, grouping_order, is_constant
from flowmon.flows.protocols.datasets import DataSets
from flowmon.flows.protocols.headers import V5_RECORD
from flowmon.flows.protocols.layout import Layout
from flowmon.flows.protocols.templates import Template

_V5_LAYOUT = Layout([(ie.SRC_IPV4, 4), (ie.DST_IPV4, 4), (0, 12), (ie.OCTETS, 4), (0, 24)])
_SET_HEADER = 4
_ALIGNMENT = 4


def read_v5(batch: Batch, datagram: Ints) -> Iterator[Flows]:
    start, body = batch.start[datagram], batch.body[datagram]
    count = batch.flows[datagram] = batch.buffer.u16(start + 2)
    sets = DataSets(batch.buffer, _V5_LAYOUT, body, body + count * V5_RECORD)
    sources = [Source(stream, 0, NO_RATES) for stream in range(len(batch.streams))]
    if flows := sets.flows(sources, batch.stream[datagram], datagram):
        interval = batch.buffer.u16(start + 22) & 0x3FFF  # under two bits for the mode
        flows.sampling[ie.SAMPLING_INTERVAL] = interval.astype(np.uint16).repeat(count)
        yield flows


def read_sets(batch: Batch, datagram: Ints, ipfix: Flags, binder: Binder) -> Iterator[Flows]:
    """Version 9 and IPFIX, which differ only in their headers and templates."""
    sets = _find_sets(batch, datagram, ipfix)
    bindings, binding = binder.bind(batch, sets)
    if not bindings:
        return
    # Group 0 is the sets that hold no data; the others each have one template, or none.
    groups: dict[Template | None, tuple[int, list[Binding]]] = {}
    group, member = [0], [0]  # of each binding
    for bound in bindings:
        number, members = groups.setdefault(bound.template, (len(groups) + 1, []))
        group.append(number)
        member.append(len(members))
        members.append(bound)
    set_group, set_member = np.array(group)[binding], np.array(member)[binding]
    if not is_constant(set_group):
        order = grouping_order(set_group, len(groups))
        sets, set_member = sets.select(order), set_member[order]
    ends = np.bincount(set_group).cumsum().tolist()
    for template, (number, members) in groups.items():
        rows = slice(ends[number - 1], ends[number])
        if not template:
            _count_orphans(batch, sets.owner[rows], members, set_member[rows])
        elif flows := _read_data(batch, template, sets.select(rows), members, set_member[rows]):
            yield flows


def _find_sets(batch: Batch, datagram: Ints, ipfix: Flags) -> Items:
    buffer, end = batch.buffer, batch.end[datagram]
    stated_end = end
    if np.count_nonzero(ipfix):
        start = batch.start[datagram]
        stated_end = np.where(ipfix, start + buffer.u16(start + 2), end)

    def measure(at: Ints) -> tuple[Ints, Ints]:
        header = buffer.u32(at)
        return header >> 16, header & 0xFFFF

    sets, stopped = walk(batch.body[datagram], stated_end, _SET_HEADER, measure)
    if np.count_nonzero(unread := end - stopped >= _SET_HEADER):
        batch.broken[datagram[unread & (buffer.u32(stopped) != 0)]] = True  # some fill up with zeros
    return sets._replace(owner=datagram[sets.owner])


def _read_data(
    batch: Batch, template: Template, sets: Items, bindings: list[Binding], binding: Ints
) -> Flows | None:
    sources = [bound.source for bound in bindings]
    interfaces = any(source.rates.differ_by_interface for source in sources)
    found = DataSets(batch.buffer, template, sets.start, sets.end, interfaces=interfaces)
    if np.count_nonzero(loose := found.rest >= min(_ALIGNMENT, template.shortest)):
        # Another port's template is only a guess, and a wrong one if the records do not fill the set.
        wrong = loose & np.array([bound.borrowed for bound in bindings])[binding]
        if np.count_nonzero(wrong):
            _count_orphans(batch, sets.owner[wrong], bindings, binding[wrong])
            return _read_data(batch, template, sets.select(~wrong), bindings, binding[~wrong])
        # Padding is shorter than any record (RFC 7011, 3.3.1), and follows one.
        damaged = sets.owner[loose & ((found.rest >= template.shortest) | (found.count == 0))]
        (batch.broken if template.counts or template.announces else batch.uncounted)[damaged] = True
    np.add.at(batch.options if template.options else batch.flows, sets.owner, found.count)
    if template.counts:
        return found.flows(sources, binding, sets.owner)
    if not template.options:
        _explain_useless(batch, template, sources)
    return None


def _count_orphans(batch: Batch, datagram: Ints, bindings: list[Binding], binding: Ints) -> None:
    batch.uncounted[datagram] = True
    for bound, sets in zip(bindings, np.bincount(binding).tolist(), strict=False):
        if sets:
            exporter = batch.stream_exporter[bound.source.stream]
            batch.faults[exporter]["no_template"] += sets
            batch.tell(exporter, "no_template", _name(batch, bound.source))


def _explain_useless(batch: Batch, template: Template, sources: list[Source]) -> None:
    """Beside templates that count, it is normal to have some for events or for traffic that is not IP."""
    for source in sources:
        exporter = batch.stream_exporter[source.stream]
        if not batch.exporters[exporter].can_count or (template.has_addresses and not template.logs_events):
            batch.tell(
                exporter, "no_bytes" if template.has_addresses else "no_addresses", _name(batch, source)
            )


def _name(batch: Batch, source: Source) -> str:
    return f"template {source.template_id} of domain {batch.streams[source.stream].domain}"
