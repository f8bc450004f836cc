import random
from collections import Counter
from contextlib import closing

import numpy as np
import pytest

from flowmon.backfill import spill
from flowmon.backfill.spans import coarser_bins, covered_periods
from flowmon.backfill.spill import Spill, Tally
from flowmon.flows.records import Records
from tests.flows.reading import sums

HOUR = 1_700_002_800


def batch(times, wide=False):
    numbers = np.arange(len(times)) % 5
    src = np.repeat(numbers.astype(np.uint8), 16).reshape(-1, 16) if wide else numbers.astype(">u4")
    return Records(src, src[::-1], np.array(times, np.uint64), np.array(times, np.int64))


def tallies(offsets):
    with closing(Spill(60)) as sorter:
        sorter.write(0, [batch([HOUR + offset for offset in offsets])])
        return list(sorter.tallies(0))


def covered(offsets, max_quiet=900):
    """Seconds covered, by minute."""
    return {
        (each.start - HOUR) // 60: each.seconds
        for each in covered_periods(tallies(offsets), HOUR + next(iter(offsets), 0), 60, max_quiet)
    }


def test_unsorted_records_come_back_by_file_and_period(monkeypatch):
    monkeypatch.setattr(spill, "BUFFER_BYTES", 2000)
    generator = random.Random(1)
    files = [
        [batch([generator.randrange(600) for _ in range(n)], wide=n % 2) for n in range(30)] for _ in "ab"
    ]
    with closing(Spill(60)) as sorter:
        for number, batches in enumerate(files):
            sorter.write(number, batches)
        for number, batches in enumerate(files):
            counts = Counter(time // 60 * 60 for each in batches for time in each.time.tolist())
            assert [(tally.start, tally.records) for tally in sorter.tallies(number)] == sorted(
                counts.items()
            )
            for start in counts:
                wanted = [each.select(each.time // 60 * 60 == start) for each in batches]
                assert sums(sorter.read(number, start)) == sums(wanted)


def test_a_tally():
    assert tallies([30, 10, 10, 50]) == [
        Tally(HOUR, records=4, first=HOUR + 10, last=HOUR + 50, moments=3, step=10)
    ]


@pytest.mark.parametrize(
    ("offsets", "expected"),
    [
        ([], {}),
        (range(47, 130), {0: 13, 1: 60, 2: 10}),
        (range(1, 119), {0: 60, 1: 60}),
        (range(20, 120, 30), {0: 60, 1: 60}),
        ([5], {0: 1}),
        ([0, 0], {0: 60}),
        ([*range(60), *range(180, 240)], {0: 60, 1: 60, 2: 60, 3: 60}),
        ([*range(90), *range(3630, 3660)], {0: 60, 1: 30, 60: 30}),
        ([-86400 + 7, *range(60)], {-1440: 1, 0: 60}),
        ([*list(range(20, 120)) * 20, -600, -300, -299], {-10: 0, -5: 0, 0: 40, 1: 60}),
        ([*range(120), *list(range(120, 180)) * 99], {0: 60, 1: 60, 2: 60}),
    ],
    ids=[
        "no records",
        "busy file that starts and ends inside periods",
        "a second's silence at the edge",
        "sparse file whose edges are no longer than its gaps",
        "one record",
        "one bin",
        "quiet periods",
        "an outage",
        "one stray time",
        "long flows that began before the file",
        "the calm before a flood",
    ],
)
def test_coverage(offsets, expected):
    assert covered(offsets) == expected


def test_a_thin_night_before_a_busy_day_is_covered_in_a_file_with_the_newest_first():
    assert set(covered([*range(0, 3600, 2), *list(range(3600, 3660)) * 20][::-1]).values()) == {60}


def test_bins():
    assert coarser_bins(tallies([0, 0, 300, 300, 900, 900]), 60) == 300
    assert coarser_bins(tallies([0, 0, 300, 300, 901, 901]), 60) is None
    assert coarser_bins(tallies([0, 300, 900]), 60) is None
