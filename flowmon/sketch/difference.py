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
from flowmon.sketch.sketch import Sketch, each_sketch
from flowmon.sketch.sums import Accumulator, CodedSum

_FEW_NAMES = "over more than {:,} parts only the largest movers can be named"
_ROUGH_GROUPS = (
    "over sums and shapes, groups show only the change that can be placed; the rest is unexplained"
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
) -> Comparison:
    """How traffic changed from `a` to `b`. A side is one sketch, or several that are added up.

    Naming the pairs of coded sketches takes their `scheme`. `top` is how many movers and groups to list, and
    `group` is `src`, `dst`, `src/24` and so on. `normalize` scales both sides to the mean of their totals, to
    compare the mix of traffic alone. With `mean_of=N`, `a` is N periods and `b` is compared with their mean.
    """
    if top < 0 or mean_of < 1:
        raise InputError(f"top must be 0 or more and mean_of 1 or more, not {top} and {mean_of}")
    grouping = None if group is None else Grouping.parse(group)
    accumulator = Accumulator(scheme)
    side_a, side_b = accumulator.add_up(each_sketch(a)), accumulator.add_up(each_sketch(b))
    bytes_a, bytes_b = (2 * side_a.total + mean_of) // (2 * mean_of), side_b.total
    weights = _shape_weights(side_a.total, bytes_b, bytes_a + bytes_b) if normalize else (1 / mean_of, 1.0)
    net = 0 if normalize else bytes_b - bytes_a

    summed = False
    if isinstance(side_a, PairTable) and isinstance(side_b, PairTable):
        findings = estimators.between_tables(side_a, side_b, *weights, naming=top > 0)
    else:
        sum_a, sum_b = accumulator.as_coded(side_a), accumulator.as_coded(side_b)
        summed = normalize or max(mean_of, sum_a.parts, sum_b.parts) > 1
        if normalize:
            shapes = sum_b.form.scaled(weights[1]) - sum_a.form.scaled(weights[0])
            findings = estimators.between_sums(shapes, None, bytes_a + bytes_b, scheme)
        elif summed:
            findings = _against_mean(sum_a, sum_b, mean_of, scheme)
        else:
            findings = estimators.between_parts(sum_a, sum_b, scheme, naming=top > 0)

    findings = _clipped(findings, net, bytes_a + bytes_b)
    l1, prefixes = int(findings.l1), accumulator.scheme_id.prefixes
    comparison = Comparison(
        l1=l1,
        low=int(findings.low),
        high=int(findings.high),
        exact=findings.exact,
        bytes_a=bytes_a,
        bytes_b=bytes_b,
        gained=(l1 + net) // 2,
        lost=l1 - (l1 + net) // 2,
        ratio=l1 / (bytes_a + bytes_b) if l1 else 0.0,
        movers=_largest(findings.movers, top, prefixes),
        warnings=findings.warnings,
    )
    if grouping is None:
        return comparison
    groups = find_groups(findings, grouping.within(prefixes), top, summed=summed)
    warnings = (*findings.warnings, _ROUGH_GROUPS) if summed and not findings.exact else findings.warnings
    unexplained = max(l1 - sum(found.l1 for found in groups), 0)
    return replace(comparison, groups=groups, unexplained=unexplained, warnings=warnings)


def _shape_weights(total_a: int, total_b: int, both: int) -> tuple[float, float]:
    if not total_a or not total_b:
        raise InputError(f"side {'b' if total_a else 'a'} has no traffic, so it has no shape to compare")
    return both / (2 * total_a), both / (2 * total_b)


def _against_mean(a: CodedSum, b: CodedSum, periods: int, scheme: Scheme | None) -> Findings:
    """The ladder takes only whole weights, so `b` is repeated and the findings are divided."""
    difference = (b.form if periods == 1 else b.form.repeated(periods)) - a.form
    parts, total = max(a.parts, periods * b.parts), a.total + periods * b.total
    findings = estimators.between_sums(difference, parts if parts <= MAX_PARTS else None, total, scheme)
    if parts > MAX_PARTS:
        findings = replace(findings, warnings=(*findings.warnings, _FEW_NAMES.format(MAX_PARTS)))
    return findings if periods == 1 else findings.divided(periods)


def _clipped(findings: Findings, net: int, total: int) -> Findings:
    """In whole bytes, and within what the totals allow: at least their difference, at most their sum."""

    def clip(amount: int) -> int:
        return min(max(amount, abs(net)), total)

    l1 = clip(round(findings.l1))
    if findings.exact:
        return replace(findings, l1=l1, low=l1, high=l1)
    # Gained and lost are whole, so L1 is even or odd as their difference is.
    l1 -= (l1 - net) % 2
    low, high = clip(math.floor(findings.low)), clip(math.ceil(findings.high))
    return replace(findings, l1=l1, low=min(low, l1), high=max(high, l1))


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
