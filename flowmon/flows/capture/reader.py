"""Feeds a capture to the decoders, and says what was amiss."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from ipaddress import ip_network
from typing import IO

from flowmon.coverage import Coverage
from flowmon.flows.capture.pcap import CaptureError, CaptureFile
from flowmon.flows.capture.udp import ExportFilter
from flowmon.flows.protocols import Decoder, ExporterOptions
from flowmon.flows.records import Records

# Beyond this, a capture of many exporters would bury the result.
MAX_WARNINGS = 20


class NoExportsError(CaptureError):
    """A capture has packets, and none of them is a flow export."""


def read_capture(
    stream: IO[bytes],
    name: str,
    *,
    warn: Callable[[str], None],
    sampling: bool = True,
    fields: frozenset[str] = frozenset(),
    options: ExporterOptions | None = None,
    name_interfaces: Callable[[dict[int, str]], None] | None = None,
) -> Iterator[Records]:
    """The records of all exporters, each with the time at which its datagram was captured.

    `name_interfaces` is called at the end, with the names that the exporters announced and agree on.
    """
    everyone = dict.fromkeys(map(ip_network, ("0.0.0.0/0", "::/0")), options or ExporterOptions())
    decoder = Decoder(options=everyone, sampling=sampling, fields=fields)
    file, exports = CaptureFile(stream, name), ExportFilter()
    names: dict[str, Mapping[int, str]] = {}
    packets, coverage = 0, Coverage()
    warnings: dict[tuple[str, str], str] = {}
    for frames in file:
        packets += len(frames.start)
        for decoded in decoder.decode(exports.datagrams(frames), float(frames.time[-1])):
            coverage += decoded.coverage
            names[decoded.exporter] = decoded.interface_names
            for warning in decoded.warnings:
                if len(warnings) < MAX_WARNINGS:
                    warnings.setdefault((decoded.exporter, warning.kind), warning.text)
            yield from decoded.records
    exports.finish()

    problems = list(_problems(file, exports, decoder))
    if packets and not coverage.datagrams:
        hint = "to measure the captured traffic itself, export it with softflowd -r"
        cause = "; ".join(problems) or hint
        raise (CaptureError if exports.incomplete else NoExportsError)(
            f"{name}: no NetFlow, IPFIX or sFlow datagram could be read in its packets: {cause}"
        )
    if not packets:
        problems.append("the capture holds no packets")
    problems += [f"{exporter} {text}" for (exporter, _), text in warnings.items()]
    if faults := coverage.faults(period_seconds=0):
        problems.append("incomplete: " + "; ".join(faults))
    for problem in problems:
        warn(f"{name}: {problem}")
    if name_interfaces:
        name_interfaces(_agreed(names.values()))


def _agreed(tables: Iterable[Mapping[int, str]]) -> dict[int, str]:
    named = {item for table in tables for item in table.items()}
    uses = Counter(index for index, _ in named)
    return {index: name for index, name in sorted(named) if uses[index] == 1}


def _problems(file: CaptureFile, exports: ExportFilter, decoder: Decoder) -> Iterator[str]:
    if file.unread:
        yield f"the file is cut short, and its last {file.unread:,} bytes make no whole packet"
    for link, count in exports.unknown_links.most_common(MAX_WARNINGS):
        yield f"link type {link} is not supported (packets skipped: {count:,})"
    if exports.incomplete:
        yield (
            f"export datagrams captured only in part: {exports.incomplete:,}; capture whole packets "
            "(tcpdump -s 0), and filter by host, since a filter by port drops IP fragments"
        )
    if decoder.refused:
        yield f"too many exporters (datagrams skipped: {decoder.refused:,})"
