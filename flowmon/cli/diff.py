"""`flowmon diff`: compares two files, with no daemon."""

from typing import Annotated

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
    Traffic,
    choose_scheme,
    coded_form,
    read_traffic,
)
from flowmon.cli.viewing import (
    AsDatabaseOption,
    MeasureOption,
    NetworksOption,
    ViewOption,
    ViewSettings,
    check_view_options,
)
from flowmon.errors import FlowmonError


@reads_files()
def command(
    a: Annotated[
        str,
        typer.Argument(metavar="A", help="A file, folder or pattern; - is standard input."),
    ],
    b: Annotated[str, typer.Argument(metavar="B", help="Another. A change is B minus A.")],
    as_json: JsonOption = False,
    top: TopOption = 10,
    view: ViewOption = None,
    measure: MeasureOption = "bytes",
    group: GroupOption = None,
    normalize: NormalizeOption = False,
    seed: SeedOption = None,
    epsilon: EpsilonOption = None,
    ipv4_prefix: Ipv4PrefixOption = None,
    ipv6_prefix: Ipv6PrefixOption = None,
    coded: CodedOption = False,
    columns_b: ColumnsBOption = None,
    networks: NetworksOption = None,
    as_database: AsDatabaseOption = None,
    *,
    reading: Reading,
) -> None:
    """Compare two flow or sketch files. Two flow files compare exactly, unless --coded is given."""
    from flowmon.sketch import compare, merge
    from flowmon.sketch.groups import Grouping
    from flowmon.sketch.views import compare_views

    # A bad option is found before a long file is read.
    if a == b == "-":
        raise FlowmonError("standard input (-) can be read only once")
    options = SchemeOptions(seed, epsilon, ipv4_prefix, ipv6_prefix)
    options.scheme()
    check_view_options(view, measure)
    if view and group:
        raise FlowmonError("--group sums pairs, and does not go with --view: try --view src_net or dst_net")
    views = [view] if view else Grouping.parse(group).views if group is not None else ()
    settings = ViewSettings.load(views, networks, as_database)

    sides = read_traffic([a], reading, settings), read_traffic([b], reading.with_columns(columns_b), settings)
    scheme = choose_scheme(options, [*sides[0].sketches, *sides[1].sketches], (a, b))
    if view:
        view_a, view_b = (side.view(view, scheme, sampled=coded) for side in sides)
        result = compare_views(view_a, view_b, measure=measure, top=top, normalize=normalize).as_dict()
        result["movers"] = settings.named(view, result["movers"])
    else:
        sketches = [
            parts[0] if len(parts) == 1 else merge(parts, scheme) for parts in map(Traffic.parts, sides)
        ]
        if coded:
            sketches = [coded_form(merge([sketch], scheme), scheme) for sketch in sketches]
        result = compare(
            sketches[0], sketches[1], scheme, top=top, group=group, normalize=normalize
        ).as_dict()
    result["warnings"] += _warnings(*sides)
    seconds = sides[0].seconds, sides[1].seconds
    report(result, (a, b), as_json=as_json, top=top, has_seed=scheme is not None, seconds=seconds)


def _warnings(a: Traffic, b: Traffic) -> list[str]:
    warnings = [
        f"side {name} is incomplete: {fault}"
        for name, side in (("a", a), ("b", b))
        for fault in side.faults()
    ]
    if a.seconds and b.seconds and a.seconds != b.seconds:
        warnings.append(f"the sides are of unequal length: {a.seconds} s and {b.seconds} s")
    return warnings
