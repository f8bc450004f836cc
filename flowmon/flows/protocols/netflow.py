"""NetFlow v5, NetFlow v9 (RFC 3954) and IPFIX (RFC 7011)."""

from collections.abc import Iterator

import numpy as np

from flowmon.flows.protocols import elements as ie
from flowmon.flows.protocols.batch import DatagramBatch, Origin, RawRecords
from flowmon.flows.protocols.binding import Binder, Binding
from flowmon.flows.protocols.buffer import Tlvs, walk
from flowmon.flows.protocols.columns import Flags, Ints, grouping_order, is_constant
from flowmon.flows.protocols.datasets import DataSets
from flowmon.flows.protocols.flowfields import FlowSets
from flowmon.flows.protocols.headers import IPFIX_HEADER, SET_HEADER, V5_HEADER, V5_RECORD
from flowmon.flows.protocols.layout import RecordLayout
from flowmon.flows.protocols.options import ExporterOptions
from flowmon.flows.protocols.roles import Roles
from flowmon.flows.protocols.templates import Template

_V5_LAYOUT = RecordLayout(
    [
        (ie.SRC_IPV4, 4),
        (ie.DST_IPV4, 4),
        (ie.NEXT_HOP, 4),
        (ie.INGRESS_INTERFACE, 2),
        (ie.EGRESS_INTERFACE, 2),
        (ie.PACKETS, 4),
        (ie.OCTETS, 4),
        (ie.START_UPTIME, 4),
        (ie.END_UPTIME, 4),
        (ie.SRC_PORT, 2),
        (ie.DST_PORT, 2),
        (ie.PADDING, 1),
        (ie.TCP_FLAGS, 1),
        (ie.PROTOCOL, 1),
        (ie.TYPE_OF_SERVICE, 1),
        (ie.SRC_AS, 2),
        (ie.DST_AS, 2),
        (ie.SRC_PREFIX_LENGTH, 1),
        (ie.DST_PREFIX_LENGTH, 1),
        (ie.PADDING, 2),
    ]
)
_V5_ROLES = Roles(_V5_LAYOUT, ExporterOptions())  # none of the options changes how these are read
_V5_INTERVAL_BITS = 0x3FFF  # of the header's sampling field; the top two are the mode
_ALIGNMENT = 4


def read_v5(batch: DatagramBatch, datagram: Ints) -> Iterator[RawRecords]:
    header, body = batch.buffer.structs(batch.start[datagram], V5_HEADER), batch.body[datagram]
    count = batch.flows[datagram] = header["count"].astype(np.int64)
    sets = FlowSets(batch, _V5_ROLES, body, body + count * V5_RECORD)
    sources = [Origin(stream, 0) for stream in range(len(batch.streams))]
    if flows := sets.flows(sources, batch.stream[datagram], datagram):
        interval = header["sampling"] & _V5_INTERVAL_BITS
        flows.sampling[ie.SAMPLING_INTERVAL] = interval.astype(np.uint16).repeat(count)
        yield flows


def read_sets(batch: DatagramBatch, datagram: Ints, ipfix: Flags, binder: Binder) -> Iterator[RawRecords]:
    """Version 9 and IPFIX, which differ only in their headers and templates."""
    sets = _find_sets(batch, datagram, ipfix)
    bindings, binding = binder.bind(batch, sets)
    if not bindings:
        return
    # Sets are grouped by template and options, so that each template is decoded once for the whole batch.
    # Group 0 is the sets that hold no data.
    groups: dict[tuple[Template | None, ExporterOptions], tuple[int, list[Binding]]] = {}
    group, member = [0], [0]  # of each binding
    for bound in bindings:
        options = batch.exporters[batch.stream_exporter[bound.source.stream]].options
        number, members = groups.setdefault((bound.template, options), (len(groups) + 1, []))
        group.append(number)
        member.append(len(members))
        members.append(bound)
    set_group, set_member = np.array(group)[binding], np.array(member)[binding]
    if not is_constant(set_group):
        order = grouping_order(set_group, len(groups))
        sets, set_member = sets.select(order), set_member[order]
    ends = np.bincount(set_group).cumsum().tolist()
    for (template, options), (number, members) in groups.items():
        rows = slice(ends[number - 1], ends[number])
        if not template:
            _count_without_template(batch, sets.owner[rows], members, set_member[rows])
        elif flows := _read_data(batch, template, options, sets.select(rows), members, set_member[rows]):
            yield flows


