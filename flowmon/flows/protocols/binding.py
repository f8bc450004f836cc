"""Gives each data set the template and the rates that were in force when it arrived."""

from itertools import count
from typing import NamedTuple

import numpy as np

from flowmon.flows.protocols.announced import learn_options, rates_for, shared_rates
from flowmon.flows.protocols.batch import DatagramBatch, Origin
from flowmon.flows.protocols.buffer import Tlvs
from flowmon.flows.protocols.columns import Ints
from flowmon.flows.protocols.exporters import ByPort, Exporter, Stream, stream_key
from flowmon.flows.protocols.headers import V9
from flowmon.flows.protocols.options import Limits
from flowmon.flows.protocols.rates import NO_RATES
from flowmon.flows.protocols.restarts import carries_on, find_restarts
from flowmon.flows.protocols.templates import (
    FIRST_DATA_SET,
    IPFIX_DEFINITIONS,
    IPFIX_OPTIONS,
    V9_DEFINITIONS,
    Template,
    TemplateReader,
)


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
        self.lenders: set[Stream] = set()  # whose next flows would end a loan of their templates

    def run(self) -> tuple[list[Binding], Ints]:
        batch, numbers = self.batch, list[int]()
        keys = (batch.stream[self.sets.owner] << 16 | self.sets.kind).tolist()
        for datagram, restarted in sorted(find_restarts(batch).items()):
            numbers += self.look_up(keys, len(numbers), int(self.sets.owner.searchsorted(datagram)))
            batch.streams[batch.stream[datagram]].since_restart = set() if restarted else None
            self.known.clear()
        numbers += self.look_up(keys, len(numbers), len(keys))
        return list(self.bindings), np.fromiter(numbers, np.int64, len(numbers))

    def look_up(self, keys: list[int], first: int, end: int) -> list[int]:
        known, visit = self.known.get, self.visit
        return [known(key) or visit(key, row) for row, key in enumerate(keys[first:end], first)]

    def visit(self, key: int, row: int) -> int:
        """Acts on a set that is not in the cache, and returns the number of its binding."""
        batch, (index, set_id) = self.batch, divmod(key, 1 << 16)
        stream, owner = batch.streams[index], batch.stream_exporter[index]
        exporter, tick = batch.exporters[owner], next(self.clock)
        stream.first_set = stream.first_set or tick
        if set_id < FIRST_DATA_SET:
            definitions = V9_DEFINITIONS if stream.protocol == V9 else IPFIX_DEFINITIONS
            if set_id in definitions:  # the others are reserved
                self.define(owner, stream, set_id, row)
            return 0

        template, port = self.template(exporter, stream, set_id, row)
        rates, settled = NO_RATES, True
        if template and template.options:
            settled = False
            if learn_options(batch, owner, stream, template, self.body(row)):
                self.known.clear()
        elif template and template.countable:
            stream.last_flow_set = tick
            rates, settled = rates_for(batch, exporter, stream, port)
            if not settled or stream in self.lenders:
                self.lenders.discard(stream)
                self.known.clear()  # so that the other port's next set is looked at again
        origin = Origin(index, set_id, rates, shared_rates(exporter, stream))
        number = self.bindings.setdefault(
            Binding(origin, template, port != stream.port), len(self.bindings) + 1
        )
        if settled:
            self.known[key] = number
        return number

    def template(
        self, exporter: Exporter, stream: Stream, set_id: int, row: int
    ) -> tuple[Template | None, int]:
        """The template to read a set with, if one can be trusted, and the port that sent it."""
        ports = exporter.templates.get((stream.protocol, stream.domain, set_id))
        if not ports:
            return None, stream.port
        port = ports.nearest(stream.port)
        if port == stream.port:
            trusted = stream.since_restart is None or set_id in stream.since_restart
        else:
            lender = exporter.streams.get(stream_key(port, stream.protocol, stream.domain))
            trusted = not stream.tcp and (not lender or self.may_borrow(stream, lender, set_id, row))
        return ports[port] if trusted else None, port

    def may_borrow(self, stream: Stream, lender: Stream, set_id: int, row: int) -> bool:
        """From a port that sends no flows itself, or from one whose place this one has taken."""
        if lender not in self.lenders:
            self.lenders.add(lender)
            self.known.clear()
        if lender.tcp or not (lender.since_restart is None or set_id in lender.since_restart):
            return False
        if not lender.last_flow_set:
            return True
        if stream.is_successor is None:
            stream.is_successor = carries_on(self.batch, int(self.sets.owner[row]))
        return stream.is_successor and lender.last_flow_set < stream.first_set

    def body(self, row: int) -> bytes:
        return self.batch.buffer.bytes(self.sets.start[row], self.sets.end[row])

    def define(self, owner: int, stream: Stream, set_id: int, row: int) -> None:
        batch, found = self.batch, self.reader.read(set_id, self.body(row))
        batch.templates[self.sets.owner[row]] += len(found.templates)
        if found.malformed:
            batch.broken[self.sets.owner[row]] = True
            batch.warn(owner, "bad_template")
        for template_id, template in found.templates:
            if template:
                self.store(owner, stream, template_id, template)
            elif not stream.tcp:
                continue  # RFC 7011, 8.4: withdrawals over UDP are ignored
            elif template_id < FIRST_DATA_SET:
                self.withdraw_all(owner, stream, options=template_id == IPFIX_OPTIONS)
            else:
                self.store(owner, stream, template_id, None)
        if found.too_wide:
            batch.refuse(owner, found.too_wide, f"{batch.limits.fields} fields in a template")
        for template_id, beginning in found.unusable:
            # The earlier template stays only if this may have been a repeat of it.
            ports = batch.exporters[owner].templates.get((stream.protocol, stream.domain, template_id))
            earlier = ports and ports[ports.nearest(stream.port)]
            if earlier and not (earlier.set_id == set_id and earlier.definition.startswith(beginning)):
                self.store(owner, stream, template_id, None)

    def store(self, owner: int, stream: Stream, template_id: int, template: Template | None) -> None:
        exporter, key = self.batch.exporters[owner], (stream.protocol, stream.domain, template_id)
        ports = exporter.templates.get(key) or ByPort()
        if not ports and not template:
            return
        if not exporter.templates.put(key, ports, self.batch.now):
            self.batch.refuse(owner, 1, f"{self.batch.limits.templates} templates")
            return
        if stream.since_restart is not None and template_id not in stream.since_restart:
            stream.since_restart.add(template_id)
            self.known.clear()
        if stream.port not in ports or ports[stream.port] is not template:
            self.known.clear()
            self.batch.learned = True
            exporter.note_template(template)
        elif len(ports) > 1:
            self.known.clear()  # a port that has none of its own follows the latest
        ports.set(stream.port, template)

    def withdraw_all(self, owner: int, stream: Stream, *, options: bool) -> None:
        templates = self.batch.exporters[owner].templates
        for key, ports in list(templates.items()) if self.batch.may_scan(owner, len(templates)) else ():
            template = ports.get(stream.port)
            if key[:2] == (stream.protocol, stream.domain) and template and template.options == options:
                self.store(owner, stream, key[2], None)
