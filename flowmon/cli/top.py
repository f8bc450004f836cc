"""`flowmon top`: the largest keys of a view, from files or from the collector."""

import json
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from flowmon.cli.connection import (
    CaFileOption,
    CertFileOption,
    CollectorOption,
    KeyFileOption,
    TokenFileOption,
    connect,
)
from flowmon.cli.moments import TimezoneOption, exact_selector, local_time, parse_zone
from flowmon.cli.reading import Reading, names_files, reads_files, warn
from flowmon.cli.report import JsonOption, columns, format_amount, key_heading
from flowmon.cli.sketching import read_traffic
from flowmon.cli.viewing import (
    AsDatabaseOption,
    MeasureOption,
    NetworksOption,
    ViewOption,
    ViewSettings,
    check_view_options,
)
from flowmon.errors import FlowmonError
from flowmon.logs import printable
from flowmon.units import format_rate

_MEASURES = ("bytes", "packets", "records")


@reads_files()
def command(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SELECTOR-OR-FILE...", help="Flow or sketch files, or one selector: edge1@now-1h..now"
        ),
    ],
    view: ViewOption = "src",
    measure: MeasureOption = "bytes",
    top: Annotated[int, typer.Option("--top", min=0, metavar="N", help="How many keys to list.")] = 10,
    as_json: JsonOption = False,
    networks: NetworksOption = None,
    as_database: AsDatabaseOption = None,
    zone_name: TimezoneOption = None,
    collector: CollectorOption = None,
    token_file: TokenFileOption = None,
    ca_file: CaFileOption = None,
    cert_file: CertFileOption = None,
    key_file: KeyFileOption = None,
    *,
    reading: Reading,
) -> None:
    """List the largest addresses, ASes, interfaces or services."""
    view = view or ""
    check_view_options(view, measure)
    zone = parse_zone(zone_name)
    if len(sources) == 1 and sources[0].replace("-", "").isalnum() and not names_files(sources[0]):
        raise FlowmonError(f"there is no file {sources[0]}: for a router, write {sources[0]}@latest")
    if not any("@" in source and not names_files(source) for source in sources):
        settings = ViewSettings.load([view], networks, as_database)
        result, seconds = _top_of_files(sources, reading, settings, measure, top)
        subject = ", ".join(sources)
    else:
        if len(sources) > 1:
            raise FlowmonError("give files, or one selector: it can name several routers, as in a,b@latest")
        if networks or as_database:
            raise FlowmonError("--networks and --as-database go with files: the collector has its own")
        params = {"of": exact_selector(sources[0], zone), "view": view, "measure": measure, "top": top}
        result = connect(collector, token_file, ca_file, cert_file, key_file).get("/api/v1/top", params)
        side = result["side"]
        seconds, span = side["seconds"], (local_time(side[end], zone) for end in ("start", "end"))
        subject = f"{','.join(side['routers'])}  {' to '.join(span)}"

    if as_json:
        print(json.dumps(result, indent=2))
        return
    print(f"{printable(subject)}\n\n{_table(result, seconds)}")
    for warning in result["warnings"]:
        warn(warning)


def _top_of_files(
    paths: Sequence[str], reading: Reading, settings: ViewSettings, measure: str, top: int
) -> tuple[dict[str, Any], int | None]:
    """The answer as the collector would give it, and the seconds that it covers if the files say."""
    traffic = read_traffic(paths, reading, settings)
    view = traffic.view(settings.views[0])
    result = {
        "view": view.name,
        "measure": measure,
        "rows": settings.named(view.name, view.top(measure, top)),
        "total": dict.fromkeys(_MEASURES) | view.totals,
        "warnings": traffic.faults(),
    }
    return result, traffic.seconds


def _table(result: Mapping[str, Any], seconds: int | None) -> str:
    measure, total = result["measure"], result["total"]
    measures = [name for name in _MEASURES if total[name] is not None]
    rated = [name for name in measures if seconds and name in ("bytes", "packets", measure)]

    def line(key: str, name: str | None, counts: Mapping[str, Any]) -> list[str]:
        low, high = counts[measure], counts.get(f"{measure}_high", counts[measure])
        return [
            printable(key),
            printable(name or ""),
            f"{low / total[measure]:.1%}" if total[measure] else "",
            *(format_amount(counts[each], each) for each in measures),
            *(format_rate(counts[each] / (seconds or 1), each) for each in rated),
            f"up to {format_amount(high, measure)}" if high > low else "",
        ]

    rates = ["Rate" if name == "bytes" else f"{name[:-1].title()} rate" for name in rated]
    heading = [key_heading(result["view"]), "Name", "Share", *map(str.title, measures), *rates, "Bound"]
    rows = [*(line(row["key"], row["name"], row) for row in result["rows"]), line("(total)", None, total)]
    return columns([heading, *rows], "<<" + ">" * (len(heading) - 3) + "<")
