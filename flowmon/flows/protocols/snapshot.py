"""What the decoder has learned, as a JSON document that outlives the process.

Format 2 adds to format 1: rates with longer scopes and selection sequences, interface names, relays,
and running totals.
"""

import base64
import json
import zlib
from typing import Any

import numpy as np

from flowmon.errors import FlowmonError
from flowmon.flows.protocols.counters import COUNTERS
from flowmon.flows.protocols.datagrams import pack_address
from flowmon.flows.protocols.exporters import AppliedRate, ByPort, Exporter
from flowmon.flows.protocols.memory import FlowMemory
from flowmon.flows.protocols.rates import Rates
from flowmon.flows.protocols.senders import Senders
from flowmon.flows.protocols.templates import FIRST_DATA_SET, TemplateReader

VERSION = 2

# Restored entries count as long unheard, so that they never keep a live one out at a limit.
_LONG_AGO = float("-inf")


class SnapshotError(FlowmonError):
    """Saved templates and rates are damaged, or from a newer version."""


def write(senders: Senders, totals: FlowMemory) -> bytes:
    exporters = {exporter.name: _describe(exporter) for _, exporter in senders.exporters.items()}
    packed = totals.entries().astype("<u8").tobytes()
    document = {"version": VERSION, "crc32": _checksum(exporters, packed), "exporters": exporters}
    return json.dumps(document | {"totals": base64.b64encode(packed).decode()}).encode()


def _checksum(exporters: object, totals: bytes) -> int:
    return zlib.crc32(totals, zlib.crc32(json.dumps(exporters).encode()))


def _describe(exporter: Exporter) -> dict[str, Any]:
    """In the first three, each row is a key, a source port and a value."""
    return {
        "templates": [
            [key, port, template and [template.set_id, template.definition.hex()]]
            for key, ports in exporter.templates.items()
            for port, template in ports.items()
        ],
        "rates": [
            [key, port, [rates.announced, list(rates.table.items())]]
            for key, ports in exporter.rates.items()
            for port, rates in ports.items()
        ],
        "applied": [
            [key, port, applied.rate]
            for key, ports in exporter.applied.items()
            for port, applied in ports.items()
        ],
        "interfaces": list(exporter.interface_names.items()),
        "relay": exporter.sflow_agents.several,
    }


def read(saved: bytes, senders: Senders, reader: TemplateReader, totals: FlowMemory) -> None:
    try:
        document = json.loads(saved)
        if document["version"] not in range(1, VERSION + 1):
            raise SnapshotError(
                f"the saved templates have format {document['version']!r}, "
                f"and this flowmon reads up to {VERSION}"
            )
        packed = base64.b64decode(document.get("totals", ""))
        if document["crc32"] != _checksum(document["exporters"], packed):
            raise ValueError("wrong checksum")
        entries = np.frombuffer(packed, "<u8").reshape(-1, 2 + len(COUNTERS))
        exporters = {
            pack_address(name): (
                _parse(rows, reader),
                dict(rows.get("interfaces", ())),
                bool(rows.get("relay")),
            )
            for name, rows in document["exporters"].items()
        }
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise SnapshotError(f"the saved templates are damaged: {error}") from error
    totals.restore(entries)
    for address, (tables, interface_names, relay) in exporters.items():
        if isinstance(exporter := senders.admit(address, _LONG_AGO), Exporter):
            for name, table in tables.items():
                for key, ports in table.items():
                    getattr(exporter, name).put(key, ports, _LONG_AGO)
            for ports in tables["templates"].values():
                for template in ports.values():
                    exporter.note_template(template)
            exporter.interface_names, exporter.sflow_agents.several = interface_names, relay


def _parse(rows: dict[str, list[Any]], reader: TemplateReader) -> dict[str, dict[Any, ByPort[Any]]]:
    def template(saved: list[Any] | None) -> object:
        return (
            saved
            and reader.read(saved[0], FIRST_DATA_SET.to_bytes(2) + bytes.fromhex(saved[1])).templates[0][1]
        )

    def rates(saved: list[Any]) -> Rates:
        table = {
            tuple(scope): tuple(rate) if isinstance(rate, list) else float(rate) for scope, rate in saved[1]
        }
        return Rates(table, float(saved[0]))

    tables: dict[str, dict[Any, ByPort[Any]]] = {}
    for name, parse in (("templates", template), ("rates", rates), ("applied", AppliedRate)):
        table = tables[name] = {}
        for key, port, value in rows[name]:
            table.setdefault(tuple(key), ByPort()).set(port, parse(value))
    return tables
