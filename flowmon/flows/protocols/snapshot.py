"""Templates and sampling rates as a JSON document that outlives the process."""

import json
import zlib
from typing import Any

from flowmon.errors import FlowmonError
from flowmon.flows.protocols.datagrams import pack_address
from flowmon.flows.protocols.exporters import AppliedRate, ByPort, Exporter
from flowmon.flows.protocols.rates import Rates
from flowmon.flows.protocols.senders import Senders
from flowmon.flows.protocols.templates import FIRST_DATA_SET, TemplateReader

VERSION = 1

# Restored entries count as long unheard, so that they never keep a live one out at a limit.
_LONG_AGO = float("-inf")


class SnapshotError(FlowmonError):
    """Saved templates and rates are damaged, or from a newer version."""


def write(senders: Senders) -> bytes:
    exporters = {exporter.name: _describe(exporter) for _, exporter in senders.exporters.items()}
    return json.dumps({"version": VERSION, "crc32": _checksum(exporters), "exporters": exporters}).encode()


def _checksum(exporters: object) -> int:
    return zlib.crc32(json.dumps(exporters).encode())


def _describe(exporter: Exporter) -> dict[str, list[Any]]:
    """Each row is a key, a source port and a value."""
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
    }


def read(saved: bytes, senders: Senders, reader: TemplateReader) -> None:
    try:
        document = json.loads(saved)
        if document["version"] != VERSION:
            raise SnapshotError(
                f"the saved templates have format {document['version']!r}, and this flowmon reads {VERSION}"
            )
        if document["crc32"] != _checksum(document["exporters"]):
            raise ValueError("wrong checksum")
        exporters = {pack_address(name): _parse(rows, reader) for name, rows in document["exporters"].items()}
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise SnapshotError(f"the saved templates are damaged: {error}") from error
    for address, tables in exporters.items():
        if isinstance(exporter := senders.admit(address, _LONG_AGO), Exporter):
            for name, table in tables.items():
                for key, ports in table.items():
                    getattr(exporter, name).put(key, ports, _LONG_AGO)
            known = (template for ports in tables["templates"].values() for template in ports.values())
            exporter.can_count = any(template and template.countable for template in known)


def _parse(rows: dict[str, list[Any]], reader: TemplateReader) -> dict[str, dict[Any, ByPort[Any]]]:
    def template(saved: list[Any] | None) -> object:
        return (
            saved
            and reader.read(saved[0], FIRST_DATA_SET.to_bytes(2) + bytes.fromhex(saved[1])).templates[0][1]
        )

    def rates(saved: list[Any]) -> Rates:
        return Rates({(scope[0], scope[1]): float(rate) for scope, rate in saved[1]}, float(saved[0]))

    tables: dict[str, dict[Any, ByPort[Any]]] = {}
    for name, parse in (("templates", template), ("rates", rates), ("applied", AppliedRate)):
        table = tables[name] = {}
        for key, port, value in rows[name]:
            table.setdefault(tuple(key), ByPort()).set(port, parse(value))
    return tables
