from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowmon.agent.aggregate import long_flows_file
from flowmon.agent.aggregate.long_flows import LongFlows
from flowmon.agent.aggregate.periods import Periods
from flowmon.agent.aggregate.routers import Routers
from flowmon.agent.clock import Moment
from flowmon.coverage import Coverage
from flowmon.events import Detector, observation_of
from flowmon.flows.records import MAX_BYTES, Records

T = 1_800_000_000  # on the hour


class Site:
    """An agent's periods of 60 s, with times counted from T."""

    def __init__(self, limit=1000):
        self.limit, self.offset, self.parts = limit, T, []
        self._start(0, [])

    def _start(self, second, carried):
        now = Moment(self.offset + second, second)
        self.routers, self.long_flows = Routers([], str, 300, now.wall), LongFlows(self.limit, carried)
        self.periods = Periods(
            self.routers, lambda: None, self.long_flows, seconds=60, max_pairs=10**6, now=now
        )

    def restart(self, after=0):
        self.parts += self.periods.flush()
        saved = long_flows_file.read(long_flows_file.write(self.long_flows.carried()))
        self._start(self.periods.now.monotonic + after, saved)

    def send(self, size, seconds, hosts=(1,)):
        hosts = np.uint32(hosts)
        duration = np.full(len(hosts), seconds * 1000, np.uint32)
        records = Records(hosts, hosts, np.full(len(hosts), size, np.uint64), duration=duration)
        self.periods.add(
            self.routers.of_exporter("r", self.periods.now.wall), [records], Coverage(datagrams=1)
        )

    def run_to(self, end):
        while (now := self.periods.now.monotonic) < end:
            second = min(end, now + 60 - (self.offset + now) % 60)
            self.parts += self.periods.advance(Moment(self.offset + second, second))

    def totals(self):
        totals = Counter()
        for part in self.parts:
            totals[part.period.start - T] += part.table.total
        return +totals


@pytest.mark.parametrize("timeout", [7, 45, 61, 300, 1800])
def test_steady_flows_do_not_drift_once_running_and_every_byte_is_stored(timeout):
    """Each flow has its own phase, and its records come up to half a second early or late."""
    rng, site, sent = np.random.default_rng(1), Site(), 0
    running, end = timeout + 60, 2 * timeout + 300
    arrivals = [
        (phase + turn + rng.uniform(0, 1), host)
        for host, phase in enumerate(rng.uniform(0, timeout, 12))
        for turn in range(0, end + 60, timeout)
    ]
    for second, host in sorted(arrivals):
        site.run_to(second)
        site.send(size := 1001 * (host + 1) * timeout, timeout, [host])
        sent += size
    site.run_to(end + 3 * timeout + 120)
    pairs = defaultdict(Counter)
    for part in site.parts:
        if running <= part.period.start - T <= end - 60:
            pairs[part.period.start].update({src: size for src, _, size in part.table.pairs()})
    ratios = [((a - b) + (b - a)).total() / a.total() for a, b in pairwise(pairs.values())]
    assert len(ratios) >= 2
    assert max(ratios) <= 0.02
    assert site.totals().total() == sent


@pytest.mark.parametrize("timeout", [45, 61, 300, 1800])
def test_steady_flows_raise_no_event_once_running_until_a_flood_does(timeout):
    site, flood = Site(), 2 * timeout // 60 * 60 + 2400
    flows = [
        (phase + turn, host)
        for host, phase in enumerate(np.random.default_rng(1).uniform(0, timeout, 12))
        for turn in range(0, flood + 300, timeout)
    ]
    short_flows = [(second + 30, None) for second in range(0, flood + 300, 60)]  # so the router is not silent
    for second, host in sorted(flows + short_flows):
        site.run_to(min(second, flood + 300))
        if host is None:
            site.send(10**10 if second > flood else 100, 0, [99])
        else:
            site.send(100_000 * (host + 1) * timeout, timeout, [host])
    detector, starts = Detector("r"), {}
    for part in site.parts:
        observation = observation_of(*part.period, views=part.table.views(), coverage=part.coverage)
        starts |= {event.id: event.start - T for event in detector.observe(observation)}
    assert [start for start in starts.values() if start >= timeout + 60] == [flood]


@pytest.mark.parametrize(
    ("seconds", "expected"),
    [
        (0, {0: 7200}),
        (6, {0: 7200}),
        (10, {0: 3600, 60: 3600}),
        (90, {0: 400, 60: 4800, 120: 2000}),
        (80_000, {0: 10, **dict.fromkeys(range(60, 3600, 60), 120), 3600: 110}),
        (2**32 // 1000, {0: 7200}),
    ],
)
def test_where_the_bytes_of_a_record_land(seconds, expected):
    site = Site()
    site.run_to(55)
    site.send(7200, seconds)
    site.run_to(4000)
    assert site.totals() == expected


def test_a_restart_goes_on_where_it_stopped_and_catches_up_on_its_absence():
    site = Site()
    site.send(360, 360)
    site.run_to(70)
    site.restart(after=5)
    site.run_to(130)
    site.restart(after=130)
    site.run_to(600)
    assert site.totals() == {0: 60, 60: 60, 120: 60, 240: 120, 300: 60}


def test_a_clock_that_is_set_back_does_not_hold_flows_up():
    site = Site()
    site.send(180, 180)
    site.run_to(10)
    site.offset -= 86400
    site.run_to(11)
    site.run_to(130)
    assert site.totals() == {0: 60, -86400: 60, -86340: 60}


def test_a_silent_router_s_flows_run_out_in_periods_that_are_not_listened_to(caplog):
    site = Site()
    site.send(480, 480)
    site.send(480, 480)
    site.run_to(900)
    assert [(part.table.total, part.coverage.seconds) for part in site.parts] == [(120, 60)] * 6 + [
        (120, 0)
    ] * 2
    assert caplog.text.count("router r reports flows only after 8m") == 1


def test_past_the_limit_the_smallest_flows_count_at_once(caplog):
    site = Site(limit=100)
    site.send(2, 120, range(90))
    site.send(2000, 120, range(100, 120))
    site.run_to(5)
    assert site.long_flows.count == 20
    site.run_to(120)
    assert site.totals() == {0: 180 + 20_000, 60: 20_000}
    assert "raise limits.long_flows" in caplog.text


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(
            st.integers(0, MAX_BYTES),
            st.integers(0, 400),
            st.floats(0, 100),
            st.sampled_from([0, 0, 0, -900, 9000]),
            st.booleans(),
        ),
        max_size=12,
    )
)
def test_no_byte_is_lost_or_doubled_whatever_restarts_and_the_clock_do(events):
    site = Site(limit=4)
    for host, (size, seconds, wait, step, restart) in enumerate(events):
        site.send(size, seconds, [host])
        site.offset += step
        site.run_to(site.periods.now.monotonic + wait)
        if restart:
            site.restart(after=wait)
    site.parts += site.periods.flush() + site.periods.flush_long_flows()
    assert site.totals().total() == sum(size for size, *_ in events)
