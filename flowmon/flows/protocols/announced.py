"""Keeps what options data announces, and says which rates hold for a stream."""

from flowmon.flows.protocols import elements as ie
from flowmon.flows.protocols.batch import DatagramBatch
from flowmon.flows.protocols.exporters import STALE, ByPort, Exporter, Stream, stream_key
from flowmon.flows.protocols.optiondata import interface_names, option_records
from flowmon.flows.protocols.rates import ALL_DOMAINS, NO_RATES, Rates, Table, announcements
from flowmon.flows.protocols.templates import Template

MAX_INTERFACE_NAMES = 4096  # for each exporter; the oldest give way
_RECORD_WORK = 4  # reading one record of options data costs as much as scanning so many table entries


def learn_options(batch: DatagramBatch, owner: int, stream: Stream, template: Template, body: bytes) -> bool:
    """Takes one set of options data. Returns whether any stream's rates may be other ones now."""
    exporter = batch.exporters[owner]
    timeout = template.find(ie.ACTIVE_TIMEOUT, widest=4)
    if not (timeout or template.names_interfaces or template.announces_rates):
        return False
    if not batch.may_scan(owner, _RECORD_WORK * max(len(body) // template.shortest - 1, 0)):
        return False
    if template.names_interfaces:
        names, known = interface_names(template, body), exporter.interface_names
        if not names.items() <= known.items() and batch.may_scan(owner, len(known) // 16):
            exporter.interface_names = dict([*(known | names).items()][-MAX_INTERFACE_NAMES:])
            batch.learned = True
    if timeout:
        for record in option_records(template, body):
            exporter.observed.active_timeout = record.number(timeout) or None
    found = announcements(template, body, stream.domain) if template.announces_rates else {}
    changes = [_store_rates(batch, owner, stream, domain, table) for domain, table in found.items()]
    return any(changes)


def _store_rates(batch: DatagramBatch, owner: int, stream: Stream, domain: int, found: Table) -> bool:
    exporter, key = batch.exporters[owner], (stream.protocol, domain)
    port = 0 if domain == ALL_DOMAINS else stream.port
    ports = exporter.rates.get(key) or ByPort()
    rates = ports.get(port, NO_RATES)
    if not exporter.rates.put(key, ports, batch.now):
        batch.refuse(owner, len(found), f"rates for {batch.limits.streams} domains")
        return False
    if news := not found.items() <= rates.table.items():
        if not batch.may_scan(owner, len(rates.table)):
            return False
        table = [*(item for item in rates.table.items() if item[0] not in found), *found.items()]
        if (excess := len(table) - batch.limits.samplers) > 0 and domain != ALL_DOMAINS:
            batch.refuse(owner, excess, f"{batch.limits.samplers} samplers")
        rates = Rates(dict(table[-batch.limits.samplers :]))
        batch.learned = True
    rates.announced = batch.now
    ports.set(port, rates)
    return news or len(ports) > 1  # a port that has none of its own follows the latest


def shared_rates(exporter: Exporter, stream: Stream) -> Rates:
    ports = exporter.rates.get((stream.protocol, ALL_DOMAINS))
    return ports[0] if ports else NO_RATES


def rates_for(
    batch: DatagramBatch, exporter: Exporter, stream: Stream, template_port: int
) -> tuple[Rates, bool]:
    """The stream's rates, and whether they will hold until something new is announced.

    A new port with templates of its own is either the old process, whose rates still hold, or a
    second one, which may not sample at all. It is taken for a second once the old port sends
    flows again, or once the old rates have gone stale.
    """
    ports = exporter.rates.get((stream.protocol, stream.domain))
    if not ports:
        return shared_rates(exporter, stream), True
    for port in (stream.port, template_port):
        if port in ports:
            return ports[port], True
    port = next((port for port in reversed(ports) if ports[port].table), next(iter(ports)))
    if template_port != stream.port:
        return ports[port], True
    old = exporter.streams.get(stream_key(port, stream.protocol, stream.domain))
    if (old and old.last_flow_set > stream.first_set) or batch.now - ports[port].announced > STALE:
        ports.set(stream.port, NO_RATES)
        batch.learned = True
        return NO_RATES, False
    return ports[port], False
