"""Where a template's records keep what is needed of them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flowmon.flows.protocols import elements as ie

VARIABLE = 65535  # RFC 7011, 7; some send it in version 9 too
LONG_LENGTH = 255  # in place of a variable length: the next two bytes hold it
MAX_PAIRS = 8  # address pairs that are looked at in one record


class Field(NamedTuple):
    """A field lies at an offset from a mark.

    Mark 0 is the start of the record. The content of the nth variable-length field lies between
    marks 2n - 1 and 2n.
    """

    mark: int
    offset: int
    width: int


class RecordLayout:
    """Compiled from (element, length) pairs. An enterprise's number stands above an element's 16 bits."""

    def __init__(self, specifiers: Sequence[tuple[int, int]], *, options: bool = False) -> None:
        self.options = options
        self.gaps = [0]  # the fixed bytes before, between and after the variable-length fields
        placed = []
        for element, width in specifiers:
            mark = 2 * len(self.gaps) - 2
            if width == VARIABLE:
                placed.append((element, Field(mark + 1, 0, width)))
                self.gaps.append(0)
            elif width:
                placed.append((element, Field(mark, self.gaps[-1], width)))
                self.gaps[-1] += width
        self.shortest = sum(self.gaps) + len(self.gaps) - 1

        first = dict(reversed(placed))
        numbers = {element: field for element, field in first.items() if field.width <= 8}
        counters = {element: field for element, field in first.items() if field.width != VARIABLE}
        counter = next((element for element in ie.COUNTERS if element in counters), None)
        self.pairs = _pairs(placed)
        self.forward = counters[counter] if counter else None
        self.reverse = counters.get(counter + ie.REVERSE) if counter else None
        if counter == ie.INITIATOR_OCTETS:
            self.reverse = counters.get(ie.RESPONDER_OCTETS, self.reverse)

        self.section_is_frame = ie.FRAME_SECTION in first
        self.section = first.get(ie.FRAME_SECTION) or first.get(ie.IP_SECTION)
        if self.section and ie.FRAME_SIZE in counters:
            self.pairs, self.forward, self.reverse = [], counters[ie.FRAME_SIZE], None
        elif self.pairs:
            self.section = None

        self.sampling = {element: numbers[element] for element in ie.RATES if element in numbers}
        self.announces_rates = options and bool(self.sampling)
        if sampler := numbers.get(ie.SAMPLER_ID) or numbers.get(ie.SELECTOR_ID):
            self.sampling[ie.SAMPLER_ID] = sampler
        self.interface = numbers.get(ie.INGRESS_INTERFACE)
        self.template_id = numbers.get(ie.TEMPLATE_ID)
        self.direction = numbers.get(ie.DIRECTION)
        self.connection = numbers.get(ie.CONNECTION)
        self.event = numbers.get(ie.FIREWALL_EVENT) or numbers.get(ie.ASA_EVENT)
        self.logs_events = bool(self.event) or ie.NAT_EVENT in first
        self.has_addresses = bool(self.pairs or self.section)
        self.countable = self.has_addresses and self.forward is not None and not options


def _pairs(placed: list[tuple[int, Field]]) -> list[tuple[Field, Field]]:
    """In template order, which puts a tunnel's outer header first (RFC 7011, 8)."""

    def each(element: int, width: int) -> Iterator[Field]:
        return (field for found, field in placed if found == element and field.width == width)

    ipv4 = zip(each(ie.SRC_IPV4, 4), each(ie.DST_IPV4, 4), strict=False)
    ipv6 = zip(each(ie.SRC_IPV6, 16), each(ie.DST_IPV6, 16), strict=False)
    # A translator between the families may have only one address of each.
    sources, destinations = (
        [*each(ie.SRC_IPV4, 4), *each(ie.SRC_IPV6, 16)],
        [*each(ie.DST_IPV4, 4), *each(ie.DST_IPV6, 16)],
    )
    return (sorted([*ipv4, *ipv6], key=min) or list(zip(sources, destinations, strict=False)))[:MAX_PAIRS]
