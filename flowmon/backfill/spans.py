"""Which periods a file covers. It does not say when its writer listened, so its records have to tell."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, takewhile

from flowmon.backfill.spill import Tally

EDGE_GAPS = 3  # silence at a file's edge is ordinary up to this many times its mean gap between records
BUSY_RECORDS = 50  # in a usual period; below it, a thin period may be chance
THIN_SHARE = 1 / 20  # of a usual period's records


@dataclass(frozen=True, slots=True)
class Covered:
    start: int
    seconds: int  # of the period that the file covers
    tally: Tally | None  # None for a quiet period


def covered_periods(
    tallies: Sequence[Tally], opening: int, period: int, max_quiet: float
) -> Iterator[Covered]:
    """Each period with records, and each quiet one. A silence longer than `max_quiet` is left missing.

    `opening` is the time of the record that stands first in the file.
    """
    lead_in = _lead_in(tallies, opening - opening % period)
    for tally in tallies[:lead_in]:
        yield Covered(tally.start, 0, tally)
    stretches = _stretches(tallies[lead_in:], period, max_quiet)
    gaps = sum(tally.moments for stretch in stretches for tally in stretch) - len(stretches)
    slack = EDGE_GAPS * sum(stretch[-1].last - stretch[0].first for stretch in stretches) / max(gaps, 1)
    for stretch in stretches:
        first, last = stretch[0], stretch[-1]
        binned = first.first == last.last == first.start  # one time, which names the period as a whole
        begin = first.start if first.first - first.start <= slack else first.first
        end = last.start + period if binned or last.start + period - last.last - 1 <= slack else last.last + 1
        by_start = {tally.start: tally for tally in stretch}
        for start in range(first.start, last.start + 1, period):
            yield Covered(start, min(end, start + period) - max(begin, start), by_start.get(start))


def coarser_bins(tallies: Sequence[Tally], period: int) -> int | None:
    """The length of the bins, if the writer summed records into bins longer than a period."""
    step = math.gcd(*(tally.step for tally in tallies))
    shared = sum(tally.records for tally in tallies) >= 2 * len(tallies)
    return step if len(tallies) >= 3 and shared and step > period and step % 60 == 0 else None


def _lead_in(tallies: Sequence[Tally], opening: int) -> int:
    """How many periods at the start hold only long flows, which began before the file was opened.

    Such flows are written late, when they end. The calm before a flood is thin too, but is written first.
    """
    counts = sorted(tally.records for tally in tallies)
    half = sum(counts) / 2
    usual = next((count for count, below in zip(counts, accumulate(counts), strict=True) if below >= half), 0)
    if usual < BUSY_RECORDS:
        return 0
    thin = list(
        takewhile(lambda tally: tally.start < opening and tally.records < usual * THIN_SHARE, tallies)
    )
    return len(thin) if sum(tally.records for tally in thin) <= usual / 2 else 0


def _stretches(tallies: Sequence[Tally], period: int, max_quiet: float) -> list[Sequence[Tally]]:
    breaks = [
        index
        for index, (before, after) in enumerate(pairwise(tallies), 1)
        if after.start - before.start > period and after.first - before.last > max_quiet
    ]
    return [tallies[start:end] for start, end in pairwise([0, *breaks, len(tallies)]) if tallies]
