"""`flowmon query`: asks the collector for one comparison."""

from collections.abc import Mapping
from datetime import tzinfo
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
from flowmon.cli.report import GroupOption, JsonOption, NormalizeOption, TopOption, report
from flowmon.cli.viewing import MeasureOption, ViewOption, check_view_options


def command(
    a: Annotated[str, typer.Argument(metavar="A", help="ROUTERS@TIME or ROUTERS@FROM..TO: edge1@latest-1d")],
    b: Annotated[str, typer.Argument(metavar="B", help="The same: edge1,edge2@19:30..20:00")],
    as_json: JsonOption = False,
    top: TopOption = 10,
    view: ViewOption = None,
    measure: MeasureOption = "bytes",
    group: GroupOption = None,
    normalize: NormalizeOption = False,
    mean_of: Annotated[
        int, typer.Option("--mean-of", min=1, metavar="N", help="A is N periods; compare B with their mean.")
    ] = 1,
    timezone: TimezoneOption = None,
    collector: CollectorOption = None,
    token_file: TokenFileOption = None,
    ca_file: CaFileOption = None,
    cert_file: CertFileOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Ask the collector what changed from A to B."""
    check_view_options(view, measure)
    zone = parse_zone(timezone)
    params: dict[str, object] = {
        "a": exact_selector(a, zone),
        "b": exact_selector(b, zone),
        "top": top,
        "normalize": str(normalize).lower(),
        "mean_of": mean_of,
    }
    if group is not None:
        params["group"] = group
    if view is not None:
        params |= {"view": view, "measure": measure}
    result = connect(collector, token_file, ca_file, cert_file, key_file).get("/api/v1/diff", params)
    sides = _describe(result["a"], zone), _describe(result["b"], zone)
    # A collector of the first release gives no seconds.
    seconds = result["a"].get("seconds", 0) / mean_of, result["b"].get("seconds")
    report(result, sides, as_json=as_json, top=top, seconds=seconds)


def _describe(side: Mapping[str, Any], zone: tzinfo | None) -> str:
    return (
        f"{','.join(side['routers'])}  {local_time(side['start'], zone)} to {local_time(side['end'], zone)}"
    )
