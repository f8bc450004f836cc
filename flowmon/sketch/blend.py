"""L1 between two single parts, blended from four estimates by how well each is known.

The totals are exact, so the bytes gained, the bytes lost and the bytes in common each give L1 on their own,
and the ladder samples all three. The linear part gives a fourth, with noise of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from flowmon.sketch import linear
from flowmon.sketch.coded import PRIME, Reals, Residues
from flowmon.sketch.findings import Z_95
from flowmon.sketch.ladder import DecodedLadder, collision_allowance
from flowmon.sketch.sums import CodedSum

# What was not sampled at all may still be there, so each estimate is given the variance of this many units.
_UNSEEN_UNITS = 2.5


class _Estimate(NamedTuple):
    l1: int
    variance: float


def blend(decoded: DecodedLadder, a: CodedSum, b: CodedSum) -> tuple[int, int, int]:
    """L1, and the low and high end of its 95% interval."""
    total = a.total + b.total
    estimates = [
        *_from_gained_and_lost(decoded, b.total - a.total),
        _from_linear_part(decoded, b.form.linear - a.form.linear, total),
    ]
    unseen = 4 * _UNSEEN_UNITS * float(np.mean(decoded.units * (decoded.units - 1)))
    l1, margin = _combine(estimates, unseen)
    # Counts are known only modulo PRIME. Where the bytes in common could wrap one, they are of no use.
    if total - (l1 - 3 * margin) < PRIME * decoded.units.min():
        common = _from_common_bytes(decoded, (a.form.ladder, b.form.ladder), total)
        l1, margin = _combine([*estimates, common], unseen)
    return l1, l1 - math.ceil(margin), l1 + math.ceil(math.hypot(margin, collision_allowance(decoded)))


def _from_gained_and_lost(decoded: DecodedLadder, net: int) -> tuple[_Estimate, _Estimate]:
    """Horvitz-Thompson estimates from the ladder's sample: L1 = 2 gained - net = 2 lost + net."""
    changes, units = decoded.changes, decoded.units[decoded.finest["id"] >> 16]
    variances = np.where(np.abs(changes) == units, units * (units - 1), (units > 1) * units**2 / 4)
    rose = changes > 0
    return (
        _Estimate(2 * int(changes[rose].sum()) - net, 4 * float(variances[rose].sum())),
        _Estimate(net - 2 * int(changes[~rose].sum()), 4 * float(variances[~rose].sum())),
    )


def _from_linear_part(decoded: DecodedLadder, counters: Reals, total: int) -> _Estimate:
    """The Cauchy estimate. Its variance is judged from the ladder: judged from the estimate itself, a low
    estimate would look more certain than a high one."""
    blocks = np.bincount(decoded.finest["id"] >> 17, np.abs(decoded.changes).astype(float))
    l1, _ = linear.estimate(counters, np.zeros(len(counters), np.intp))
    return _Estimate(round(l1), linear.variance_of(blocks) + (linear.ROUNDING * total) ** 2)


def _from_common_bytes(decoded: DecodedLadder, ladders: tuple[Residues, Residues], total: int) -> _Estimate:
    """L1 = total - 2 common. A cell's first power sum counts its sampled units, so the units of both sides,
    less those that differ, are twice those in common."""
    twice_common = np.zeros(len(decoded.lowest), np.int64)
    for ladder in ladders:
        buckets = np.flatnonzero(decoded.lowest < len(ladder))
        twice_common[buckets] += ladder[decoded.lowest[buckets], buckets, 0]
    residues = np.where(decoded.changes > 0, 1, -1) * decoded.finest["residue"]
    np.subtract.at(twice_common, decoded.finest["id"] >> 16, residues)
    twice_common %= PRIME
    variance = 2 * float((twice_common * decoded.units * (decoded.units - 1)).sum())
    return _Estimate(total - int((twice_common * decoded.units).sum()), variance)


def _combine(estimates: list[_Estimate], unseen: float) -> tuple[int, float]:
    """The mean by inverse variance, and its 95% margin."""
    best = min(estimates, key=lambda estimate: estimate.variance)
    if not unseen:
        return best.l1, 0.0
    margin = Z_95 / math.sqrt(sum(1 / (variance + unseen) for _, variance in estimates))
    if not best.variance:
        return best.l1, margin
    pull = sum((l1 - best.l1) / variance for l1, variance in estimates)
    return best.l1 + round(pull / sum(1 / variance for _, variance in estimates)), margin
