"""How close the coded form comes to the true L1: `python -m bench.accuracy`. Truth is by brute force."""

import argparse
import csv
import gzip
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench import real_data
from bench.traffic import (
    CHANGES,
    Traffic,
    heavy_tailed,
    next_period,
    one_huge_flow,
    one_packet_differs,
    periods_from,
    scheme_for,
    true_changes,
    true_l1,
)
from flowmon import Comparison, FlowTable, Sketch, compare

Record = tuple[str, str, int]
Trial = tuple[str, Comparison, float]  # the case, the result and the true L1

TRACE = "traffic/isp-sampled.csv.gz"
# Traffic costs more to generate than to sketch, so the same traffic is sketched under several seeds.
SEEDS_PER_TRAFFIC = 10


@dataclass(frozen=True)
class Score:
    trials: int
    bias: float
    rms: float
    within_5_percent: float
    covered: float  # the share of trials whose interval holds the true L1


def score(trials: Iterator[Trial]) -> dict[str, Score]:
    errors, covered = defaultdict(list), defaultdict(list)
    for case, result, truth in trials:
        errors[case].append(result.l1 / truth - 1)
        covered[case].append(result.low <= round(truth) <= result.high)
    return {
        case: Score(
            len(found),
            float(np.mean(found)),
            float(np.sqrt(np.mean(np.square(found)))),
            float(np.mean(np.abs(found) <= 0.05)),
            float(np.mean(covered[case])),
        )
        for case, found in errors.items()
    }


def single_parts(seeds: int, pairs: int) -> Iterator[Trial]:
    for first in range(0, seeds, SEEDS_PER_TRAFFIC):
        rng = np.random.default_rng(first)
        before = heavy_tailed(rng, pairs)
        afters = {case: change(rng, before) for case, change in CHANGES.items()}
        tables = {
            case: (after.table(None, "none").sketch(), true_l1(before, after))
            for case, after in afters.items()
        }
        yield from _under_seeds(
            range(first, min(first + SEEDS_PER_TRAFFIC, seeds)), before.table(None, "none").sketch(), tables
        )


def real_trace(seeds: int, path: Path) -> Iterator[Trial]:
    with gzip.open(path, "rt") as file:
        records = [(row["src"], row["dst"], int(row["bytes"])) for row in csv.DictReader(file)]
    half = len(records) // 2
    kept = np.random.default_rng(0).random(len(records)) >= 0.05
    cases = {
        "ISP trace, first half against second": (records[:half], records[half:]),
        "ISP trace, 5% of records dropped": (records, [records[row] for row in np.flatnonzero(kept)]),
    }
    for case, (a, b) in cases.items():
        changes: Counter[tuple[str, str]] = Counter()
        for sign, side in (-1, a), (1, b):
            for src, dst, size in side:
                changes[src, dst] += sign * size
        yield from _under_seeds(range(seeds), _table(a), {case: (_table(b), sum(map(abs, changes.values())))})


def _table(records: Sequence[Record]) -> Sketch:
    table = FlowTable(views="none")
    table.add(*zip(*records, strict=True))
    return table.sketch()


def _under_seeds(seeds: range, before: Sketch, afters: dict[str, tuple[Sketch, int]]) -> Iterator[Trial]:
    for seed in seeds:
        scheme = scheme_for(seed)
        coded = before.under(scheme, coded=True)
        for case, (after, truth) in afters.items():
            yield case, compare(coded, after.under(scheme, coded=True), scheme, top=0), truth


def sums(seeds: int, pairs: int) -> Iterator[Trial]:
    for seed in range(seeds):
        scheme = scheme_for(seed)
        for case, (a, b, mean_of) in _sum_cases(np.random.default_rng(seed), pairs).items():
            sketches_a, sketches_b = ([part.sketch(scheme, "none") for part in side] for side in (a, b))
            truth = np.abs(true_changes(a, b * mean_of).bytes).sum() / mean_of
            yield case, compare(sketches_a, sketches_b, scheme, mean_of=mean_of), truth
            if case in SHAPE_CASES:
                shapes = compare(sketches_a, sketches_b, scheme, normalize=True)
                yield f"Shape: {case}", shapes, _true_shape_l1(a, b)


