"""Sampling rates: how records state them, and the table of those that options data announced."""

import struct
from collections.abc import Mapping

from flowmon.flows.protocols import elements as ie
from flowmon.flows.protocols.layout import RecordLayout
from flowmon.flows.protocols.optiondata import option_records
from flowmon.flows.protocols.options import MAX_RATE

# What a rate is announced for: (element, value) of a sampler, interface or template, or the domain.
Scope = tuple[int, int]
DOMAIN: Scope = (0, 0)


def stated_rate(values: Mapping[int, int]) -> float | None:
    """The rate in one record's fields, given by element."""
    rate: float = values.get(ie.SAMPLING_INTERVAL) or values.get(ie.SAMPLER_RANDOM_INTERVAL) or 0
    if not rate and (size := values.get(ie.SAMPLING_SIZE)):
        rate = values.get(ie.SAMPLING_POPULATION, 0) / size
    if not rate and ie.PACKET_SPACE in values and (interval := values.get(ie.PACKET_INTERVAL)):
        rate = (interval + values[ie.PACKET_SPACE]) / interval
    if not rate and (bits := values.get(ie.SAMPLING_PROBABILITY)):
        # No probability in eight bytes has its top four all zero, so the value tells the width.
        (probability,) = struct.unpack("!d" if bits >> 32 else "!f", bits.to_bytes(8 if bits >> 32 else 4))
        rate = float(f"{1 / probability:.7g}") if probability else 0
    return float(rate) if 1 <= rate <= MAX_RATE else None


class Rates:
    """What one exporting process has announced. A change makes a new one: earlier records keep the old."""

    def __init__(self, table: dict[Scope, float], announced: float = 0.0) -> None:
        self.table = table  # oldest first
        self.announced = announced
        by_interface = {rate for scope, rate in table.items() if scope[0] == ie.INGRESS_INTERFACE}
        self.differ_by_interface = len(by_interface) > 1
        self.sampled = any(rate > 1 for rate in table.values())
        # Exporters name an interface or a template as the scope even of a rate that holds for all.
        general = [rate for scope, rate in table.items() if scope[0] != ie.SAMPLER_ID]
        self._otherwise = table.get(DOMAIN, general[-1] if general else None)

    def find(self, sampler: int | None, interface: int | None, template_id: int) -> float | None:
        table = self.table
        return (
            (sampler is not None and table.get((ie.SAMPLER_ID, sampler)))
            or (interface is not None and table.get((ie.INGRESS_INTERFACE, interface)))
            or table.get((ie.TEMPLATE_ID, template_id), self._otherwise)
        )


def announcements(layout: RecordLayout, body: bytes) -> dict[Scope, float]:
    """The rates in one set of options data."""
    found = {}
    sampling = {element: field for element in ie.RATES if (field := layout.find(element))}
    scopes = {
        ie.SAMPLER_ID: layout.find(ie.SAMPLER_ID, ie.SELECTOR_ID),
        ie.INGRESS_INTERFACE: layout.find(ie.INGRESS_INTERFACE),
        ie.TEMPLATE_ID: layout.find(ie.TEMPLATE_ID),
    }
    scope = next(((element, field) for element, field in scopes.items() if field), None)
    for record in option_records(layout, body):
        if rate := stated_rate({element: record.number(f) for element, f in sampling.items()}):
            found[(scope[0], record.number(scope[1])) if scope else DOMAIN] = rate
    return found
