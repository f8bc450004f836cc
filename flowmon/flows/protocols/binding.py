"""Gives each data set the template and the rates that were in force when it arrived."""

from collections import Counter
from itertools import count
from typing import NamedTuple

import numpy as np

from flowmon.flows.protocols.batch import DatagramBatch, Origin
from flowmon.flows.protocols.buffer import Tlvs
from flowmon.flows.protocols.columns import Ints
from flowmon.flows.protocols.exporters import STALE, ByPort, Exporter, Stream, stream_key
from flowmon.flows.protocols.headers import V9
from flowmon.flows.protocols.optiondata import interface_names
from flowmon.flows.protocols.options import Limits
from flowmon.flows.protocols.rates import Rates, announcements
from flowmon.flows.protocols.templates import (
    FIRST_DATA_SET,
    IPFIX_DEFINITIONS,
    IPFIX_OPTIONS,
    V9_DEFINITIONS,
    Template,
    TemplateReader,
)

NO_RATES = Rates({})

# A few bytes can change one rate or withdraw all templates, and either makes us scan a whole table.
# This bounds the table entries scanned for one exporter in one batch.
MAX_TABLE_WORK = 2**19
MAX_INTERFACE_NAMES = 4096  # for each exporter; the oldest give way


class Binding(NamedTuple):
    source: Origin
    template: Template | None
    borrowed: bool  # the template came from another source port


class Binder:
    """Keeps the template parser, and the count of sets seen, from one batch to the next."""

    def __init__(self, limits: Limits) -> None:
        self.reader = TemplateReader(limits.fields)
        self.clock = count(1)

    def bind(self, batch: DatagramBatch, sets: Tlvs) -> tuple[list[Binding], Ints]:
        """The different bindings, and which is each set's, counting from 1. Sets that hold no data get 0."""
        return _BindingPass(self, batch, sets).run()


