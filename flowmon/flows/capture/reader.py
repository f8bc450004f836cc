"""Feeds a capture to the decoders, and says what was amiss."""

from collections.abc import Callable, Iterator
from typing import IO

from flowmon.coverage import Coverage
from flowmon.flows.capture.pcap import CaptureError, CaptureFile
from flowmon.flows.capture.udp import ExportFilter
from flowmon.flows.protocols import Decoder
from flowmon.flows.records import Records

# Beyond this, a capture of many exporters would bury the result.
MAX_WARNINGS = 20


def read_capture(
    stream: IO[bytes], name: str, *, warn: Callable[[str], None], sampling: bool = True
) -> Iterator[Records]:
    """The records of all exporters, each with the time at which its datagram was captured."""
    file, exports, decoder = CaptureFile(stream, name), ExportFilter(), Decoder(sampling=sampling)
    packets, coverage = 0, Coverage()
    warnings: dict[tuple[str, str], str] = {}
    for frames in file:
        packets += len(frames.start)
        for decoded in decoder.decode(exports.datagrams(frames), float(frames.time[-1])):
            coverage += decoded.coverage
            for warning in decoded.warnings:
                if len(warnings) < MAX_WARNINGS:
                    warnings.setdefault((decoded.exporter, warning.kind), warning.text)
            yield from decoded.records
    exports.finish()

    problems = list(_problems(file, exports, decoder))
    if packets and not coverage.datagrams:
        hint = "to measure the captured traffic itself, export it with softflowd -r"
        cause = "; ".join(problems) or hint
        raise CaptureError(
            f"{name}: no NetFlow, IPFIX or sFlow datagram could be read in its packets: {cause}"
        )
    if not packets:
        problems.append("the capture holds no packets")
    problems += [f"{exporter} {text}" for (exporter, _), text in warnings.items()]
    if faults := coverage.faults(period_seconds=0):
        problems.append("incomplete: " + "; ".join(faults))
    for problem in problems:
        warn(f"{name}: {problem}")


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
