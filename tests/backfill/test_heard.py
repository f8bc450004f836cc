from collections import Counter

import numpy as np
import pytest

from flowmon.backfill.heard import Heard, Stretch, union
from flowmon.flows.records import Records

HOUR = 1_700_002_800


def heard(offsets, duration=None):
    times = np.array(offsets, np.int64) + HOUR
    ones = np.ones(len(times), np.uint32)
    flows = {} if duration is None else {"start": times * 1000, "duration": ones * duration * 1000}
    listener = Heard(60, latest=2 * HOUR)
    for first in range(0, len(times), 100):
        records = Records(ones, ones, ones.astype(np.uint64), times, **flows)
        listener.add(records.select(slice(first, first + 100)))
    return listener


def covered(offsets, duration=None):
    """Seconds covered, by minute."""
    stretches = heard(offsets, duration).stretches(900)
    return Counter((second - HOUR) // 60 for stretch in stretches for second in range(*stretch.whole))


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
        ([*list(range(20, 120)) * 20, -600, -300, -299], {0: 40, 1: 60}),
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
    assert heard([0, 0, 300, 300, 900, 900]).coarser_bins() == 300
    assert heard([0, 0, 300, 300, 901, 901]).coarser_bins() is None
    assert heard([0, 300, 900]).coarser_bins() is None


def test_a_first_minute_that_was_written_late_is_not_covered_nor_is_the_last():
    late_quarter = [at for second in range(60, 75) for at in (second, second - 15)]
    assert covered([*late_quarter, *range(75, 300)]) == {1: 60, 2: 60, 3: 60}


def test_the_last_seconds_of_long_flows_are_in_the_next_file():
    assert covered(range(-99, 201), duration=100) == {0: 60, 1: 60, 2: 60, 3: 25}


def test_short_flows_leave_the_last_period_whole():
    assert covered(range(-1, 119), duration=2) == {0: 60, 1: 60}


def test_only_files_that_touch_are_joined():
    first, second, apart = Stretch(0, 300, 40, 2), Stretch(301, 600, 45, 2), Stretch(610, 900, 40, 2)
    assert union([apart, second, first, first]) == [Stretch(0, 600, 45, 2), apart]