WEAK_CASE = "Near-identical routers over 12 periods"
SHAPE_CASES = "12 periods against 12", "12 against 12, one huge flow", "Two routers against a third"


def _sum_cases(rng: np.random.Generator, pairs: int) -> dict[str, tuple[list[Traffic], list[Traffic], int]]:
    periods = periods_from(rng, heavy_tailed(rng, pairs), 24)
    early, late = periods[:12], periods[12:]
    huge = one_huge_flow(rng, sum(periods[1:], periods[0]))
    flooded = [*late[:-1], late[-1] + Traffic(huge.keys[-1:], huge.bytes[-1:])]
    left, right = periods[0], heavy_tailed(rng, pairs)
    # Records of one pair fall in several parts, as they do when a period is flushed early.
    thirds = rng.multinomial(periods[1].bytes, [1 / 3] * 3)
    # The twin counts a tenth of each pair's bytes a period late, so the parts differ more than the sums.
    delayed = [Traffic(part.keys, part.bytes // 10) for part in early]
    twin = [
        one_packet_differs(rng, Traffic(part.keys, part.bytes - part.bytes // 10)) + delayed[index - 1]
        for index, part in enumerate(early)
    ]
    return {
        SHAPE_CASES[0]: (early, late, 1),
        SHAPE_CASES[1]: (early, flooded, 1),
        SHAPE_CASES[2]: ([left, right], [next_period(rng, left + right)], 1),
        "A period against a baseline of 12": (early, late[:1], 12),
        "A period flushed in three parts": (
            early[:1],
            [Traffic(periods[1].keys, part) for part in thirds.T],
            1,
        ),
        WEAK_CASE: (early, twin, 1),
    }


def _true_shape_l1(a: list[Traffic], b: list[Traffic]) -> float:
    """The L1 between each pair's shares of the two sides, scaled to the mean of their totals."""

    def over_all_pairs(side: list[Traffic], other: list[Traffic]) -> Traffic:
        return true_changes([Traffic(part.keys, 0 * part.bytes) for part in other], side)

    bytes_a, bytes_b = over_all_pairs(a, b).bytes, over_all_pairs(b, a).bytes
    shares = np.abs(bytes_b / bytes_b.sum() - bytes_a / bytes_a.sum()).sum()
    return float(shares * (bytes_a.sum() + bytes_b.sum()) / 2)


def _print(scores: dict[str, Score], met: dict[str, bool], target: str) -> None:
    print(f"\nTarget: {target}\n\n| Case | Seeds | Bias | RMS error | Within 5% | Interval covers | Met |")
    print("| --- " * 7 + "|")
    for case, found in scores.items():
        print(
            f"| {case} | {found.trials} | {found.bias:+.2%} | {found.rms:.2%} | {found.within_5_percent:.1%} "
            f"| {found.covered:.1%} | {'yes' if met[case] else 'NO'} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=400, help="for single parts; sums take half as many")
    parser.add_argument(
        "--pairs", type=int, default=500_000, help="in a single part; a tenth in each of a sum"
    )
    parser.add_argument("--trace", type=Path, default=real_data.find(TRACE))
    options = parser.parse_args()

    singles = score(single_parts(options.seeds, options.pairs))
    if options.trace:
        singles |= score(real_trace(options.seeds, options.trace))
    else:
        print(f"Only generated traffic is measured. {real_data.why_absent(TRACE)}.")
    met = {
        case: found.within_5_percent >= 0.93 and found.covered >= 0.92 and abs(found.bias) < 0.005
        for case, found in singles.items()
    }
    _print(singles, met, "93% within 5%, coverage 92%, bias under 0.5%.")

    summed = score(sums(options.seeds // 2, options.pairs // 10))
    for case, found in summed.items():
        met[case] = found.covered >= 0.92 and (
            case == WEAK_CASE or (abs(found.bias) < 0.01 and found.rms <= 0.035)
        )
    _print(summed, met, "coverage 92%; but for near-identical routers, bias under 1% and RMS error 3.5%.")
    raise SystemExit(not all(met.values()))


if __name__ == "__main__":
    main()
