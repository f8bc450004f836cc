"""`flowmon push`: fills in a router's history from flow files."""

from contextlib import closing
from datetime import UTC, tzinfo
from typing import Annotated

import typer

from flowmon.api.names import check_name
from flowmon.cli import connection
from flowmon.cli.reading import ColumnsOption, FilesArgument, NoSamplingOption, opened, progress_bar, warn
from flowmon.config.durations import parse_duration, parse_period
from flowmon.errors import FlowmonError
from flowmon.times import parse_time


def command(
    files: FilesArgument,
    router: Annotated[str, typer.Option(metavar="NAME", help="The router that the files are from.")],
    collector: connection.CollectorOption = None,
    period: Annotated[str, typer.Option(metavar="DURATION", help="As in the router's agent.")] = "60s",
    time: Annotated[
        str | None,
        typer.Option(
            "--time", metavar="TIME", help="Put all records in the period of this time, whatever theirs."
        ),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE", help="Of times written without one, such as Europe/Berlin. [default: UTC]"
        ),
    ] = None,
    time_format: Annotated[
        str | None, typer.Option(metavar="FORMAT", help="How times are written, such as '%d/%m/%Y %H:%M:%S'.")
    ] = None,
    max_quiet: Annotated[
        str,
        typer.Option(metavar="DURATION", help="A longer silence in a file is left missing, as an outage."),
    ] = "15m",
    no_sampling: NoSamplingOption = False,
    columns: ColumnsOption = None,
    token_file: connection.TokenFileOption = None,
    ca_file: connection.CaFileOption = None,
    cert_file: connection.CertFileOption = None,
    key_file: connection.KeyFileOption = None,
) -> None:
    """Fill in a router's history from flow files. Running it twice changes nothing."""
    from flowmon.backfill.push import Backfill
    from flowmon.flows.files import ReadOptions

    options = ReadOptions(not no_sampling, columns, time is None, _zone(timezone), time_format)
    moment, quiet = None if time is None else parse_time(time), parse_duration(max_quiet)
    client = connection.connect(collector, token_file, ca_file, cert_file, key_file)
    with closing(Backfill(client, check_name(router), parse_period(period), warn)) as backfill:
        backfill.read(opened(files), options, moment, quiet)
        with progress_bar("Uploading", backfill.parts) as advance:
            summary = backfill.upload(advance)
    print(summary)


def _zone(name: str | None) -> tzinfo | None:
    from zoneinfo import ZoneInfo

    if name is None:
        return None
    try:
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise FlowmonError(f"--timezone takes a zone's name, such as Europe/Berlin, not {name!r}") from None
