"""Comparing two sides: picks the estimator, and turns its findings into a result."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from flowmon.sketch import estimators
from flowmon.sketch.errors import InputError
from flowmon.sketch.exact import PairTable
from flowmon.sketch.findings import Changes, Findings
from flowmon.sketch.groups import Grouping, find_groups
from flowmon.sketch.keys import Prefixes
from flowmon.sketch.ladder import MAX_PARTS
from flowmon.sketch.results import Comparison, Mover
from flowmon.sketch.scheme import Scheme
from flowmon.sketch.sides import Weighing
from flowmon.sketch.sketch import Sketch, each_sketch
from flowmon.sketch.sums import Accumulator, CodedSum, SideViews
from flowmon.sketch.views import View, Views, compare_views, require_view
from flowmon.sketch.views.catalog import check_view
from flowmon.sketch.views.networks import within_prefix

_FEW_NAMES = "over more than {:,} parts only the largest movers can be named"
_ROUGH_GROUPS = (
    "groups may have changed by more than is shown: "
    "over several periods, traffic that only moved between a group's own pairs can be missed"
)
_NO_VIEWS = (
    "could not tell which addresses changed, beyond any that are listed: these periods have no views. "
    "Compare single periods to see more"
)


def compare(
    a: Sketch | Iterable[Sketch],
    b: Sketch | Iterable[Sketch],
    scheme: Scheme | None = None,
    *,
    top: int = 10,
    group: str | None = None,
    normalize: bool = False,
    mean_of: int = 1,
    view: str | None = None,
    measure: str = "bytes",
    src: str | None = None,
    dst: str | None = None,
    group_views: tuple[Views | None, Views | None] | None = None,
) -> Comparison:
    """How traffic changed from `a` to `b`. A side is one sketch, or several that are added up.

    Naming the pairs of coded sketches takes their `scheme`. `top` is how many movers and groups to list, and
    `group` is `src`, `dst`, `src/24` and so on. `normalize` scales both sides to the mean of their totals, to
    compare the mix of traffic alone. With `mean_of=N`, `a` is N periods and `b` is compared with their mean.

    With a `view`, its keys are compared in place of pairs, in any `measure`. Pair movers can be held to
    the prefixes `src` and `dst`. `group_views` are each side's views, if the sketches lack theirs.
    """
    if top < 0 or mean_of < 1:
        raise InputError(f"top must be 0 or more and mean_of 1 or more, not {top} and {mean_of}")
    if view is not None:
        if group or src or dst:
            raise InputError(
                "group, src and dst go with pairs, not with a view: try the view src_net or dst_net"
            )
        view_a, view_b = _view_of(a, view), _view_of(b, view)
        return compare_views(view_a, view_b, measure=measure, top=top, normalize=normalize, mean_of=mean_of)
    if measure != "bytes":
        raise InputError(f"pairs are counted in bytes alone: give a view to compare {measure}")
    grouping = None if group is None else Grouping.parse(group)
    views_a, views_b = (SideViews(grouping.views if grouping else ()) for _ in "ab")
    accumulator = Accumulator(scheme)
    side_a = accumulator.add_up(views_a.passing(each_sketch(a)))
    side_b = accumulator.add_up(views_b.passing(each_sketch(b)))
    weighing = Weighing.of(side_a.total, side_b.total, normalize=normalize, mean_of=mean_of)
    weights = weighing.weight_a, weighing.weight_b

    summed = False
    if isinstance(side_a, PairTable) and isinstance(side_b, PairTable):
        findings = estimators.between_tables(side_a, side_b, *weights, naming=top > 0)
    else:
        sum_a, sum_b = accumulator.as_coded(side_a), accumulator.as_coded(side_b)
        summed = normalize or max(mean_of, sum_a.parts, sum_b.parts) > 1
        if normalize:
            shapes = sum_b.form.scaled(weights[1]) - sum_a.form.scaled(weights[0])
            findings = estimators.between_sums(shapes, None, weighing.both, scheme)
        elif summed:
            findings = _against_mean(sum_a, sum_b, mean_of, scheme)
        else:
            findings = estimators.between_parts(sum_a, sum_b, scheme, naming=top > 0)

    findings, prefixes = weighing.clipped(findings), accumulator.scheme_id.prefixes
    comparison = weighing.comparison(findings, warnings=findings.warnings)
    movers = findings.movers if findings.exact else findings.movers.within(comparison.gained, comparison.lost)
    comparison = replace(comparison, movers=_largest(_between(movers, src, dst, prefixes), top, prefixes))
    if grouping is None:
        return comparison
    grouping, rough = grouping.within(prefixes), summed and not findings.exact
    sides = group_views or (views_a.views(), views_b.views())
    from_views = grouping.proven_by_views(*sides, weighing) if rough else []
    groups = find_groups(findings, grouping, top, comparison, from_views, summed=summed)
    warnings = (
        (*findings.warnings, _ROUGH_GROUPS if from_views else _NO_VIEWS) if rough else findings.warnings
    )
    unexplained = max(comparison.l1 - sum(found.l1 for found in groups), 0)
    return replace(comparison, groups=groups, unexplained=unexplained, warnings=warnings)


def _view_of(side: Sketch | Iterable[Sketch], name: str) -> View:
    total = SideViews([check_view(name)])
    if not sum(1 for _ in total.passing(each_sketch(side))):
        raise InputError("a side has no sketches, so it has no views to compare")
    return require_view(total.views(), name)


def _between(changes: Changes, src: str | None, dst: str | None, prefixes: Prefixes) -> Changes:
    """The pairs from one prefix to another. None is any address."""
    for text, word in (src, 0), (dst, 2):
        if text is not None:
            changes = changes[within_prefix(changes.keys[:, word : word + 2], text, prefixes)]
    return changes


def _against_mean(a: CodedSum, b: CodedSum, periods: int, scheme: Scheme | None) -> Findings:
    """The ladder takes only whole weights, so `b` is repeated and the findings are divided."""
    difference = (b.form if periods == 1 else b.form.repeated(periods)) - a.form
    parts, total = max(a.parts, periods * b.parts), a.total + periods * b.total
    findings = estimators.between_sums(difference, parts if parts <= MAX_PARTS else None, total, scheme)
    if parts > MAX_PARTS:
        findings = replace(findings, warnings=(*findings.warnings, _FEW_NAMES.format(MAX_PARTS)))
    return findings if periods == 1 else findings.divided(periods)


def _largest(changes: Changes, top: int, prefixes: Prefixes) -> tuple[Mover, ...]:
    sizes = np.abs(changes.delta)
    if 0 < top < len(sizes):
        changes = changes[sizes >= np.partition(sizes, -top)[-top]]
    # Ties go by address, so that every way of reaching an answer lists them alike.
    changes = changes[np.lexsort(changes.keys.T[::-1])]
    changes = changes[np.argsort(-np.abs(changes.delta), kind="stable")[:top]]
    columns = (column.tolist() for column in (changes.keys, changes.delta, changes.low, changes.high))
    return tuple(
        Mover(*prefixes.pair_text(key), round(delta), math.floor(low), math.ceil(high))
        for key, delta, low, high in zip(*columns, strict=True)
    )
