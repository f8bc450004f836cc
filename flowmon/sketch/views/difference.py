"""Comparing two views: L1 with its interval, and the keys that surely changed. See docs/views.md."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmon.sketch.coded import Reals
from flowmon.sketch.errors import InputError
from flowmon.sketch.findings import Amounts, Changes, Findings
from flowmon.sketch.keys import distinct, exact_sum
from flowmon.sketch.results import Comparison, KeyMover
from flowmon.sketch.sides import Weighing
from flowmon.sketch.views.keys import key_text
from flowmon.sketch.views.reconcile import reconcile
from flowmon.sketch.views.view import View

# Keys that were not sampled at all may have changed too, so the variance has this many units more.
_UNSEEN_UNITS = 6
# A few keys carry much of the error, which is therefore not normal: 1.96 deviations cover only about 90%.
_DEVIATIONS = 2.5
# In units. A key that one side missed is wrong by up to one, and then again through the control variate.
_WORST_ERROR = 2

_NETWORKS_CHANGED = (
    "the named networks changed between the two sides, so a network that only one side has "
    "is counted with the network around it"
)


class _Side(NamedTuple):
    """One measure of a view, weighted, with a row for each key of either side."""

    low: Amounts
    slack: Reals
    estimate: Reals
    chance: Reals  # 0 where the key was not kept
    unit: float

    @classmethod
    def of(cls, view: View, column: int, weight: float, places: NDArray[np.intp], keys: int) -> "_Side":
        def spread(values: Amounts, elsewhere: float) -> Amounts:
            wide = np.full(keys, elsewhere, values.dtype)
            wide[places] = values
            return wide

        slack, estimate, chance = view.uncertainty
        low = view.low[:, column].view(np.int64)
        return cls(
            spread(low if weight == 1 else low * weight, 0),
            spread(slack[:, column].view(np.int64) * weight, view.ceiling[column] * weight),
            spread(estimate[:, column] * weight, 0),
            spread(chance, view.complete),
            view.unit[column] * weight,
        )


def compare_views(
    a: View, b: View, *, measure: str = "bytes", top: int = 10, normalize: bool = False, mean_of: int = 1
) -> Comparison:
    """How one view changed from `a` to `b`. The options are those of `compare`."""
    if a.name != b.name:
        raise InputError(f"only views of one name compare, not {a.name} and {b.name}")
    if top < 0:
        raise InputError(f"top must be 0 or more, not {top}")
    column, _ = a.column(measure), b.column(measure)
    warnings = (_NETWORKS_CHANGED,) if a.networks != b.networks and len(a) and len(b) else ()
    a, b = reconcile(a, b)
    weighing = Weighing.of(a.total[column], b.total[column], normalize=normalize, mean_of=mean_of)
    changes, side_a, side_b = _join(a, b, column, weighing)
    if a.complete and b.complete:
        sizes = np.abs(changes.delta)
        findings = Findings.exactly(exact_sum(sizes) if sizes.dtype == np.int64 else sizes.sum(), changes)
    else:
        findings = _estimate(a, b, side_a, side_b, changes, weighing)

    movers, routers = [], {**a.routers, **b.routers}
    for row in _largest(changes, top):
        key = key_text(a.name, changes.keys[row].tolist(), a.prefixes, routers)
        before, after = round(side_a.low[row].item()), round(side_b.low[row].item())
        delta = after - before
        low, high = delta - math.ceil(side_a.slack[row]), delta + math.ceil(side_b.slack[row])
        movers.append(KeyMover(key, b.name_of(key) or a.name_of(key), before, after, delta, low, high))
    findings = weighing.clipped(findings)
    return weighing.comparison(
        findings, movers=tuple(movers), warnings=warnings, view=a.name, measure=measure
    )


def proven_changes(a: View, b: View, weighing: Weighing) -> Changes:
    """The keys whose bytes surely changed."""
    changes, _, _ = _join(*reconcile(a, b), 0, weighing)
    return changes[changes.sure != 0]


def _join(a: View, b: View, column: int, weighing: Weighing) -> tuple[Changes, _Side, _Side]:
    keys, places = distinct(np.concatenate([a.keys, b.keys]))
    side_a = _Side.of(a, column, weighing.weight_a, places[: len(a)], len(keys))
    side_b = _Side.of(b, column, weighing.weight_b, places[len(a) :], len(keys))
    delta = side_b.low - side_a.low
    return Changes(keys, delta, delta - side_a.slack, delta + side_b.slack), side_a, side_b


def _largest(changes: Changes, top: int) -> list[int]:
    if not top:
        return []
    proven = np.flatnonzero(np.abs(changes.sure) >= 0.5)
    rows: list[int] = proven[np.argsort(-np.abs(changes.delta[proven]), kind="stable")[:top]].tolist()
    return rows


class _Estimate(NamedTuple):
    """L1, and two estimates that are too small and too large if anything, but for their noise."""

    l1: float
    under: float
    over: float
    noise: Reals  # (keys,): each key's share of the error, if it is in doubt


def _estimate(
    view_a: View, view_b: View, a: _Side, b: _Side, changes: Changes, weighing: Weighing
) -> Findings:
    """L1 as a sum of one term for each kept key. Keys are sampled independently, so the variances add."""
    sure, unit = changes.sure, max(a.unit, b.unit)
    dithers = {view.dither for view in (view_a, view_b) if not view.complete}
    coordinated = len(dithers) == 1 and 0 not in dithers
    if coordinated and view_a.summed is None and view_b.summed is None:
        found = _between_parts(a, b, weighing.both)
    else:
        found = _between_sums(a, b, sure, coordinated, resampled=view_a.resampled or view_b.resampled)
    doubt = np.where(np.minimum(a.chance, b.chance) < 1, unit, a.slack + b.slack)
    noise = np.minimum(np.abs(found.noise), _WORST_ERROR * doubt)
    margin = _DEVIATIONS * math.sqrt(float(noise @ noise) + _UNSEEN_UNITS * unit**2)

    def implied(amounts: Amounts) -> float:
        """What these gains or losses alone make of L1 = 2 gained - net = 2 lost + net."""
        gained, lost = (
            float(np.maximum(amounts, 0).sum(dtype=float)),
            -float(np.minimum(amounts, 0).sum(dtype=float)),
        )
        return max(2 * gained - weighing.net, 2 * lost + weighing.net)

    low = max(found.under - margin, implied(sure))
    # The keys that are listed as movers must not gain or lose more than the whole.
    l1 = max(found.l1, low, implied(np.where(sure != 0, changes.delta, 0)))
    return Findings(l1, low, found.over + margin)


def _between_parts(a: _Side, b: _Side, total: int) -> _Estimate:
    """The paired terms, with a control variate: the same sample estimates the total, whose error is known."""
    terms, sizes = _paired_terms(a, b), a.estimate + b.estimate
    weighted = sizes * (1 - np.maximum(a.chance, b.chance))
    slope = min(max(float(weighted @ terms) / (float(weighted @ sizes) or 1), 0), 1)
    l1 = float(terms.sum()) - slope * (float(sizes.sum()) - total)
    return _Estimate(l1, l1, l1, terms - slope * sizes)


def _between_sums(a: _Side, b: _Side, sure: Amounts, coordinated: bool, *, resampled: bool) -> _Estimate:
    """Noise adds to an absolute value (Jensen's inequality), so the plain differences are too large.

    Signed differences are too small, as long as the sign does not depend on the dither. Which side had the
    better chance of keeping a key does not, until a sum is sampled again.
    """
    signed, proven = b.estimate - a.estimate, np.abs(sure).astype(np.float64)
    if coordinated and not resampled:
        proven = np.where(sure != 0, proven, np.sign(b.chance - a.chance) * signed)
    over = float(np.abs(signed).sum())
    l1 = min(float(_paired_terms(a, b).sum()), over) if coordinated else over
    return _Estimate(l1, float(proven.sum()), over, signed)


def _paired_terms(a: _Side, b: _Side) -> Reals:
    """Each key's |b - a|, from two sides that were sampled with one dither. Between parts it is unbiased.

    A key that one side alone kept counts as that side's estimate. A key that both kept, which happens with
    the smaller of their chances, is known exactly, and its term makes up for the other case in the mean.
    """
    likelier = np.where(a.chance > b.chance, a.estimate, b.estimate)
    both, either = np.minimum(a.chance, b.chance), np.maximum(a.chance, b.chance)
    correction = (np.abs(b.estimate * b.chance - a.estimate * a.chance) - either * likelier) / np.where(
        both > 0, both, np.inf
    )
    terms: Reals = likelier + correction
    return terms
