"""The sampling rates that options data announces, and what each of them holds for."""

from collections import defaultdict
from math import prod

from flowmon.flows.protocols import elements as ie
from flowmon.flows.protocols.layout import Field
from flowmon.flows.protocols.optiondata import OptionRecord, option_records
from flowmon.flows.protocols.options import MAX_RATE
from flowmon.flows.protocols.parameters import NOT_UNDERSTOOD, PARAMETERS, is_filter, stated_rate
from flowmon.flows.protocols.templates import Template

# What a rate is announced for: (element, value) of a sampler, selection sequence, interface or template,
# or one of the two below. Further numbers keep apart announcements that may disagree.
Scope = tuple[int, ...]
DOMAIN: Scope = (0, 0)
SYSTEM_SAMPLER: Scope = (-1, 0)  # any sampler that was announced for the whole system
Table = dict[Scope, float | tuple[int, ...]]  # a rate, or the samplers of a selection sequence

ALL_DOMAINS = -1  # in place of a domain: what holds beyond the one in which it was announced

_SYSTEM = frozenset({ie.EXPORTING_PROCESS, ie.EXPORTER_IPV4, ie.EXPORTER_IPV6})
_SAMPLERS = frozenset({ie.SAMPLER_ID, ie.SELECTOR_ID, ie.SELECTION_SEQUENCE})
_MAX_SELECTORS = 8  # in one sequence


class Rates:
    """What one exporting process has announced. A change makes a new one: earlier records keep the old."""

    def __init__(self, table: Table, announced: float = 0.0) -> None:
        self.table = table  # oldest first
        self.announced = announced
        self.rates = rates = _resolved(table)
        self.differ_by_interface = len({r for s, r in rates.items() if s[0] == ie.INGRESS_INTERFACE}) > 1
        self.sampled = any(rate != 1 for rate in rates.values())
        # Exporters name an interface or a template as the scope even of a rate that holds for all.
        general = [
            rate for scope, rate in rates.items() if scope[0] in (ie.INGRESS_INTERFACE, ie.TEMPLATE_ID)
        ]
        self._otherwise = rates.get(DOMAIN, general[-1] if general else None)

    def general(self, interface: int | None, template_id: int) -> float | None:
        """The rate of records whose sampler, if they name one, was not announced."""
        if interface is not None and (ie.INGRESS_INTERFACE, interface) in self.rates:
            return self.rates[ie.INGRESS_INTERFACE, interface]
        return self.rates.get((ie.TEMPLATE_ID, template_id), self._otherwise)


def _resolved(table: Table) -> dict[Scope, float]:
    """One rate for each (element, value). A packet passes each sampler of a sequence in turn."""
    rates: dict[Scope, float] = {}
    for scope, value in sorted(table.items(), key=lambda item: isinstance(item[1], tuple)):
        if isinstance(value, tuple):
            value = prod(rates.get((ie.SAMPLER_ID, sampler), NOT_UNDERSTOOD) for sampler in value)
        usable = rates.get(scope[:2], value) == value <= MAX_RATE
        rates[scope[:2]] = value if usable else NOT_UNDERSTOOD
    return rates


NO_RATES = Rates({})


def announcements(template: Template, body: bytes, sent_in: int) -> dict[int, Table]:
    """The rates in one set of options data that came in the domain `sent_in`, by the domain they hold for."""
    found: defaultdict[int, Table] = defaultdict(dict)
    parameters = {element: field for element in PARAMETERS if (field := template.find(element))}
    named_domain = template.find(ie.DOMAIN_ID, widest=4)
    system = not template.scope.isdisjoint(_SYSTEM) and template.scope <= _SYSTEM | _SAMPLERS
    # IOS XE announces its samplers in a domain of their own, in IPFIX with only the sampler as the scope.
    shared = not named_domain and (system or not template.scope.isdisjoint(_SAMPLERS))
    for record in option_records(template, body):
        domain = (named_domain and record.number(named_domain)) or sent_in
        table = _announced_by(template, record, parameters)
        if system:
            table |= {(*SYSTEM_SAMPLER, s[1]): rate for s, rate in table.items() if s[0] == ie.SAMPLER_ID}
        found[domain] |= table
        if shared:
            found[ALL_DOMAINS] |= {(*scope, domain): rate for scope, rate in table.items()}
    return {domain: table for domain, table in found.items() if table}


def _announced_by(template: Template, record: OptionRecord, parameters: dict[int, Field]) -> Table:
    values = {element: record.number(field) for element, field in parameters.items()}
    rate, table = stated_rate(values), Table()
    scopes = {
        ie.SAMPLER_ID: template.find(ie.SAMPLER_ID, ie.SELECTOR_ID),
        ie.SELECTION_SEQUENCE: (sequence := template.find(ie.SELECTION_SEQUENCE)),
        ie.INGRESS_INTERFACE: template.find(ie.INGRESS_INTERFACE),
        ie.TEMPLATE_ID: template.find(ie.TEMPLATE_ID),
    }
    scope = next(((element, record.number(field)) for element, field in scopes.items() if field), DOMAIN)
    if rate is not None:
        table[scope] = rate
    elif scope[0] == ie.SAMPLER_ID and is_filter(values):
        table[scope] = 1.0
    if sequence and (selectors := [f for f in template.fields.get(ie.SELECTOR_ID, ()) if f.width <= 8]):
        samplers = tuple(map(record.number, selectors[:_MAX_SELECTORS]))
        table[ie.SELECTION_SEQUENCE, record.number(sequence)] = samplers
    return table
