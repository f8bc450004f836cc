"""The change by source, destination or prefix, which shows what no single pair does: a scan, or a flood."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowmon.sketch.coded import Reals
from flowmon.sketch.errors import InputError
from flowmon.sketch.findings import Amounts, Changes, Findings
from flowmon.sketch.keys import Prefixes, Words, distinct
from flowmon.sketch.results import Group

_GRAMMAR = re.compile(r"(src|dst)(?:/([0-9]{1,3}))?(?:/([0-9]{1,3}))?")
# The largest of many noisy groups tend to be overestimated, so the lower bound is set further out.
_Z_LOW, _Z_HIGH = 3.0, 2.0


@dataclass(frozen=True)
class Grouping:
    by_source: bool
    prefixes: Prefixes

    @classmethod
    def parse(cls, text: str) -> "Grouping":
        """`src/24` cuts IPv6 to /48, as far into the address as is usual; `src/24/64` says both."""
        match = _GRAMMAR.fullmatch(text.strip().lower())
        lengths = [int(length) for length in match.groups()[1:] if length] if match else []
        if len(lengths) == 1:
            [length] = lengths
            lengths = [32, length] if length > 32 else [length, 128 if length == 32 else 2 * length]
        prefixes = Prefixes(*lengths)
        if not match or not prefixes.within(Prefixes()):
            raise InputError(
                f"cannot group by {text!r}: use src or dst, with an IPv4 prefix length (src/24), "
                "an IPv6 one (src/48) or both (src/24/48)"
            )
        return cls(match[1] == "src", prefixes)

    def within(self, kept: Prefixes) -> "Grouping":
        """No group is finer than the addresses that the sketches kept."""
        return Grouping(self.by_source, Prefixes(*map(min, self.prefixes, kept)))

    def addresses(self, wide_keys: Words) -> Words:
        addresses = wide_keys[:, :2].copy() if self.by_source else wide_keys[:, 2:].copy()
        self.prefixes.cut_addresses(addresses)
        return addresses


def find_groups(findings: Findings, grouping: Grouping, top: int, *, summed: bool) -> tuple[Group, ...]:
    """The `top` groups that surely changed. `findings` has its final L1 and interval."""
    sized, sample = findings.sized, findings.sample
    sample = sample.without(sized) if sample.unit else sample
    names, places = distinct(grouping.addresses(np.concatenate([sized.keys, sample.keys])))
    of_sized, of_sample = places[: len(sized)], places[len(sized) :]

    # Axes: gained or lost; low, estimate or high; group.
    amounts = np.array([_sum_sized(sized, sign, of_sized, len(names)) for sign in (1, -1)])
    both = amounts.sum(axis=0)
    if sample.unit and not summed:
        counts = [
            np.bincount(of_sample, np.maximum(sign * sample.weights, 0), len(names)) for sign in (1, -1)
        ]
        amounts = amounts + np.array([_count_interval(count, sample.unit) for count in counts])
        both = both + _count_interval(counts[0] + counts[1], sample.unit)
    elif not findings.exact:
        amounts = amounts + _net_interval(sample.weights, of_sample, len(names))
        both = amounts.sum(axis=0)
        # Any of the change that is not pinned on another group may be this one's.
        unplaced = findings.high - both[0].sum()
        amounts[:, 2], both[2] = amounts[:, 0] + unplaced, both[0] + unplaced

    proved = np.flatnonzero(both[0] > 0)
    largest = proved[np.argsort(-both[1, proved], kind="stable")[:top]]
    return tuple(
        _group(grouping.prefixes.text(*names[row].tolist()), both[:, row], amounts[..., row], findings)
        for row in largest
    )


def _sum_sized(sized: Changes, sign: int, places: NDArray[np.intp], groups: int) -> Amounts:
    """The gains (sign 1) or losses (-1) of named pairs by group, as (3, groups): low, estimate and high."""
    columns = (sized.low, sized.delta, sized.high)[::sign]
    fits = sized.delta.dtype != np.int64 or np.abs(sized.delta).sum(dtype=float) < 2.0**62
    sums = np.zeros((3, groups), np.result_type(*columns) if fits else object)
    for total, column in zip(sums, columns, strict=True):
        np.add.at(total, places, np.maximum(sign * column, 0).astype(sums.dtype))
    return sums


def _count_interval(sampled: Amounts, unit: float) -> Reals:
    """Poisson bounds by the square-root transform, (3, groups), on bytes that were sampled in whole units."""
    spread = np.sqrt(unit - 1) / 2
    low = np.maximum(np.sqrt(sampled) - _Z_LOW * spread, 0) ** 2
    return np.array([low, sampled, (np.sqrt(sampled + unit - 1) + _Z_HIGH * spread) ** 2])


def _net_interval(weights: Reals, places: NDArray[np.intp], groups: int) -> Reals:
    """A z-test on each group's net change, which alone is unbiased in the sample of a sum.

    Returns (2, 3, groups): gained or lost; low, estimate or high. A group that fails the test has zeros.
    """
    net = np.bincount(places, weights, groups)
    margin = _Z_LOW * np.sqrt(np.bincount(places, weights**2, groups))
    moved = np.array([net, -net])
    moved = np.where(moved > margin, moved, 0)
    return np.stack([np.maximum(moved - margin, 0), moved, moved], axis=1)


def _group(name: str, both: Amounts, directions: Amounts, findings: Findings) -> Group:
    def rounded(amounts: Amounts) -> tuple[int, int, int]:
        low, estimate, high = (round(amount) for amount in amounts.tolist())
        estimate = min(estimate, round(findings.l1))
        return estimate, min(low, estimate), max(min(high, round(findings.high)), estimate)

    l1, low, high = rounded(both)
    share = l1 / findings.l1 if findings.l1 else 0.0
    return Group(name, l1, low, high, share, *rounded(directions[0]), *rounded(directions[1]))
