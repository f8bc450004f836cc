"""The options of every command that talks to a collector."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from flowmon.api.client import CollectorClient

CollectorOption = Annotated[
    str | None,
    typer.Option("--collector", metavar="URL", help="The collector. [default: http://127.0.0.1:8470]"),
]
TokenFileOption = Annotated[
    Path | None,
    typer.Option("--token-file", metavar="FILE", help="Holds the token; or set FLOWMON_TOKEN."),
]
CaFileOption = Annotated[
    Path | None,
    typer.Option("--ca-file", metavar="FILE", help="The CA that signed the collector's certificate."),
]
CertFileOption = Annotated[
    Path | None,
    typer.Option("--cert-file", metavar="FILE", help="A client certificate to show the collector."),
]
KeyFileOption = Annotated[
    Path | None,
    typer.Option("--key-file", metavar="FILE", help="The client certificate's key, if it is kept apart."),
]


def connect(
    collector: str | None = None,
    token_file: Path | None = None,
    ca_file: Path | None = None,
    cert_file: Path | None = None,
    key_file: Path | None = None,
) -> "CollectorClient":
    """An option that was not given is taken from its `FLOWMON_*` variable."""
    from flowmon.api.client import DEFAULT_COLLECTOR, CollectorClient

    return CollectorClient(
        collector or os.environ.get("FLOWMON_COLLECTOR") or DEFAULT_COLLECTOR,
        token=os.environ.get("FLOWMON_TOKEN") or None,
        token_file=token_file or _path_in("FLOWMON_TOKEN_FILE"),
        ca_file=ca_file or _path_in("FLOWMON_CA_FILE"),
        cert_file=cert_file or _path_in("FLOWMON_CERT_FILE"),
        key_file=key_file or _path_in("FLOWMON_KEY_FILE"),
    )


def _path_in(variable: str) -> Path | None:
    return Path(text) if (text := os.environ.get(variable)) else None
