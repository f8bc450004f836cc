"""Describes an exporter for `flowmon inspect`: what it sends, what was lost, and what to change."""

from collections.abc import Iterator
from typing import Any

from flowmon.flows.protocols.exporters import Exporter
from flowmon.flows.protocols.headers import IPFIX, SFLOW, V5, V9
from flowmon.flows.records import VIEW_FIELDS

# Seconds. A record may pass a timeout of one minute by some, since exporters look for due flows in rounds.
LONG_TIMEOUT = 120

_PROTOCOLS = {V5: "NetFlow v5", V9: "NetFlow v9", IPFIX: "IPFIX", SFLOW: "sFlow v5"}
_FIELD_OF_VIEW = {
    **dict.fromkeys(("src", "dst", "src_net", "dst_net")),  # addresses are all that these need
    **{name: name for name in ("src_as", "dst_as", "in_if", "out_if")},
    "service": "proto",
}
_ADVICE = {
    "packets": "export a packet counter (element 2), to see floods of small packets",
    "proto": "export the protocol (element 4), for the view by service",
    "src_port": "export both ports (elements 7 and 11), to tell services apart",
    "dst_port": "export both ports (elements 7 and 11), to tell services apart",
    "in_if": "export the input interface (element 10), for the view by in_if",
    "out_if": "export the output interface (element 14), for the view by out_if",
    **dict.fromkeys(
        ("src_as", "dst_as"),
        "export AS numbers (elements 16 and 17, or sFlow's gateway record), or configure an MMDB file, "
        "for the views by AS",
    ),
}


def describe(exporter: Exporter) -> dict[str, Any]:
    """Plain values, ready for JSON. docs/exporters.md lists the keys."""
    seen = exporter.observed
    streams = [stream for _, stream in exporter.streams.items()]
    protocols = sorted({_PROTOCOLS[s.protocol] + " over TCP" * s.tcp for s in streams})
    fields = [name for name in (*VIEW_FIELDS, "duration") if name in seen.offered]
    usable = {name for name in fields if seen.filled.get(name, True)}
    views = [view for view, name in _FIELD_OF_VIEW.items() if name is None or name in usable]
    current = [
        kind for kind in seen.warnings if kind in exporter.hinted or seen.is_recent(kind, exporter.heard)
    ]
    advice = [f"it {seen.warnings[kind].text}" for kind in current]
    if seen.offered:
        advice += dict.fromkeys(_advice(exporter, usable, has_flows=protocols != [_PROTOCOLS[SFLOW]]))
    elif not advice:
        advice.append("it has sent no flows so far; check that an interface has a monitor or a sampler")
    return {
        "exporter": exporter.name,
        "sender": exporter.sender,
        "protocols": protocols,
        "datagrams": seen.datagrams,
        "records": seen.records,
        "fields": fields,
        "always_empty": [name for name in fields if name not in usable],
        "interface_names": len(exporter.interface_names),
        "sampling": [
            {"rate": rate, "source": source}
            for rate, source in seen.rates
            if source != "unknown" or "unknown_rate" in current
        ],
        "active_timeout": seen.active_timeout,
        "longest_record": seen.longest / 1000 if seen.longest else None,
        "losses": {name: count for name, count in seen.faults.items() if count},
        "views": views if seen.offered else [],
        "advice": advice,
    }


def _advice(exporter: Exporter, usable: set[str], *, has_flows: bool) -> Iterator[str]:
    seen = exporter.observed
    if seen.is_recent("missed", exporter.heard):
        yield "datagrams were lost on the way; check the path, and any rate limit on exports"
    if max(seen.active_timeout or 0, seen.longest / 1000) > LONG_TIMEOUT:
        yield "set its active timeout to 60 seconds or less, or changes in long flows are seen late"
    if has_flows and "duration" not in usable:
        yield "export each flow's start and end (elements 152 and 153), or long flows make false drift"
    yield from (text for name, text in _ADVICE.items() if name not in usable)
    if usable & {"in_if", "out_if"} and not exporter.interface_names:
        yield "to see interfaces by name, export its interface table or name them in the collector's settings"
