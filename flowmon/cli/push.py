"""`flowmon push`: fills in a router's history from flow files."""

import os
from contextlib import closing
from typing import Annotated

import typer

from flowmon.api.names import check_name
from flowmon.cli import connection
from flowmon.cli.reading import FilesArgument, Reading, opened, progress_bar, reads_files, warn
from flowmon.cli.viewing import AsDatabaseOption, ViewSettings, ViewsOption
from flowmon.config.durations import parse_duration, parse_period
from flowmon.flows.paths import expand
from flowmon.logs import printable
from flowmon.times import parse_time


@reads_files(times=True)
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
    max_quiet: Annotated[
        str,
        typer.Option(metavar="DURATION", help="A longer silence in a file is left missing, as an outage."),
    ] = "15m",
    no_spread: Annotated[
        bool, typer.Option("--no-spread", help="Count all of a long flow in the period of its record's time.")
    ] = False,
    views: ViewsOption = "all",
    as_database: AsDatabaseOption = None,
    token_file: connection.TokenFileOption = None,
    ca_file: connection.CaFileOption = None,
    cert_file: connection.CertFileOption = None,
    key_file: connection.KeyFileOption = None,
    *,
    reading: Reading,
) -> None:
    """Fill in a router's history from flow files. Running it twice changes nothing."""
    from flowmon.backfill.push import Backfill

    options = reading.options(times=time is None)
    moment, quiet = None if time is None else parse_time(time), parse_duration(max_quiet)
    client = connection.connect(collector, token_file, ca_file, cert_file, key_file)
    seen = ViewSettings.load(views, None, as_database)
    backfill = Backfill(client, check_name(router), parse_period(period), warn, seen.views, seen.as_database)
    with closing(backfill):
        backfill.read(opened(files), options, moment, quiet)
        paths = {printable(path): path for path in expand(files) if os.path.isfile(path)}
        with progress_bar("Uploading", backfill.plan(paths, spread=not no_spread)) as advance:
            summary = backfill.upload(advance)
    print(summary)
