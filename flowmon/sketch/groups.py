"""The change by source, destination or prefix, which shows what no single pair does: a scan, or a flood."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from flowmon.sketch.coded import Reals
from flowmon.sketch.errors import InputError
from flowmon.sketch.findings import Amounts, Changes, Findings
from flowmon.sketch.keys import Prefixes, Words, distinct, is_mapped
from flowmon.sketch.results import Comparison, Group
from flowmon.sketch.sides import Weighing
from flowmon.sketch.views import Views
from flowmon.sketch.views.difference import proven_changes
from flowmon.sketch.views.keys import IPV4_OFFSET, unknown_key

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

    @property
    def views(self) -> tuple[str, str]:
        """The views that know about these groups."""
        return ("src", "src_net") if self.by_source else ("dst", "dst_net")

    def proven_by_views(self, a: Views | None, b: Views | None, weighing: Weighing) -> list[Changes]:
        """From each view that both sides have, the changes of the keys that lie within one group.

        Such a key is some of the group's pairs, so the group changed at least as much as its keys did.
        """
        found = []
        for name in self.views:
            if a and b and name in a and name in b and _covers(a[name].total[0], b[name].total[0], weighing):
                changes = proven_changes(a[name], b[name], weighing)
                keys = changes.keys
                fits = (keys != np.array(unknown_key(name), np.uint64)).any(axis=1)
                if keys.shape[1] == 3:
                    lengths = np.where(is_mapped(keys), self.prefixes.ipv4 + IPV4_OFFSET, self.prefixes.ipv6)
                    fits &= keys[:, 2] >= lengths
                found.append(replace(changes, keys=np.tile(keys[:, :2], 2))[fits])
        return found


def _covers(bytes_a: int, bytes_b: int, weighing: Weighing) -> bool:
    """Whether views hold all the traffic of both sides. A missing period would pass for a change."""
    return (bytes_a, bytes_b) == weighing.sums


def find_groups(
    findings: Findings,
    grouping: Grouping,
    top: int,
    whole: Comparison,
    from_views: list[Changes],
    *,
    summed: bool,
) -> tuple[Group, ...]:
    """The `top` groups that surely changed. `findings` has its final L1 and interval."""
    sized, sample = findings.sized, findings.sample
    sample = sample.without(sized) if sample.unit else sample
    keys = [sized.keys, sample.keys, *(changes.keys for changes in from_views)]
    names, places = distinct(grouping.addresses(np.concatenate(keys)))
    of_sized, of_sample, *of_views = np.split(places, np.cumsum(list(map(len, keys[:-1]))))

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
        for changes, rows in zip(from_views, of_views, strict=True):
            amounts = np.maximum(amounts, [_sum_sized(changes, sign, rows, len(names)) for sign in (1, -1)])
        both = amounts.sum(axis=0)
        # Any of the change that is not pinned on another group may be this one's.
        unplaced = max(findings.high - both[0].sum(), 0)
        amounts[:, 2], both[2] = amounts[:, 0] + unplaced, both[0] + unplaced

    proved = np.flatnonzero(both[0] > 0)
    largest = proved[np.argsort(-both[1, proved], kind="stable")[:top]]
    if not findings.exact:
        # All groups together cannot gain or lose more than the whole did.
        for estimates, most in zip(amounts[:, 1], (whole.gained, whole.lost), strict=True):
            if (found := estimates[proved].sum()) > most:
                estimates[:] = estimates * (most / found) // 1
    return tuple(
        _group(grouping.prefixes.text(*names[row].tolist()), both[:, row], amounts[..., row], whole)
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


def _group(name: str, both: Amounts, directions: Amounts, whole: Comparison) -> Group:
    def with_bounds(estimate: int, amounts: Amounts, most: int) -> tuple[int, int, int]:
        low, _, high = (round(amount) for amount in amounts.tolist())
        return estimate, min(low, estimate), max(min(high, most), estimate)

    def direction(amounts: Amounts, of_whole: int) -> tuple[int, int, int]:
        most = of_whole + (whole.high - whole.l1 + 1) // 2
        return with_bounds(min(round(amounts.tolist()[1]), of_whole), amounts, most)

    gained, lost = direction(directions[0], whole.gained), direction(directions[1], whole.lost)
    l1, low, high = with_bounds(gained[0] + lost[0], both, whole.high)
    return Group(name, l1, low, high, l1 / whole.l1 if whole.l1 else 0.0, *gained, *lost)
