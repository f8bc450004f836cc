import random
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from flowmon.flows import spreading
from flowmon.flows.records import MAX_BYTES, Records
from flowmon.flows.spreading import spread

T0 = 1_700_002_800
LATEST = T0 + 10 * 86400


def flows(rows, time=None):
    """From (milliseconds after T0, duration, bytes). A flow's source is its number."""
    after, duration, count = zip(*rows, strict=True)
    start, numbers = T0 * 1000 + np.array(after), np.arange(len(rows), dtype=np.uint32)
    return Records(
        numbers,
        numbers,
        np.array(count, np.uint64),
        start // 1000 if time is None else np.full(len(rows), time),
        packets=np.array(count, np.uint64) // np.uint64(100),
        duration=np.array(duration, np.uint32),
        start=start,
    )


def by_minute(records, column="bytes", latest=LATEST):
    sums = Counter()
    for slices in spread(records, 60, latest):
        for flow, time, count in zip(slices.src, slices.time, getattr(slices, column).tolist(), strict=True):
            sums[int(flow), int(time - T0) // 60] += count
    return sums


def test_slices_are_the_flow_s_share_of_each_period_and_add_up_exactly(monkeypatch):
    monkeypatch.setattr(spreading, "_SLICES_AT_ONCE", 37)
    draw = random.Random(1).randrange
    rows = [(draw(300_000), 1 + draw(10 ** draw(1, 7)), draw(2 ** draw(1, 64))) for _ in range(300)]
    rows.append((5, 86_400_000, MAX_BYTES))
    sums, totals = by_minute(flows(rows)), Counter()
    for (flow, minute), count in sums.items():
        start, duration, whole = rows[flow]
        overlap = min(start + duration, minute * 60_000 + 60_000) - max(start, minute * 60_000)
        assert overlap > 0 and abs(count - Fraction(whole * overlap, duration)) < 1
        totals[flow] += count
    assert totals == Counter({flow: row[2] for flow, row in enumerate(rows)})


def test_packets_are_spread_and_a_flow_is_one_record():
    records = flows([(30_000, 90_000, 900), (59_999, 0, 500)])
    assert by_minute(records, "packets") == {(0, 0): 3, (0, 1): 6, (1, 0): 5}
    assert by_minute(records, "continued") == {(0, 0): 0, (0, 1): 1, (1, 0): 0}


@pytest.mark.parametrize(
    ("row", "latest"),
    [((0, 2**32 - 5, 7), LATEST), ((-T0 * 1000, 90_000, 7), LATEST), ((0, 900_000, 7), T0 + 600)],
    ids=["a wrapped uptime", "a clock that was never set", "an end in the future"],
)
def test_absurd_times_count_at_the_record_s_own(row, latest):
    assert by_minute(flows([row], time=T0 + 130), latest=latest) == {(0, 2): 7}
