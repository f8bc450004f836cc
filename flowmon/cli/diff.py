"""`flowmon diff`: compares two files, with no daemon."""

from typing import TYPE_CHECKING, Annotated

import typer

from flowmon.cli.reading import ColumnsBOption, Reading, reads_files
from flowmon.cli.report import GroupOption, JsonOption, NormalizeOption, TopOption, report
from flowmon.cli.sketching import (
    CodedOption,
    EpsilonOption,
    Ipv4PrefixOption,
    Ipv6PrefixOption,
    SchemeOptions,
    SeedOption,
    choose_scheme,
    coded_form,
    read_sketches,
)
from flowmon.errors import FlowmonError

if TYPE_CHECKING:
    from flowmon.sketch import Sketch


@reads_files()
def command(
    a: Annotated[
        str,
        typer.Argument(metavar="A", help="A file, folder or pattern; - is standard input."),
    ],
    b: Annotated[str, typer.Argument(metavar="B", help="Another. A change is B minus A.")],
    as_json: JsonOption = False,
    top: TopOption = 10,
    group: GroupOption = None,
    normalize: NormalizeOption = False,
    seed: SeedOption = None,
    epsilon: EpsilonOption = None,
    ipv4_prefix: Ipv4PrefixOption = None,
    ipv6_prefix: Ipv6PrefixOption = None,
    coded: CodedOption = False,
    columns_b: ColumnsBOption = None,
    *,
    reading: Reading,
) -> None:
    """Compare two flow or sketch files. Two flow files compare exactly, unless --coded is given."""
    from flowmon.sketch import compare, merge
    from flowmon.sketch.groups import Grouping

    # A bad option is found before a long file is read.
    if a == b == "-":
        raise FlowmonError("standard input (-) can be read only once")
    options = SchemeOptions(seed, epsilon, ipv4_prefix, ipv6_prefix)
    options.scheme()
    if group is not None:
        Grouping.parse(group)

    parts = read_sketches([a], reading), read_sketches([b], reading.with_columns(columns_b))
    scheme = choose_scheme(options, [*parts[0], *parts[1]], (a, b))
    sides = [side[0] if len(side) == 1 else merge(side, scheme) for side in parts]
    warnings = _warnings(*sides)
    if coded:
        sides = [coded_form(merge([side], scheme), scheme) for side in sides]
    result = compare(sides[0], sides[1], scheme, top=top, group=group, normalize=normalize).as_dict()
    result["warnings"] += warnings
    report(result, (a, b), as_json=as_json, top=top, has_seed=scheme is not None)


def _warnings(a: "Sketch", b: "Sketch") -> list[str]:
    """An agent's parts say how much of their period they saw."""
    warnings = [
        f"side {name} is incomplete: {fault}"
        for name, side in (("a", a), ("b", b))
        if side.period and side.coverage
        for fault in side.coverage.faults(side.period.seconds)
    ]
    if a.period and b.period and a.period.seconds != b.period.seconds:
        warnings.append(f"the sides are of unequal length: {a.period.seconds} s and {b.period.seconds} s")
    return warnings
