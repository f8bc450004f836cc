"""When a file's writer listened. The file does not say, so its records have to tell."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, takewhile

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.records import Records
from flowmon.flows.spreading import MAX_FLOW_SECONDS, flow_times

EDGE_GAPS = 3  # silence at a file's edge is ordinary up to this many times its mean gap between records
BUSY_RECORDS = 50  # in a usual period; below it, a thin period may be chance
THIN_SHARE = 0.8  # of a usual period's records
LATE_SHARE = 0.9  # of a period's records
NEGLIGIBLE = 0.05  # of a period's traffic


@dataclass(slots=True)
class Tally:
    """The records that were reported in one period."""

    start: int
    records: int = 0
    late: int = 0  # those that stand after a record of a later period
    moments: int = 0  # one bit for each second with a record

    @property
    def is_late(self) -> bool:
        return self.late >= self.records * LATE_SHARE

    @property
    def first(self) -> int:
        return self.start + (self.moments & -self.moments).bit_length() - 1

    @property
    def last(self) -> int:
        return self.start + self.moments.bit_length() - 1


@dataclass(frozen=True, slots=True)
class Stretch:
    """A time of listening without a break, in Unix seconds."""

    begin: int
    end: int
    lag: int  # nearly all traffic is reported within so many seconds
    slack: float  # a silence of this length is ordinary

    @property
    def whole(self) -> tuple[int, int]:
        """When it has all the traffic. The rest of the last `lag` seconds is in the next file."""
        return self.begin, self.end - self.lag

    @property
    def completed(self) -> tuple[int, int]:
        """When it has what neighbouring files lack. Their lag may be longer than this one's."""
        return self.begin - 2 * self.lag, self.end


class Heard:
    """Takes one file's records in the file's order. A flow is reported when it ends, or at its `time`."""

    def __init__(self, period: int, latest: int) -> None:
        self._period, self._latest = period, latest
        self._tallies: dict[int, Tally] = {}
        self._newest_period = -(2**62)
        self._step = 0  # the largest number that divides all times
        self._bytes_by_age = np.zeros(1)  # by the whole seconds from a flow's start to its report

    def add(self, records: Records) -> None:
        assert records.time is not None
        start, duration = flow_times(records, self._latest)
        reported = np.maximum(records.time, (start + np.maximum(duration - 1, 0)) // 1000)
        self._step = math.gcd(self._step, int(np.gcd.reduce(records.time)))
        ages = np.minimum(reported - start // 1000, MAX_FLOW_SECONDS)
        by_age = np.bincount(ages, records.bytes.astype(float), len(self._bytes_by_age)).astype(float)
        by_age[: len(self._bytes_by_age)] += self._bytes_by_age
        self._bytes_by_age = by_age

        periods = reported // self._period
        newest = np.maximum(np.maximum.accumulate(periods), self._newest_period)
        self._newest_period = int(newest[-1])
        seconds, which, counts = np.unique(reported, return_inverse=True, return_counts=True)
        late = np.bincount(which[periods < newest], minlength=len(seconds))
        for second, count, late_count in zip(seconds.tolist(), counts.tolist(), late.tolist(), strict=True):
            period_start = second - second % self._period
            tally = self._tallies.get(period_start) or self._tallies.setdefault(
                period_start, Tally(period_start)
            )
            tally.records += count
            tally.late += late_count
            tally.moments |= 1 << (second - period_start)

    @property
    def periods(self) -> int:
        return len(self._tallies)

    def coarser_bins(self) -> int | None:
        """The length of the bins, if the writer summed records into bins longer than a period."""
        step, periods = self._step, len(self._tallies)
        shared = sum(tally.records for tally in self._tallies.values()) >= 2 * periods
        instants = len(self._bytes_by_age) == 1  # otherwise the records are spread over their bins
        return (
            step if periods >= 3 and shared and instants and step > self._period and step % 60 == 0 else None
        )

    def stretches(self, max_quiet: float) -> Iterator[Stretch]:
        """A silence ends a stretch if it is longer than `max_quiet`, and than long flows can explain."""
        period, tallies = self._period, [self._tallies[start] for start in sorted(self._tallies)]
        usual = _usual_records(tallies)
        lead_in = _lead_in(tallies, usual)
        weighty = sum(tally.records >= usual * NEGLIGIBLE for tally in lead_in)
        lag = max(_lag(self._bytes_by_age, period), weighty * period)
        runs = _runs(tallies[len(lead_in) :], period, max_quiet + lag)
        gaps = sum(tally.moments.bit_count() for run in runs for tally in run) - len(runs)
        slack = EDGE_GAPS * sum(run[-1].last - run[0].first for run in runs) / max(gaps, 1)
        for run in runs:
            first, last = run[0], run[-1]
            binned = first.first == last.last == first.start  # one time, which names the period as a whole
            reaches_end = binned or last.start + period - last.last - 1 <= slack
            begin = first.start if first.first - first.start <= slack else first.first
            yield Stretch(
                begin, last.start + period if reaches_end else last.last + 1, lag, min(slack, period)
            )


def union(stretches: Iterable[Stretch]) -> list[Stretch]:
    """Joins the stretches of files that overlap or follow one another."""
    joined: list[Stretch] = []
    for one in sorted(stretches, key=lambda stretch: stretch.begin):
        if joined and one.begin - (last := joined[-1]).end <= (slack := max(last.slack, one.slack)):
            lag = one.lag if one.end > last.end else last.lag
            joined[-1] = Stretch(last.begin, max(last.end, one.end), lag, slack)
        else:
            joined.append(one)
    return joined


def _lag(bytes_by_age: NDArray[np.float64], period: int) -> int:
    """The seconds within which nearly all bytes are reported, or 0 if a file's last period hardly lacks any.

    A flow's bytes lie evenly along its age, so summing twice from the oldest gives, for each number of
    seconds, the bytes that wait longer than that.
    """
    total = bytes_by_age.sum()
    per_second = bytes_by_age[1:] / np.arange(1, len(bytes_by_age))
    waiting = per_second[::-1].cumsum().cumsum()[::-1]
    if waiting[:period].sum() <= NEGLIGIBLE * total * period:
        return 0
    return int(np.count_nonzero(waiting > NEGLIGIBLE * total))


def _usual_records(tallies: Sequence[Tally]) -> int:
    """How many records the period of the median record has."""
    counts = sorted(tally.records for tally in tallies)
    half = sum(counts) / 2
    return next((count for count, below in zip(counts, accumulate(counts), strict=True) if below >= half), 0)


def _lead_in(tallies: Sequence[Tally], usual: int) -> list[Tally]:
    """The periods at the start that hold only flows which began before the file was opened.

    Such flows are written late, when they end. The calm before a flood is thin too, but is written first.
    """
    in_order = not all(tally.is_late for tally in tallies[:-1])  # otherwise lateness says little
    most = usual * (THIN_SHARE if in_order else NEGLIGIBLE)
    thin = list(takewhile(lambda tally: tally.is_late and tally.records < most, tallies))
    return thin if usual >= BUSY_RECORDS and sum(tally.records for tally in thin) <= usual else []


def _runs(tallies: Sequence[Tally], period: int, max_quiet: float) -> list[Sequence[Tally]]:
    breaks = [
        index
        for index, (before, after) in enumerate(pairwise(tallies), 1)
        if after.start - before.start > period and after.first - before.last > max_quiet
    ]
    return [tallies[start:end] for start, end in pairwise([0, *breaks, len(tallies)]) if tallies]