def _find_sets(batch: DatagramBatch, datagram: Ints, ipfix: Flags) -> Tlvs:
    buffer, end = batch.buffer, batch.end[datagram]
    stated_end = end
    if np.count_nonzero(ipfix):
        start = batch.start[datagram]
        stated_end = np.where(ipfix, start + buffer.structs(start, IPFIX_HEADER)["length"], end)

    sets, stopped = walk(buffer, batch.body[datagram], stated_end)
    if np.count_nonzero(unread := end - stopped >= SET_HEADER):
        batch.broken[datagram[unread & (buffer.u32(stopped) != 0)]] = True  # some fill up with zeros
    return sets._replace(owner=datagram[sets.owner])


def _read_data(
    batch: DatagramBatch,
    template: Template,
    options: ExporterOptions,
    sets: Tlvs,
    bindings: list[Binding],
    binding: Ints,
) -> RawRecords | None:
    sources = [bound.source for bound in bindings]
    if template.countable:
        by_interface = any(source.rates.differ_by_interface for source in sources)
        found: DataSets = FlowSets(
            batch, template.roles(options), sets.start, sets.end, by_interface=by_interface
        )
    else:
        found = DataSets(batch.buffer, template, sets.start, sets.end, ())
    if np.count_nonzero(loose := found.rest >= min(_ALIGNMENT, template.shortest)):
        # Records that do not fill their set were written to another template, unless the rest is padding.
        wrong = loose & np.array([bound.borrowed for bound in bindings])[binding]
        if template.countable and len(template.gaps) == 1:
            not_zero = batch.buffer.u32(sets.end - found.rest) | batch.buffer.u32(sets.end - _ALIGNMENT) != 0
            wrong |= loose & not_zero & (found.count > 0)
        if np.count_nonzero(wrong):
            _count_without_template(batch, sets.owner[wrong], bindings, binding[wrong])
            return _read_data(batch, template, options, sets.select(~wrong), bindings, binding[~wrong])
        # Padding is shorter than any record (RFC 7011, 3.3.1), and follows one.
        damaged = sets.owner[loose & ((found.rest >= template.shortest) | (found.count == 0))]
        (batch.broken if template.countable or template.announces_rates else batch.uncounted)[damaged] = True
    np.add.at(batch.options if template.options else batch.flows, sets.owner, found.count)
    if isinstance(found, FlowSets):
        return found.flows(sources, binding, sets.owner)
    if not template.options:
        _warn_of_uncountable(batch, template.roles(options), sources)
    return None


def _count_without_template(
    batch: DatagramBatch, datagram: Ints, bindings: list[Binding], binding: Ints
) -> None:
    batch.uncounted[datagram] = True
    for bound, sets in zip(bindings, np.bincount(binding).tolist(), strict=False):
        if sets:
            exporter = batch.stream_exporter[bound.source.stream]
            batch.faults[exporter]["no_template"] += sets
            batch.warn(exporter, "no_template", _name(batch, bound.source))


def _warn_of_uncountable(batch: DatagramBatch, roles: Roles, sources: list[Origin]) -> None:
    """Beside templates that count, it is normal to have some for events or for traffic that is not IP."""
    for source in sources:
        exporter = batch.stream_exporter[source.stream]
        if not batch.exporters[exporter].can_count or (roles.has_addresses and not roles.logs_events):
            batch.warn(exporter, "no_bytes" if roles.has_addresses else "no_addresses", _name(batch, source))


def _name(batch: DatagramBatch, source: Origin) -> str:
    return f"template {source.template_id} of domain {batch.streams[source.stream].domain}"
