"""`flowmon inspect`: what each exporter sends, what is lost, and what to change."""

import json
import os
import re
import shutil
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

import typer

from flowmon.cli.reading import Reading, opened, reads_files, warn
from flowmon.errors import FlowmonError
from flowmon.logs import printable

DEFAULT_AGENT = "http://127.0.0.1:8471"
MAX_ANSWER = 2**26  # bytes
TIMEOUT = 10  # seconds

_AGENT = re.compile(r"https?://.+|[^/\\]+:\d{1,5}")
_RATE_SOURCES = {
    "records": "1 in {}, stated in its records",
    "options": "1 in {}, announced in options data",
    "default_rate": "1 in {}, from default_rate",
    "override_rate": "1 in {}, from override_rate",
    "none": "none announced",
    "unknown": "at an unknown rate",
}
_LABEL_WIDTH = 14

Report = Mapping[str, Any]


@reads_files(only_exports=True)
def command(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="CAPTURE|AGENT",
            help=f"Captures of exports, or an agent's metrics_listen address. [default: {DEFAULT_AGENT}]",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
    *,
    reading: Reading,
) -> None:
    """Say what each exporter sends, what is lost, and what to change. Run it when figures look wrong."""
    sources = sources or [DEFAULT_AGENT]
    if len(sources) == 1 and _AGENT.fullmatch(sources[0]) and not os.path.exists(sources[0]):
        if reading != Reading():
            raise FlowmonError("an agent reads with its own settings; these flags are for captures")
        report = _ask_agent(sources[0] if "://" in sources[0] else f"http://{sources[0]}")
    else:
        report = _read_captures(sources, reading)
    print(json.dumps(report, indent=2) if as_json else "\n\n".join(_paragraphs(report)))


def _read_captures(paths: Sequence[str], reading: Reading) -> Report:
    from flowmon.flows.capture import capture_decoder, decode_capture, is_capture
    from flowmon.flows.files import unpacked
    from flowmon.flows.records import ALL_FIELDS

    options = reading.options()
    decoder = capture_decoder(options.exporter, options.sampling, ALL_FIELDS)
    for name, file in opened(paths):
        head, content = unpacked(file, name)
        if not is_capture(head):
            raise FlowmonError(f"{name}: inspect reads pcap or pcapng; for a flow file, try `flowmon pairs`")
        for _ in decode_capture(content, name, decoder, warn):
            pass  # the decoder keeps what the report needs
    return {"exporters": decoder.report()}


def _ask_agent(url: str) -> Report:
    from http.client import HTTPException
    from urllib.request import ProxyHandler, build_opener

    try:
        opener = build_opener(ProxyHandler({}))  # an agent is near, and no proxy would reach it
        with opener.open(url.rstrip("/").removesuffix("/metrics") + "/inspect", timeout=TIMEOUT) as response:
            report: Report = json.loads(response.read(MAX_ANSWER))
        list(_paragraphs(report))
    except (OSError, HTTPException, ValueError, LookupError, TypeError, AttributeError) as error:
        cause = (
            getattr(error, "reason", error) if isinstance(error, OSError) else "the answer is not a report"
        )
        raise FlowmonError(
            f"no report from an agent at {printable(url)}: {printable(str(cause))}. "
            "Give the address in its metrics_listen, or a capture of exports"
        ) from None
    return report


def _paragraphs(report: Report) -> Iterator[str]:
    width = min(shutil.get_terminal_size((110, 0)).columns, 110)
    for exporter in report["exporters"]:
        lines = [printable(_title(exporter))]
        for label, text in _rows(exporter):
            first, rest = f"  {label}".ljust(_LABEL_WIDTH), " " * (_LABEL_WIDTH + 2)
            lines += textwrap.wrap(
                printable(text), width, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
            )
        yield "\n".join(lines)
    if not report["exporters"]:
        yield "No exporter has been heard. Check where it sends to, any firewall on the way, and `allow`."
    if dropped := report.get("dropped"):
        yield f"The kernel dropped {dropped:,} datagrams. Raise receive_buffer, or give the agent more CPU."
    if refused := report.get("refused"):
        yield f"{_counted(refused, 'datagram')} counted for no exporter. The agent's log names the senders."


def _title(exporter: Report) -> str:
    title: str = exporter["exporter"]
    if exporter["sender"] != title:
        title += f", through {exporter['sender']}"
    if exporter.get("router", exporter["exporter"]) != exporter["exporter"]:
        title += f" (router {exporter['router']})"
    return title


def _rows(exporter: Report) -> Iterator[tuple[str, str]]:
    from flowmon.coverage import Coverage

    yield "Protocol", ", ".join(exporter["protocols"])
    yield (
        "Received",
        f"{_counted(exporter['records'], 'record')} in {_counted(exporter['datagrams'], 'datagram')}",
    )
    if exporter["views"]:
        fields = [
            name + " (always empty)" * (name in exporter["always_empty"]) for name in exporter["fields"]
        ]
        yield "Fields", ", ".join(["src", "dst", "bytes", *fields])
        rates = (
            _RATE_SOURCES[rate["source"]].format(f"{rate['rate']:,.10g}") for rate in exporter["sampling"]
        )
        yield "Sampling", "; ".join(rates) or "not applied"
    if timeout := "; ".join(_timeouts(exporter)):
        yield "Timeout", timeout
    if exporter["interface_names"]:
        yield "Interfaces", f"{exporter['interface_names']:,} named"
    yield "Losses", "; ".join(Coverage(**exporter["losses"]).faults(0)) or "none"
    yield "Views", ", ".join(exporter["views"]) or "none, since no flow could be read"
    for number, advice in enumerate(exporter["advice"]):
        yield "" if number else "To change", f"- {advice}"
    if not exporter["advice"]:
        yield "To change", "nothing"


def _timeouts(exporter: Report) -> Iterator[str]:
    if exporter["active_timeout"]:
        yield f"{exporter['active_timeout']:,} s, as announced"
    if exporter["longest_record"]:
        yield f"its longest record covers {exporter['longest_record']:,.1f} s"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
