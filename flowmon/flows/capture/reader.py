"""Feeds a capture to the decoders, and says what was amiss."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from ipaddress import ip_network
from typing import IO

from flowmon.coverage import Coverage
from flowmon.flows.capture.links import ip_headers
from flowmon.flows.capture.pcap import CaptureError, CaptureFile
from flowmon.flows.capture.tcp import IpfixConnections
from flowmon.flows.capture.udp import ExportFilter
from flowmon.flows.protocols import Decoder, ExporterOptions, ExporterRecords
from flowmon.flows.records import Records

# Beyond this, a capture of many exporters would bury the result.
MAX_WARNINGS = 20
# With more packets than this for each export, which may come in fragments, a capture is of other traffic.
_PACKETS_FOR_AN_EXPORT = 20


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
    offers_packets: bool = False,
) -> Iterator[Records]:
    """The records of all exporters, each with the time at which its datagram was captured.

    `name_interfaces` is called at the end, with the names that the exporters announced and agree on.
    """
    names: dict[str, Mapping[int, str]] = {}
    warnings: dict[tuple[str, str], str] = {}
    coverage, has_records = Coverage(), False
    decoder = capture_decoder(options, sampling, fields)
    for decoded in decode_capture(stream, name, decoder, warn, offers_packets=offers_packets):
        coverage += decoded.coverage
        names[decoded.exporter] = decoded.interface_names
        for warning in decoded.warnings:
            if len(warnings) < MAX_WARNINGS:
                warnings.setdefault((decoded.exporter, warning.kind), warning.text)
        has_records = has_records or any(map(len, decoded.records))
        yield from decoded.records
    for (exporter, _), text in warnings.items():
        warn(f"{name}: {exporter} {text}")
    if faults := coverage.faults(period_seconds=0):
        warn(f"{name}: incomplete: " + "; ".join(faults))
    if options and options.direction != "both" and not has_records:
        warn(f"{name}: no record is left with --direction {options.direction}")
    if name_interfaces:
        name_interfaces(_agreed(names.values()))


def capture_decoder(options: ExporterOptions | None, sampling: bool, fields: frozenset[str]) -> Decoder:
    """One that gives every exporter the same options."""
    everyone = dict.fromkeys(map(ip_network, ("0.0.0.0/0", "::/0")), options or ExporterOptions())
    return Decoder(options=everyone, sampling=sampling, fields=fields)


def decode_capture(
    stream: IO[bytes],
    name: str,
    decoder: Decoder,
    warn: Callable[[str], None],
    *,
    offers_packets: bool = False,
) -> Iterator[ExporterRecords]:
    """Warns of what is wrong with the capture itself, but not of what is wrong with an exporter.

    If it `offers_packets`, it also warns when the exports are a small part of the capture.
    """
    file, udp, tcp = CaptureFile(stream, name), ExportFilter(), IpfixConnections()
    unknown_links: Counter[int] = Counter()
    packets, exports, now, found = 0, 0, 0.0, False
    for frames in file:
        packets, now = packets + len(frames.start), float(frames.time[-1])
        headers = ip_headers(frames, unknown_links)
        for datagrams in (udp.datagrams(*headers, frames.time), tcp.messages(*headers, frames.time)):
            yield from (decoded := decoder.decode(datagrams, now))
            exports += sum(each.coverage.datagrams for each in decoded)
            found = found or any(udp.incomplete or _is_export(each.coverage) for each in decoded)
    udp.finish()
    yield from decoder.decode(tcp.finish(), now)

    problems = list(_problems(file, unknown_links, udp, tcp, decoder))
    if packets and not found:
        cause = "; ".join(problems) or "it seems to hold other traffic"
        raise (CaptureError if udp.incomplete else NoExportsError)(
            f"{name}: no NetFlow, IPFIX or sFlow datagram could be read in its packets: {cause}"
        )
    if not packets:
        problems.append("the capture holds no packets")
    if offers_packets and packets > exports * _PACKETS_FOR_AN_EXPORT > 0:
        problems.append(
            f"only the flow exports were read, which are {exports:,} of its {packets:,} packets; "
            "--capture packets counts the packets themselves"
        )
    for problem in problems:
        warn(f"{name}: {problem}")


def _is_export(coverage: Coverage) -> bool:
    """Among millions of other datagrams, a few begin like an export. None of them goes on like one."""
    return bool(coverage.records) or coverage.datagrams > coverage.undecodable


def _agreed(tables: Iterable[Mapping[int, str]]) -> dict[int, str]:
    named = {item for table in tables for item in table.items()}
    uses = Counter(index for index, _ in named)
    return {index: name for index, name in sorted(named) if uses[index] == 1}


def _problems(
    file: CaptureFile, unknown_links: Counter[int], udp: ExportFilter, tcp: IpfixConnections, decoder: Decoder
) -> Iterator[str]:
    if file.unread:
        yield f"the file is cut short, and its last {file.unread:,} bytes make no whole packet"
    for link, count in unknown_links.most_common(MAX_WARNINGS):
        yield f"link type {link} is not supported (packets skipped: {count:,})"
    if udp.incomplete:
        yield (
            f"export datagrams captured only in part: {udp.incomplete:,}; capture whole packets "
            "(tcpdump -s 0), and filter by host, since a filter by port drops IP fragments"
        )
    if tcp.gaps:
        yield f"gaps in IPFIX over TCP, whose messages are lost: {tcp.gaps:,}; capture every packet, whole"
    if decoder.refused:
        yield f"too many exporters (datagrams skipped: {decoder.refused:,})"
