"""How well the coded form names what changed: `python -m bench.naming`. Truth is by brute force."""

import argparse
from collections import Counter
from collections.abc import Iterator
from ipaddress import IPv4Address

import numpy as np

from bench.traffic import Traffic, heavy_tailed, key_of, next_period, periods_from, scheme_for, true_changes
from flowmon import Comparison, compare

ALL = 10_000  # a `top` large enough to list every mover


def check_movers(result: Comparison, truth: Traffic) -> Counter[str]:
    """Counts false movers, movers within their bounds, and the large changes that are listed."""
    keys = np.array([key_of(mover.src, mover.dst) for mover in result.movers], np.uint64)
    places = np.minimum(np.searchsorted(truth.keys, keys), len(truth.keys) - 1)
    changes = np.where(truth.keys[places] == keys, truth.bytes[places], 0).tolist()
    sizes = np.abs(truth.bytes)
    large, largest = truth.keys[sizes > sizes.sum() / 100], truth.keys[np.argsort(-sizes)[:20]]
    return Counter(
        trials=1,
        movers=len(keys),
        false=changes.count(0),
        bounded=sum(
            found.low <= change <= found.high for found, change in zip(result.movers, changes, strict=True)
        ),
        large=len(large),
        large_listed=int(np.isin(large, keys).sum()),
        top_20=int(np.isin(largest, keys[:20]).sum()),
    )


def movers(seeds: int, pairs: int, parts: int) -> Counter[str]:
    """Heavy-tailed changes between two sides, each the sum of `parts` periods."""
    tally: Counter[str] = Counter()
    for seed in range(seeds):
        rng, scheme = np.random.default_rng(seed), scheme_for(seed)
        periods = periods_from(rng, heavy_tailed(rng, pairs), 2 * parts)
        sketches = [period.sketch(scheme, "none") for period in periods]
        result = compare(sketches[:parts], sketches[parts:], scheme, top=ALL)
        tally.update(check_movers(result, true_changes(periods[:parts], periods[parts:])))
    return tally


def scans(seeds: int, pairs: int, parts: int) -> Counter[str]:
    """One source adds 60 bytes to each of `pairs` new pairs, a fifth of all change."""
    tally: Counter[str] = Counter()
    for seed in range(seeds):
        rng, scheme = np.random.default_rng(seed), scheme_for(seed)
        before = heavy_tailed(rng, pairs)
        after = next_period(rng, before)
        # The rest is capped and scaled to four fifths, with no pair of it near the scan in size.
        change = true_changes([before], [after])
        sizes = np.clip(change.bytes, -15 * pairs, 15 * pairs)
        sizes = (sizes * (240 * pairs / np.abs(sizes).sum())).astype(np.int64)
        a = before + Traffic(change.keys, np.maximum(-sizes, 0))
        scanner = int(rng.integers(2**32))
        probes = Traffic(np.arange(pairs, dtype=np.uint64) + np.uint64(scanner << 32), np.full(pairs, 60))
        b = before + Traffic(change.keys, np.maximum(sizes, 0)) + probes
        side_a, side_b = (
            [_one_part_of(side, part, parts).sketch(scheme) for part in range(parts)] for side in (a, b)
        )
        groups = compare(side_a, side_b, scheme, group="src").groups or ()
        truth = true_changes([a], [b])
        sources = truth.src
        tally.update(trials=1, first=bool(groups) and groups[0].group == str(IPv4Address(scanner)))
        for group in groups:
            l1 = np.abs(truth.bytes[sources == int(IPv4Address(group.group))]).sum()
            tally.update(groups=1, bounded=int(group.low <= l1 <= group.high))
    return tally


def _one_part_of(traffic: Traffic, part: int, parts: int) -> Traffic:
    mine = traffic.keys % np.uint64(parts) == part
    return Traffic(traffic.keys[mine], traffic.bytes[mine])


def windows(seeds: int, pairs: int, parts: int, share: float) -> Counter[str]:
    """One pair sends evenly through the second window, and makes `share` of the change."""
    tally: Counter[str] = Counter()
    for seed in range(seeds):
        rng, scheme = np.random.default_rng(seed), scheme_for(seed)
        periods = periods_from(rng, heavy_tailed(rng, pairs), 2 * parts)
        others = true_changes(periods[:parts], periods[parts:])
        each = int(np.abs(others.bytes).sum() * share / (1 - share) / parts)
        steady = Traffic(rng.integers(0, 2**64, 1, np.uint64), np.array([each]))
        a = (period.sketch(scheme, "none") for period in periods[:parts])
        b = ((period + steady).sketch(scheme, "none") for period in periods[parts:])
        result = compare(a, b, scheme, top=ALL)
        tally.update(check_movers(result, true_changes([], [others, *[steady] * parts])))
        tally.update(named=any(key_of(mover.src, mover.dst) == steady.keys[0] for mover in result.movers))
    return tally


def _mover_row(case: str, tally: Counter[str]) -> str:
    named = f"{tally['named'] / tally['trials']:.0%}" if "named" in tally else ""
    return (
        f"| {case} | {tally['trials']} | {named} | {tally['large_listed']} of {tally['large']} "
        f"| {tally['top_20'] / tally['trials']:.1f} | {tally['false']} of {tally['movers']:,} "
        f"| {tally['bounded'] / tally['movers']:.3%} |"
    )


def _rows(seeds: int, long_seeds: int) -> Iterator[str]:
    yield "| Case | Seeds | It is named | Changes over 1% listed | Of top 20 | False names | Bounds hold |"
    yield "| --- " * 7 + "|"
    yield _mover_row("One period against one", movers(seeds, 500_000, 1))
    yield _mover_row("12 periods against 12", movers(seeds, 30_000, 12))
    yield _mover_row("Hours (60 parts), a pair makes 5%", windows(seeds, 10_000, 60, 0.05))
    for share in 0.05, 0.01:
        yield _mover_row(
            f"Days (1,440 parts), a pair makes {share:.0%}", windows(long_seeds, 1_000, 1440, share)
        )
    yield _mover_row("Weeks (10,080 parts), a pair makes 5%", windows(long_seeds // 4, 300, 10_080, 0.05))
    yield "\n| A scan of 100,000 pairs | Seeds | First in `group=src` | Listed groups' intervals hold |"
    yield "| --- " * 4 + "|"
    for case, parts in ("One period against one", 1), ("12 periods against 12", 12):
        tally = scans(seeds, 100_000, parts)
        first, bounded = tally["first"] / seeds, tally["bounded"] / tally["groups"]
        yield f"| {case} | {seeds} | {first:.0%} | {bounded:.1%} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--long-seeds", type=int, default=20, help="for days; weeks take a quarter as many")
    options = parser.parse_args()
    for row in _rows(options.seeds, options.long_seeds):
        print(row, flush=True)


if __name__ == "__main__":
    main()
