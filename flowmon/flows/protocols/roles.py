"""Which of a template's fields are a flow's addresses, counters, keys and times."""

from functools import cached_property
from typing import NamedTuple

from flowmon.flows.protocols import elements as ie
from flowmon.flows.protocols.layout import VARIABLE, Field, RecordLayout
from flowmon.flows.protocols.options import ExporterOptions
from flowmon.flows.protocols.parameters import PARAMETERS
from flowmon.flows.protocols.times import find_times

MAX_PAIRS = 8  # address pairs that are looked at in one record


class ByteCounter(NamedTuple):
    """The elements that go with one that counts bytes. A reply's may also be these plus `REVERSE`."""

    packets: int
    reply_bytes: int = 0
    reply_packets: int = 0
    running_total: bool = False  # since the flow began, and not since its last record


# Best first.
COUNTERS = {
    ie.OCTETS: ByteCounter(ie.PACKETS),
    ie.CLIENT_OCTETS: ByteCounter(ie.INITIATOR_PACKETS, ie.SERVER_OCTETS, ie.RESPONDER_PACKETS),
    ie.INITIATOR_OCTETS: ByteCounter(ie.INITIATOR_PACKETS, ie.RESPONDER_OCTETS, ie.RESPONDER_PACKETS),
    ie.LAYER2_OCTETS: ByteCounter(ie.LAYER2_FRAMES),
    ie.POST_OCTETS: ByteCounter(ie.POST_PACKETS),
    ie.POST_LAYER2_OCTETS: ByteCounter(ie.POST_PACKETS),
    ie.TOTAL_OCTETS: ByteCounter(ie.TOTAL_PACKETS, running_total=True),
    ie.LAYER2_TOTAL_OCTETS: ByteCounter(ie.LAYER2_TOTAL_FRAMES, running_total=True),
    ie.POST_TOTAL_OCTETS: ByteCounter(ie.POST_TOTAL_PACKETS, running_total=True),
    ie.POST_LAYER2_TOTAL_OCTETS: ByteCounter(ie.POST_TOTAL_PACKETS, running_total=True),
}
_WITH_REPLY = ByteCounter(ie.PACKETS, ie.POST_OCTETS, ie.POST_PACKETS)  # for `out_bytes: reply`

# The columns that views are keyed by: each one's elements, best first, and its width in `Records`.
KEYS = {
    "proto": ((ie.PROTOCOL,), 1),
    "src_port": ((ie.SRC_PORT, ie.CLIENT_PORT, ie.TCP_SRC_PORT, ie.UDP_SRC_PORT), 2),
    "dst_port": ((ie.DST_PORT, ie.SERVER_PORT, ie.TCP_DST_PORT, ie.UDP_DST_PORT), 2),
    "in_if": ((ie.INGRESS_INTERFACE, ie.INGRESS_PORT), 4),
    "out_if": ((ie.EGRESS_INTERFACE, ie.EGRESS_PORT), 4),
    "src_as": ((ie.SRC_AS,), 4),
    "dst_as": ((ie.DST_AS,), 4),
}
TRANSPORT = frozenset({"proto", "src_port", "dst_port"})


