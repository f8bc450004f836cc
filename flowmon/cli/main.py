"""The entry point: registers the commands, and turns bad input into one message."""

import os
import sys
from typing import Annotated

import typer

from flowmon.cli import (
    agent,
    collector,
    demo,
    diff,
    events,
    inspect,
    notify,
    pairs,
    push,
    query,
    scheme,
    sketch,
    store,
    top,
)
from flowmon.errors import FlowmonError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for module in (demo, agent, collector, notify, events, query, top, push, diff, sketch, pairs, inspect):
    app.command(module.__name__.rpartition(".")[2])(module.command)
app.add_typer(scheme.app, name="scheme")
app.add_typer(store.app, name="store")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"flowmon {version('flowmon')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """What changed in your network's traffic: how many bytes, and which addresses."""


def main() -> None:
    # flowmon does no linear algebra, and an idle BLAS thread for each core costs start-up time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="flowmon")
    except FlowmonError as error:
        sys.exit(f"flowmon: {error}")
    except OSError as error:
        subject = f"{error.filename}: " if error.filename else ""
        sys.exit(f"flowmon: {subject}{error.strerror or error}")
