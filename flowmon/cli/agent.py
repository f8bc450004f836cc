"""`flowmon agent`"""

from pathlib import Path
from typing import Annotated

import typer

from flowmon.cli.connection import (
    CaFileOption,
    CertFileOption,
    CollectorOption,
    KeyFileOption,
    TokenFileOption,
)


def command(
    config: Annotated[Path | None, typer.Option("--config", metavar="FILE", help="Settings in YAML.")] = None,
    listen: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HOST:PORT",
            help="For flows over UDP and IPFIX over TCP; repeat for more. [default: :2055, :4739, :6343]",
        ),
    ] = None,
    forward: Annotated[
        list[str] | None,
        typer.Option(metavar="HOST:PORT", help="Also pass datagrams on, unchanged; repeat for more."),
    ] = None,
    collector: CollectorOption = None,
    router: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="One name for all that arrives. [default: each exporter's address]"
        ),
    ] = None,
    period: Annotated[
        str | None, typer.Option(metavar="DURATION", help="It must divide an hour. [default: 60s]")
    ] = None,
    views: Annotated[
        str | None,
        typer.Option(metavar="all|none|LIST", help="The views to keep beside the pairs. [default: all]"),
    ] = None,
    as_database: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An MMDB file, for records without AS numbers.")
    ] = None,
    no_spread: Annotated[
        bool,
        typer.Option("--no-spread", help="Count a long flow's record whole, in the period it arrives in."),
    ] = False,
    state_dir: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="For the spool and templates. [default: ~/.local/state/flowmon/agent]"
        ),
    ] = None,
    metrics_listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help="For /metrics and /healthz, or `off`. [default: 127.0.0.1:8471]"
        ),
    ] = None,
    stdin: Annotated[
        bool,
        typer.Option(
            "--stdin", help="Follow CSV or JSON records on standard input, as from goflow2 or pmacct."
        ),
    ] = False,
    columns: Annotated[
        str | None, typer.Option(metavar="SPEC", help="With --stdin: the columns, as for `flowmon pairs`.")
    ] = None,
    token_file: TokenFileOption = None,
    ca_file: CaFileOption = None,
    cert_file: CertFileOption = None,
    key_file: KeyFileOption = None,
    log_level: Annotated[
        str | None, typer.Option(metavar="LEVEL", help="debug, info, warning or error. [default: info]")
    ] = None,
) -> None:
    """Receive NetFlow, IPFIX and sFlow, and upload their sketches.

    Settings come from these flags, then FLOWMON_* variables, then the YAML file.
    """
    from flowmon.agent.daemon import run_agent
    from flowmon.agent.settings import AgentSettings
    from flowmon.config.loader import load_settings
    from flowmon.logs import set_up_logging

    flags = {
        "listen": ",".join(listen) if listen else None,
        "forward": ",".join(forward) if forward else None,
        "collector": collector,
        "router": router,
        "period": period,
        "views": views,
        "as_database": as_database,
        "spread": False if no_spread else None,
        "state_dir": state_dir,
        "metrics_listen": metrics_listen,
        "stdin": stdin or None,
        "columns": columns,
        "token_file": token_file,
        "ca_file": ca_file,
        "cert_file": cert_file,
        "key_file": key_file,
        "log_level": log_level,
    }
    settings = load_settings(AgentSettings, config, flags)
    set_up_logging(settings.log_level)
    run_agent(settings)