class Roles:
    """The fields that a template's records are read from, under one exporter's options."""

    def __init__(self, layout: RecordLayout, options: ExporterOptions) -> None:
        self.layout, self.options = layout, options
        inner = options.tunnels == "inner"
        self.pairs = _pairs(layout, ie.SRC_IPV4, ie.DST_IPV4, ie.SRC_IPV6, ie.DST_IPV6)
        self.client_and_server = not self.pairs
        self.pairs = self.pairs or _pairs(
            layout, ie.CLIENT_IPV4, ie.SERVER_IPV4, ie.CLIENT_IPV6, ie.SERVER_IPV6
        )
        self.pairs = (self.pairs[::-1] if inner else self.pairs)[:MAX_PAIRS]
        self.counter = self._best_counter()
        self.counters = self._counters()  # by name: bytes, packets, reply_bytes, reply_packets

        self.section_is_frame = ie.FRAME_SECTION in layout.fields
        self.section = layout.find(ie.FRAME_SECTION, ie.IP_SECTION, widest=VARIABLE)
        if self.section and (size := layout.find(ie.FRAME_SIZE, widest=VARIABLE - 1)):
            self.pairs, self.counter, self.counters = [], ie.FRAME_SIZE, {"bytes": size}
        elif self.pairs:
            self.section = None
        self.running_total = self.counter in COUNTERS and COUNTERS[self.counter].running_total

        self.keys = {
            name: field
            for name, (elements, _) in KEYS.items()
            if (field := layout.find(*elements, last=inner and name in TRANSPORT))
        }
        # Some send the ports of TCP and of UDP side by side, and fill in one of the two.
        self.udp_ports = {
            name: field
            for name, element in (("src_port", ie.UDP_SRC_PORT), ("dst_port", ie.UDP_DST_PORT))
            if (field := layout.find(element))
        }
        translated = layout.each(ie.NAT_DST_IPV4, 4) + layout.each(ie.ASA_NAT_DST_IPV4, 4)
        self.translated = translated[:1] + layout.each(ie.NAT_DST_IPV6, 16)[:1]  # destinations behind NAT
        self.translated_port = layout.find(ie.NAT_DST_PORT, ie.ASA_NAT_DST_PORT)
        unused = self.counter == ie.OCTETS and "reply_bytes" not in self.counters
        self.unused_out_bytes = layout.find(ie.POST_OCTETS) if unused else None
        self.times = find_times(layout)

        self.sampling = {element: field for element in PARAMETERS if (field := layout.find(element))}
        if sampler := layout.find(ie.SAMPLER_ID, ie.SELECTOR_ID):
            self.sampling[ie.SAMPLER_ID] = sampler
        if sequence := layout.find(ie.SELECTION_SEQUENCE):
            self.sampling[ie.SELECTION_SEQUENCE] = sequence

        states = {
            "direction": layout.find(ie.DIRECTION),
            "connection": layout.find(ie.CONNECTION),
            "event": layout.find(ie.FIREWALL_EVENT, ie.ASA_EVENT),
            "end_reason": layout.find(ie.END_REASON) if self.running_total else None,
        }
        self.states = {name: field for name, field in states.items() if field}
        self.logs_events = "event" in self.states or ie.NAT_EVENT in layout.fields
        self.has_addresses = bool(self.pairs or self.section)
        self.countable = self.has_addresses and bool(self.counters)

    @cached_property
    def offered(self) -> set[str]:
        """The columns of `Records` that these records can fill."""
        names = {"bytes", *self.keys, *(TRANSPORT if self.section else ())}
        if "packets" in self.counters or self.counter == ie.FRAME_SIZE:
            names.add("packets")
        return names | {"duration"} if self.times else names

    def _best_counter(self) -> int:
        present = [element for element in COUNTERS if self.layout.find(element, widest=VARIABLE - 1)]
        if self.client_and_server:  # element 1 would not say which of the two sent the bytes
            present.sort(key=lambda element: not COUNTERS[element].reply_bytes)
        return present[0] if present else 0

    def _counters(self) -> dict[str, Field]:
        if not self.counter:
            return {}
        counter = COUNTERS[self.counter]
        if self.counter == ie.OCTETS and self.options.out_bytes == "reply":
            counter = _WITH_REPLY
        plain = ie.TOTAL_PACKETS if counter.running_total else ie.PACKETS
        elements = {
            "bytes": [self.counter],
            "reply_bytes": [counter.reply_bytes, self.counter + ie.REVERSE],
            # Beside a client's and a server's bytes, the plain counter holds the packets of both.
            "packets": [counter.packets, 0 if COUNTERS[self.counter].reply_bytes else plain],
            "reply_packets": [counter.reply_packets, counter.packets + ie.REVERSE, plain + ie.REVERSE],
        }
        return {
            name: field
            for name, choices in elements.items()
            if (field := self.layout.find(*filter(None, choices), widest=VARIABLE - 1))
        }


def _pairs(layout: RecordLayout, src4: int, dst4: int, src6: int, dst6: int) -> list[tuple[Field, Field]]:
    """In template order, which puts a tunnel's outer header first (RFC 7011, 8)."""
    sources = layout.each(src4, 4), layout.each(src6, 16)
    destinations = layout.each(dst4, 4), layout.each(dst6, 16)
    ipv4, ipv6 = (zip(src, dst, strict=False) for src, dst in zip(sources, destinations, strict=True))
    # A translator between the families may have only one address of each.
    mixed = zip(sources[0] + sources[1], destinations[0] + destinations[1], strict=False)
    return sorted([*ipv4, *ipv6], key=min) or list(mixed)
