from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from flowmon.agent.aggregate.long_flows import LongFlows
from flowmon.agent.aggregate.periods import FEW_RECORDS, Periods
from flowmon.agent.aggregate.routers import FORGET_AFTER, Routers
from flowmon.agent.clock import Moment
from flowmon.coverage import Coverage
from flowmon.flows.records import Records

T = 1_800_000_000  # on the hour


class Site:
    """Periods of 60 s, with times counted from T."""

    def __init__(self, start=0, named=("r",), max_pairs=10**6, silent_after=300):
        self.offset = T
        self.routers = Routers(named, str, silent_after, T + start)
        now = Moment(T + start, start)
        self.periods = Periods(
            self.routers, lambda: None, LongFlows(100), seconds=60, max_pairs=max_pairs, now=now
        )

    def send(self, size, router="r", pairs=1, first=0):
        src = np.arange(first, first + pairs, dtype=np.uint32)
        records = Records(src, src, np.full(pairs, size, np.uint64))
        heard = self.routers.of_exporter(router, self.periods.now.wall)
        self.periods.add(heard, [records], Coverage(datagrams=1, records=pairs))

    def advance(self, steady):
        return self.periods.advance(Moment(self.offset + steady, steady))

    def run_to(self, end):
        """Ticks every second, as the receiver does several times in one."""
        return [
            part
            for second in range(int(self.periods.now.monotonic) + 1, end + 1)
            for part in self.advance(second)
        ]


def summary(parts):
    return [
        (part.router.name, part.period.start - T, part.table.total, part.coverage.seconds) for part in parts
    ]


def test_periods_are_aligned_and_the_first_and_last_are_partial():
    site = Site(start=45)
    site.send(1)
    assert summary(site.run_to(60)) == [("r", 0, 1, 15)]
    site.send(2)
    assert summary(site.run_to(130)) == [("r", 60, 2, 60)]
    site.send(4)
    assert summary(site.periods.flush()) == [("r", 120, 4, 10)]


def test_records_that_are_held_back_are_added_in_every_form_and_size():
    site = Site()
    router = site.routers.of_exporter("r", T)
    wide = np.ones((2, 16), np.uint8)
    for _ in range(2):
        site.send(1, pairs=3)
        site.periods.add(router, [Records(wide, wide, np.array([10, 20], np.uint64))], Coverage())
    site.send(1, pairs=FEW_RECORDS)
    site.send(100)
    site.run_to(3)
    assert (site.periods.pairs, router.bytes) == (FEW_RECORDS + 1, FEW_RECORDS + 166)
    [part] = site.periods.flush()
    assert next(part.table.pairs()) == ("0.0.0.0", "0.0.0.0", 103)


def test_a_quiet_period_is_an_empty_and_complete_sketch():
    [part] = Site().run_to(60)
    assert (part.table.total, part.coverage, part.coverage.faults(60)) == (0, Coverage(seconds=60), [])


def test_a_silent_router_stays_missing_and_comes_back_incomplete(caplog):
    site = Site(silent_after=100)
    site.run_to(30)
    site.send(1)
    assert summary(site.run_to(620)) == [("r", 0, 1, 60), ("r", 60, 0, 60), ("r", 120, 0, 60)]
    assert caplog.text.count("router r has sent nothing") == 1
    site.send(2)
    assert summary(site.run_to(720)) == [("r", 600, 2, 40), ("r", 660, 0, 60)]


def test_templates_alone_keep_a_router_from_falling_silent():
    site = Site(silent_after=0)
    for minute in range(1, 4):
        site.send(0, pairs=0)
        assert len(site.run_to(60 * minute)) == 1
    assert site.run_to(240) == []


def test_only_named_routers_are_remembered_for_ever():
    site = Site()
    site.send(1, "192.0.2.1")
    site.run_to(600)
    assert site.routers.live_exporters() == []
    site.advance(FORGET_AFTER + 60)
    site.advance(FORGET_AFTER + 120)
    assert [router.name for router in site.routers.all()] == ["r"]


def test_kernel_drops_count_against_every_router_of_that_period_only():
    site = Site()
    site.periods.add_shared_loss(Coverage(dropped=3))
    site.send(1, "other")
    assert [part.coverage.dropped for part in site.run_to(120)] == [3, 3, 0, 0]


def test_a_timer_that_is_a_little_late_leaves_no_gap():
    site = Site()
    assert summary(site.advance(60.25) + site.advance(120.125)) == [("r", 0, 0, 60), ("r", 60, 0, 60)]


def test_a_stall_across_an_edge_marks_both_periods():
    site = Site()
    site.send(1)
    assert summary(site.advance(70) + site.run_to(120)) == [("r", 0, 1, 50), ("r", 60, 0, 50)]


def test_periods_within_a_long_stall_stay_missing():
    site = Site()
    site.send(1)
    assert summary(site.advance(200) + site.run_to(240)) == [("r", 0, 1, 0), ("r", 180, 0, 40)]


def test_a_clock_that_steps_forward_leaves_a_gap_and_is_no_silence():
    site = Site()
    site.send(1)
    site.run_to(20)
    site.offset += 3600
    assert summary(site.run_to(60)) == [("r", 0, 1, 21), ("r", 3600, 0, 39)]
    assert site.periods.clock_steps == 1


def test_a_clock_that_steps_back_adds_to_the_period_and_marks_it():
    site = Site()
    site.send(1)
    parts = site.run_to(69)
    site.send(2)
    site.offset -= 40
    parts += site.run_to(70)
    site.send(4)
    parts += site.run_to(160)
    assert summary(parts) == [("r", 0, 1, 60), ("r", 60, 2, 10), ("r", 0, 4, 30), ("r", 60, 0, 60)]
    assert (parts[0].coverage + parts[2].coverage).faults(60)


def test_at_the_pair_limit_the_largest_table_is_flushed_and_the_seconds_still_add_up():
    site = Site(max_pairs=100)
    site.run_to(9)
    site.send(1, pairs=70)
    site.send(1, "small", pairs=30)
    assert summary(site.run_to(10)) == [("r", 0, 70, 10)]
    assert site.periods.pairs == 30
    assert summary(site.run_to(60)) == [("r", 0, 0, 50), ("small", 0, 30, 60)]


@given(
    st.lists(
        st.tuples(
            st.sampled_from("abc"),
            st.integers(0, 40),
            st.floats(0, 500),
            st.sampled_from([0, 0, -900, 3, 9000]),
        )
    )
)
def test_no_byte_is_lost_or_doubled_whatever_the_clock_does(events):
    site, sent, parts = Site(max_pairs=50), Counter(), []
    for number, (router, pairs, wait, step) in enumerate(events):
        site.send(7, router, pairs, first=10 * number)
        sent[router] += 7 * pairs
        site.offset += step
        parts += site.advance(site.periods.now.monotonic + wait)
        assert site.periods.pairs < 50
    for part in parts + site.periods.flush():
        sent[part.router.name] -= part.table.total
        assert 0 <= part.coverage.seconds <= 60
    assert not any(sent.values())
