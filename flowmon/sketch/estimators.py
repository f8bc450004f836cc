"""Three ways to a difference: tables exactly, single parts by the ladder, and sums by the linear part."""

import math
from dataclasses import replace

import numpy as np

from flowmon.sketch import ladder, linear
from flowmon.sketch.blend import blend
from flowmon.sketch.coded import Coded
from flowmon.sketch.exact import PairTable
from flowmon.sketch.findings import Z_95, Changes, Findings, Sample
from flowmon.sketch.keys import distinct, exact_sum, widen
from flowmon.sketch.labels import NamedPairs, name_pairs
from flowmon.sketch.scheme import Scheme
from flowmon.sketch.sizing import size_named
from flowmon.sketch.sums import CodedSum

_NO_SEED = "no pairs are named: that needs the seed of the sketches' scheme"
_UNDECODABLE = "too many huge changes to decode: only the bounds that the totals give are known"


def between_tables(a: PairTable, b: PairTable, weight_a: float, weight_b: float, *, naming: bool) -> Findings:
    """The exact weighted difference, by a sort-merge join. Without `naming`, only its L1."""
    keys, deltas = [], []
    for rows_a, rows_b in zip(a.families, b.families, strict=True):
        pairs, places = distinct(np.concatenate([rows_a[:, :-1], rows_b[:, :-1]]))
        counts = np.zeros((2, len(pairs)), np.int64)
        counts[0, places[: len(rows_a)]], counts[1, places[len(rows_a) :]] = rows_a[:, -1], rows_b[:, -1]
        keys.append(pairs)
        plain = weight_a == weight_b == 1
        deltas.append(counts[1] - counts[0] if plain else weight_b * counts[1] - weight_a * counts[0])
    delta = np.concatenate(deltas)
    l1 = exact_sum(np.abs(delta)) if delta.dtype == np.int64 else float(np.abs(delta).sum())
    if not naming:
        return Findings.exactly(l1, Changes())
    changes = Changes(np.concatenate([widen(pairs) for pairs in keys]), delta, delta, delta)
    return Findings.exactly(l1, changes[np.abs(delta) > 0.5])


def between_parts(a: CodedSum, b: CodedSum, scheme: Scheme | None, *, naming: bool) -> Findings:
    """One coded part against another: L1 from the decoded ladder, and names from the labels."""
    difference = b.form - a.form
    decoded = ladder.decode(difference.ladder)
    if decoded.failed:
        return Findings(max(a.total, b.total), 0, a.total + b.total, warnings=(_UNDECODABLE,))
    findings = Findings(*blend(decoded, a, b))
    if scheme is None:
        if not (difference.ladder.any() or difference.labels.any()):
            return replace(findings, exact=True)
        return replace(findings, warnings=(_NO_SEED,) if naming else ())
    if decoded.lowest.any() and not naming:
        return findings
    names = name_pairs(decoded, difference, scheme, parts=1)
    if names.complete:
        return _all_named(names)
    movers, large = names.changes[names.is_mover], names.changes[names.is_large]
    return replace(findings, movers=movers, sized=large if names.sample.unit else movers, sample=names.sample)


def between_sums(difference: Coded, parts: int | None, total: int, scheme: Scheme | None) -> Findings:
    """L1 from the linear part, after taking out the pairs that can be named and sized.

    `parts` is the number of parts on the side that has more, or None if the ladder is of no use.
    """
    rounding = linear.ROUNDING * total
    decoded = ladder.decode(difference.ladder) if parts else None
    names = name_pairs(decoded, difference, scheme, parts) if decoded and scheme and parts else None
    if names and names.complete:
        return _all_named(names)

    # A block's two buckets need no estimate if both were decoded to the last byte.
    counted = np.zeros(len(difference.linear), np.bool_)
    l1 = allowance = 0.0
    if decoded:
        counted = (decoded.lowest[0::2] | decoded.lowest[1::2]) == 0
        l1 = float(np.abs(decoded.changes[counted[decoded.finest["id"] >> 17]]).sum())
        allowance = ladder.collision_allowance(decoded) if counted.any() else 0.0

    rest, movers = difference.linear, Changes()
    fitted = np.zeros(len(counted), np.intp)
    if scheme:
        # One huge change would leave one block to carry the estimate, so what is proved comes out first.
        pairs = size_named(difference, names, scheme, rounding)
        blocks = pairs.variates.rows_among(len(counted))
        sure = np.where(counted[blocks], 0, pairs.changes.sure)
        rest, l1 = linear.without(rest, pairs.variates, sure), l1 + float(np.abs(sure).sum())
        fitted = np.bincount(blocks[pairs.is_fitted], minlength=len(counted))
        movers = pairs.changes[pairs.is_mover]

    unproved, variance = linear.estimate(rest[~counted], fitted[~counted])
    l1, margin = l1 + unproved, Z_95 * math.sqrt(variance) + rounding
    findings = Findings(l1, l1 - margin, l1 + math.hypot(margin, allowance), movers=movers, sized=movers)
    return replace(
        findings, sample=names.sample if names else Sample(), warnings=() if scheme else (_NO_SEED,)
    )


def _all_named(names: NamedPairs) -> Findings:
    return Findings.exactly(int(np.abs(names.changes.delta).sum()), names.changes)
