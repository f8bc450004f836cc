"""`flowmon events`: finds events in flow files, or lists the collector's."""

import json
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flowmon.cli import connection
from flowmon.cli.moments import exact_time, local_time, parse_zone
from flowmon.cli.reading import Reading, reads_files, warn
from flowmon.cli.report import JsonOption
from flowmon.cli.viewing import ViewSettings
from flowmon.errors import FlowmonError
from flowmon.logs import printable
from flowmon.times import parse_time

if TYPE_CHECKING:
    from flowmon.collector.queries.selectors import Moment
    from flowmon.events import Settings
    from flowmon.events.observation import NameOf
    from flowmon.flows.records import Records


@reads_files(times=True)
def command(
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE...]", help="One router's flow files. Without any, the collector is asked."
        ),
    ] = None,
    as_json: JsonOption = False,
    router: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this router's events. With files, its name.")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Leave out events that had ended by then.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Leave out events that start then or later.")
    ] = None,
    only_open: Annotated[bool, typer.Option("--open", help="Only events that are still going on.")] = False,
    period: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="With files: the length of a period. [default: 60s]"),
    ] = None,
    sensitivity: Annotated[
        float | None, typer.Option(metavar="N", help="With files: 2 halves every learned limit. [default: 1]")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="With files: a collector's configuration, for `events` and names."),
    ] = None,
    collector: connection.CollectorOption = None,
    token_file: connection.TokenFileOption = None,
    ca_file: connection.CaFileOption = None,
    cert_file: connection.CertFileOption = None,
    key_file: connection.KeyFileOption = None,
    *,
    reading: Reading,
) -> None:
    """Say what happened, since when, and whether it still goes on."""
    zone = parse_zone(reading.timezone)
    start, end = (text and exact_time(text, zone) for text in (start, end))
    if files:
        if collector:
            raise FlowmonError("give files or --collector, not both")
        first, last = _moment(start), _moment(end)
        found, latest = _in_files(files, reading, router or "files", period or "60s", sensitivity, config)
        since = first.resolve(time.time(), latest) if first else 0
        until = last.resolve(time.time(), latest) if last else float("inf")
        events = [
            event
            for event in found
            if parse_time(event["start"]) < until
            and (event["end"] is None or (not only_open and parse_time(event["end"]) > since))
        ]
    else:
        if period or config or sensitivity is not None:
            raise FlowmonError(
                "--period, --sensitivity and --config are for files; the collector has its own"
            )
        client = connection.connect(collector, token_file, ca_file, cert_file, key_file)
        events = list(client.events(router, start=start, end=end, open=only_open or None))
    events.sort(key=lambda event: (event["start"], event["detected"]))
    if as_json:
        print(json.dumps({"events": events}, indent=2))
    else:
        print("\n".join(_lines(events, zone, with_router=not files)) or "No events.")


def _moment(text: str | None) -> "Moment | None":
    """Reads a time as the collector would, `now-1h` and `latest` included."""
    if not text:
        return None
    from flowmon.collector.queries.selectors import parse_moment

    return parse_moment(text)


def _in_files(
    paths: Sequence[str],
    reading: Reading,
    router: str,
    period: str,
    sensitivity: float | None,
    config: Path | None,
) -> tuple[list[dict[str, Any]], int]:
    """The events, and the start of the files' last period."""
    from flowmon.backfill.events import FileEvents
    from flowmon.config.durations import parse_period
    from flowmon.events import Detector, Settings
    from flowmon.events.periods import PeriodSums
    from flowmon.sketch.views import service_name

    seconds = parse_period(period)
    settings, views, configured = (
        _configured(config, router) if config else (Settings(), ViewSettings(), None)
    )
    if sensitivity is not None:
        try:
            settings = replace(settings, sensitivity=sensitivity)
        except ValueError as error:
            raise FlowmonError(f"--{error}") from None
    interfaces: dict[int, str] = {}  # as a capture's exporter names them

    def name_of(view: str, key: str) -> str | None:
        if configured and (name := configured(view, key)):
            return name
        if view.endswith("_if") and key.isdecimal():
            return interfaces.get(int(key))
        return service_name(key) if view == "service" else None

    batches, sums = (
        _records(paths, reading, interfaces),
        PeriodSums(seconds, views.networks, views.as_database),
    )
    finder = FileEvents(seconds, warn)
    found = finder.find(batches, sums, Detector(router, settings), name_of)
    return [event.as_dict() for event in found], finder.newest


def _configured(config: Path, router: str) -> tuple["Settings", ViewSettings, "NameOf"]:
    """What a collector with this configuration would use for the router."""
    from flowmon.collector.names import Names
    from flowmon.collector.settings import CollectorSettings
    from flowmon.config.loader import load_settings
    from flowmon.sketch.views import Networks

    loaded = load_settings(CollectorSettings, config, environ={})
    views = replace(ViewSettings.load("all", None, loaded.as_database), networks=Networks(loaded.networks))
    return loaded.events.of(loaded.with_groups([router])), views, partial(Names(loaded).of, router)


def _records(paths: Sequence[str], reading: Reading, interfaces: dict[int, str]) -> Iterator["Records"]:
    from flowmon.flows.records import ALL_FIELDS, Records

    for found in reading.inputs(paths, fields=ALL_FIELDS, times=True, name_interfaces=interfaces.update):
        if not isinstance(found, Records):
            raise FlowmonError("events are found in flow files: a sketch file holds only one period's sums")
        yield found


def _lines(events: Sequence[Mapping[str, Any]], zone: tzinfo | None, *, with_router: bool) -> Iterator[str]:
    for event in events:
        lasted = (
            "still open"
            if event["end"] is None
            else _span(parse_time(event["end"]) - parse_time(event["start"]))
        )
        cells = local_time(event["start"], zone), *[event["router"]] * with_router, event["kind"], lasted
        yield printable("  ".join(cells))
        yield f"    {printable(event['summary'])}."
        yield f"    {printable(event['reason'])}"


def _span(seconds: int) -> str:
    hours, minutes = divmod(seconds // 60, 60)
    if hours:
        return f"{hours} h {minutes} min" if minutes else f"{hours} h"
    return f"{minutes} min" if seconds % 60 == 0 or minutes >= 10 else f"{seconds} s"