class _BindingPass:
    """Goes through one batch's sets in order of arrival, learning templates and rates on the way.

    The binding of each (stream, set id) is cached, so that most sets cost one dictionary look-up.
    """

    def __init__(self, binder: Binder, batch: DatagramBatch, sets: Tlvs) -> None:
        self.reader, self.clock, self.batch, self.sets = binder.reader, binder.clock, batch, sets
        self.bindings: dict[Binding, int] = {}
        self.known: dict[int, int] = {}  # forgotten whenever a template or a rate changes
        self.work: Counter[int] = Counter()  # by exporter

    def run(self) -> tuple[list[Binding], Ints]:
        keys = (self.batch.stream[self.sets.owner] << 16 | self.sets.kind).tolist()
        known, visit = self.known.get, self.visit
        numbers = [known(key) or visit(key, row) for row, key in enumerate(keys)]
        return list(self.bindings), np.fromiter(numbers, np.int64, len(numbers))

    def visit(self, key: int, row: int) -> int:
        """Acts on a set that is not in the cache, and returns the number of its binding."""
        index, set_id = divmod(key, 1 << 16)
        stream, owner = self.batch.streams[index], self.batch.stream_exporter[index]
        exporter, tick = self.batch.exporters[owner], next(self.clock)
        stream.first_set = stream.first_set or tick
        if set_id < FIRST_DATA_SET:
            if set_id in (
                V9_DEFINITIONS if stream.protocol == V9 else IPFIX_DEFINITIONS
            ):  # others are reserved
                self.define(owner, stream, set_id, row)
            return 0

        ports = exporter.templates.get((stream.protocol, stream.domain, set_id))
        port = ports.nearest(stream.port) if ports else stream.port
        template = ports[port] if ports else None
        rates, settled = NO_RATES, True
        if template and template.options:
            if template.announces_rates:
                self.announce(owner, stream, template, row)
            if template.names_interfaces:
                self.name_interfaces(owner, interface_names(template, self.body(row)))
            settled = False
        elif template and template.countable:
            stream.last_flow_set = tick
            rates, settled = self.rates(exporter, stream, port)
        binding = Binding(Origin(index, set_id, rates), template, port != stream.port)
        number = self.bindings.setdefault(binding, len(self.bindings) + 1)
        if settled:
            self.known[key] = number
        return number

    def body(self, row: int) -> bytes:
        return self.batch.buffer.bytes(self.sets.start[row], self.sets.end[row])

    def changed(self) -> None:
        self.known.clear()
        self.batch.learned = True

    def may_scan(self, owner: int, entries: int) -> bool:
        self.work[owner] += entries
        if self.work[owner] > MAX_TABLE_WORK:
            self.batch.refuse(owner, 1, "changes of its rates and templates at one time")
        return self.work[owner] <= MAX_TABLE_WORK

    def define(self, owner: int, stream: Stream, set_id: int, row: int) -> None:
        batch, found = self.batch, self.reader.read(set_id, self.body(row))
        batch.templates[self.sets.owner[row]] += len(found.templates)
        if found.malformed:
            batch.broken[self.sets.owner[row]] = True
            batch.warn(owner, "bad_template")
        if found.too_wide:
            batch.refuse(owner, found.too_wide, f"{batch.limits.fields} fields in a template")
        for template_id, template in found.templates:
            if template_id < FIRST_DATA_SET:
                self.withdraw_all(owner, stream, options=template_id == IPFIX_OPTIONS)
            else:
                self.store(owner, stream, template_id, template)

    def store(self, owner: int, stream: Stream, template_id: int, template: Template | None) -> None:
        exporter, key = self.batch.exporters[owner], (stream.protocol, stream.domain, template_id)
        ports = exporter.templates.get(key) or ByPort()
        if not ports and not template:
            return
        if not exporter.templates.put(key, ports, self.batch.now):
            self.batch.refuse(owner, 1, f"{self.batch.limits.templates} templates")
            return
        if stream.port not in ports or ports[stream.port] is not template:
            self.changed()
            exporter.can_count |= bool(template and template.countable)
        elif len(ports) > 1:
            self.known.clear()  # a port that has none of its own follows the latest
        ports.set(stream.port, template)

    def withdraw_all(self, owner: int, stream: Stream, *, options: bool) -> None:
        templates = self.batch.exporters[owner].templates
        for key, ports in list(templates.items()) if self.may_scan(owner, len(templates)) else ():
            template = ports[ports.nearest(stream.port)]
            if key[:2] == (stream.protocol, stream.domain) and template and template.options == options:
                self.store(owner, stream, key[2], None)

    def name_interfaces(self, owner: int, names: dict[int, str]) -> None:
        exporter = self.batch.exporters[owner]
        known = exporter.interface_names
        if not names.items() <= known.items() and self.may_scan(owner, len(known) // 16):
            exporter.interface_names = dict([*(known | names).items()][-MAX_INTERFACE_NAMES:])
            self.batch.learned = True

    def announce(self, owner: int, stream: Stream, template: Template, row: int) -> None:
        if not (found := announcements(template, self.body(row))):
            return
        batch, exporter, key = self.batch, self.batch.exporters[owner], (stream.protocol, stream.domain)
        ports = exporter.rates.get(key) or ByPort()
        rates = ports.get(stream.port, NO_RATES)
        if not exporter.rates.put(key, ports, batch.now):
            batch.refuse(owner, len(found), f"rates for {batch.limits.streams} domains")
            return
        if not found.items() <= rates.table.items():
            if not self.may_scan(owner, len(rates.table)):
                return
            table = [*(item for item in rates.table.items() if item[0] not in found), *found.items()]
            if (excess := len(table) - batch.limits.samplers) > 0:
                batch.refuse(owner, excess, f"{batch.limits.samplers} samplers")
            rates = Rates(dict(table[-batch.limits.samplers :]))
            self.changed()
        elif len(ports) > 1:
            self.known.clear()
        rates.announced = batch.now
        ports.set(stream.port, rates)

    def rates(self, exporter: Exporter, stream: Stream, template_port: int) -> tuple[Rates, bool]:
        """The stream's rates, and whether they will hold until something new is announced.

        A new port with templates of its own is either the old process, whose rates still hold, or a
        second one, which may not sample at all. It is taken for a second once the old port sends
        flows again, or once the old rates have gone stale.
        """
        ports = exporter.rates.get((stream.protocol, stream.domain))
        if not ports:
            return NO_RATES, True
        for port in (stream.port, template_port):
            if port in ports:
                return ports[port], True
        port = next((port for port in reversed(ports) if ports[port].table), next(iter(ports)))
        if template_port != stream.port:
            return ports[port], True
        self.known.clear()  # so that the old port's next set is noticed
        old = exporter.streams.get(stream_key(port, stream.protocol, stream.domain))
        if (old and old.last_flow_set > stream.first_set) or self.batch.now - ports[port].announced > STALE:
            ports.set(stream.port, NO_RATES)
            self.changed()
            return NO_RATES, True
        return ports[port], False
