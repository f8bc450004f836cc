"""What `diff` and `sketch` share: the scheme's options, and files read as sketches of one scheme."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from flowmon.cli.reading import Reading
from flowmon.errors import FlowmonError
from flowmon.logs import printable

if TYPE_CHECKING:
    from flowmon.sketch import Scheme, Sketch

# So that files made anywhere compare. Anyone can build traffic that this seed does not see.
PUBLISHED_SEED = "flowmon"

SeedOption = Annotated[
    str | None,
    typer.Option(
        "--seed",
        metavar="TEXT",
        envvar="FLOWMON_SEED",
        help="Any text, or a collector's seed in 32 hex digits. [default: a published one]",
    ),
]
EpsilonOption = Annotated[
    float | None,
    typer.Option("--epsilon", metavar="E", help="The relative error, from 0.01 to 0.25. [default: 0.05]"),
]
Ipv4PrefixOption = Annotated[
    int | None, typer.Option("--ipv4-prefix", metavar="N", help="Cut IPv4 addresses to /N. [default: 32]")
]
Ipv6PrefixOption = Annotated[
    int | None, typer.Option("--ipv6-prefix", metavar="N", help="Cut IPv6 addresses to /N. [default: 128]")
]
CodedOption = Annotated[bool, typer.Option("--coded", help="Use the coded form even where a table would do.")]

_Setting = TypeVar("_Setting")


@dataclass(frozen=True)
class SchemeOptions:
    """None where the option was not given: it is then taken from the sketch files, if there are any."""

    seed: str | None
    epsilon: float | None
    ipv4_prefix: int | None
    ipv6_prefix: int | None

    def scheme(self, like: "Sketch | None" = None) -> "Scheme":
        from flowmon.sketch import Scheme

        usual = like or Scheme.from_text(PUBLISHED_SEED)
        return Scheme.from_text(
            _given(self.seed, PUBLISHED_SEED),
            _given(self.epsilon, usual.epsilon or 0),
            _given(self.ipv4_prefix, usual.ipv4_prefix),
            _given(self.ipv6_prefix, usual.ipv6_prefix),
        )


def _given(option: _Setting | None, otherwise: _Setting) -> _Setting:
    return otherwise if option is None else option


def read_sketches(paths: Sequence[str], reading: Reading) -> list["Sketch"]:
    """The sketch files as they are, and all the flow files as one table of no scheme."""
    from flowmon.sketch import FlowTable, Sketch

    table, sketches = FlowTable(), []
    for found in reading.inputs(paths):
        if isinstance(found, Sketch):
            sketches.append(found)
        else:
            table.add(found.src, found.dst, found.bytes)
    return [*sketches, table.sketch()] if len(table) or not sketches else sketches


def choose_scheme(
    options: SchemeOptions, sketches: Sequence["Sketch"], paths: Sequence[str]
) -> "Scheme | None":
    """None if the sketch files have a seed of their own that was not given. Much can be done without it."""
    stamped = next((sketch for sketch in sketches if sketch.fingerprint), None)
    scheme = options.scheme(stamped)
    if stamped is None or stamped.fingerprint == scheme.fingerprint:
        return scheme
    if options.seed is None and scheme == SchemeOptions(None, None, None, None).scheme(stamped):
        return None
    raise FlowmonError(
        f"{printable(', '.join(paths))}: a sketch here was made under another scheme, {stamped.fingerprint} "
        f"(epsilon {stamped.epsilon}, prefixes /{stamped.ipv4_prefix} and /{stamped.ipv6_prefix}), and the "
        f"options give {scheme.fingerprint}: pass the --seed that it was made with, and no other setting"
    )


def coded_form(sketch: "Sketch", scheme: "Scheme | None") -> "Sketch":
    if sketch.coded:
        return sketch
    if scheme is None:
        raise FlowmonError("--coded needs the seed of the sketch files' scheme: pass it with --seed")
    return sketch.under(scheme, coded=True)
