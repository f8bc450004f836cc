"""What `diff`, `sketch` and `top` share: the scheme's options, and files read as sketches of one scheme."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from flowmon.cli.reading import Reading
from flowmon.cli.viewing import ViewSettings
from flowmon.errors import FlowmonError
from flowmon.logs import printable

if TYPE_CHECKING:
    from flowmon.sketch import FlowTable, Scheme, Sketch
    from flowmon.sketch.views import View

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


@dataclass(frozen=True)
class Traffic:
    """What some files hold: the sketch files as they are, and all the flow files in one table."""

    sketches: list["Sketch"]
    table: "FlowTable | None"
    interface_names: dict[int, str]

    def parts(self, scheme: "Scheme | None" = None) -> list["Sketch"]:
        """The table is one more part. Given the scheme, its views are sampled as that scheme's others are."""
        if self.table is None:
            return self.sketches
        if scheme is not None:
            self.table.adopt(scheme)
        return [*self.sketches, self.table.sketch(coded=False, interface_names=self.interface_names)]

    def view(self, name: str, scheme: "Scheme | None" = None, *, sampled: bool = False) -> "View":
        """One view of it all. Flow files give every key, unless `sampled`."""
        from flowmon.sketch.views import ViewsSum, require_view

        total = ViewsSum()
        for sketch in self.sketches:
            if sketch.views is None and sketch.total:
                require_view(None, name)
            total.add(sketch.views or {}, [name])
        if self.table is not None:
            if scheme is not None:
                self.table.adopt(scheme)
            total.add(self.table.views(self.interface_names, sampled=sampled) or {}, [name])
        return require_view(total.views(), name)

    @property
    def seconds(self) -> int | None:
        """The time that it covers. Only an agent's sketches say."""
        periods = {sketch.period for sketch in self.sketches}
        if self.table is not None or None in periods:
            return None
        return sum(period.seconds for period in periods if period)

    def faults(self) -> list[str]:
        """An agent's part says how much of its period it saw."""
        if self.table is not None or len(self.sketches) > 1:
            return []
        [sketch] = self.sketches
        return sketch.coverage.faults(sketch.period.seconds) if sketch.period and sketch.coverage else []


def read_traffic(paths: Sequence[str], reading: Reading, settings: ViewSettings) -> Traffic:
    from flowmon.sketch import Sketch
    from flowmon.sketch.views import fields_for

    table, sketches, interface_names = settings.table(), [], dict[int, str]()
    for found in reading.inputs(
        paths, fields=fields_for(settings.views), name_interfaces=interface_names.update
    ):
        if isinstance(found, Sketch):
            sketches.append(found)
        else:
            table.add(found.src, found.dst, found.bytes, **found.fields())
    return Traffic(sketches, table if table.rows or not sketches else None, interface_names)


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
