"""`flowmon sketch`: writes one sketch file."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from flowmon.atomic import write_atomically
from flowmon.cli.reading import FilesArgument, Reading, reads_files, warn
from flowmon.cli.sketching import (
    CodedOption,
    EpsilonOption,
    Ipv4PrefixOption,
    Ipv6PrefixOption,
    SchemeOptions,
    SeedOption,
    choose_scheme,
    coded_form,
    read_traffic,
)
from flowmon.cli.viewing import AsDatabaseOption, NetworksOption, ViewSettings, ViewsOption
from flowmon.errors import FlowmonError
from flowmon.flows.paths import expand
from flowmon.logs import printable
from flowmon.units import format_bytes


@reads_files()
def command(
    files: FilesArgument,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="OUT", help="The file to write; - is standard output.")
    ],
    seed: SeedOption = None,
    epsilon: EpsilonOption = None,
    ipv4_prefix: Ipv4PrefixOption = None,
    ipv6_prefix: Ipv6PrefixOption = None,
    coded: CodedOption = False,
    views: ViewsOption = "all",
    networks: NetworksOption = None,
    as_database: AsDatabaseOption = None,
    *,
    reading: Reading,
) -> None:
    """Write one sketch of all the traffic in flow or sketch files."""
    from flowmon.sketch import merge

    # A bad option is found before a long file is read.
    options = SchemeOptions(seed, epsilon, ipv4_prefix, ipv6_prefix)
    options.scheme()
    _check_output(output, expand(files))
    settings = ViewSettings.load(views, networks, as_database)

    traffic = read_traffic(files, reading, settings)
    scheme = choose_scheme(options, traffic.sketches, files)
    sketch = merge(traffic.parts(scheme), scheme)
    kept = {name: view for name, view in (sketch.views or {}).items() if name in settings.views}
    if settings.views and sketch.views is None:
        warn("the sketch has no views, because a sketch file that it adds up has none")
    sketch = replace(sketch, views=kept or None)
    if coded:
        sketch = coded_form(sketch, scheme)
    data = sketch.to_bytes()
    _write(output, data)
    form = "coded" if sketch.coded else "an exact table"
    summary = f"{format_bytes(sketch.total)} of traffic in {format_bytes(len(data))}, {form}"
    print(f"{printable(output)}: {summary}, scheme {sketch.fingerprint}", file=sys.stderr)


def _check_output(output: str, files: list[str]) -> None:
    if output == "-":
        if sys.stdout.isatty():
            raise FlowmonError("a sketch is binary: name a file with -o, or redirect standard output")
    elif Path(output).is_file() and any(file != "-" and Path(output).samefile(file) for file in files):
        raise FlowmonError(f"{printable(output)} is also an input, and would be lost: choose another -o")


def _write(output: str, data: bytes) -> None:
    path = Path(output)
    if output == "-":
        sys.stdout.buffer.write(data)
    elif path.exists() and not path.is_file():  # a device or a pipe is written to, never replaced
        path.write_bytes(data)
    else:
        write_atomically(path.resolve(), data)
