"""What happens every day is no event, and a slow rise is one."""

import math
from dataclasses import replace

import numpy as np
import pytest

from flowmon.events import Detector, Observation
from tests.events.routers import START, USUAL, VICTIM, Router, flood, named, scaled, without

QUARTER = 900


def test_a_nightly_backup_is_learned_in_three_nights_and_hides_nothing_else():
    router = Router(seconds=QUARTER)
    for _ in range(5):
        router.run(4, USUAL + flood(150, "10.7.0.1", "tcp/873", "10.7.0.2"))
        router.run(92)
    assert len(router.events) == 3
    router.run(4, USUAL + flood(150))
    assert named(router.events[-1])[0] == ("dst", VICTIM)


def test_mondays_outage_does_not_excuse_wednesdays():
    router = Router(seconds=QUARTER)
    for _ in range(3):
        router.run(4, without("src_as", "64501"))
        router.run(2 * 96 - 4)
    assert [event.kind for event in router.events] == ["fall"] * 3


def office_hours(quarter):
    """A tenth at night, and a climb of three hours each morning."""
    hour = quarter % 96 / 4
    return 0.1 + 0.9 * min(max(min(hour - 7, 20 - hour) / 3, 0), 1)


def test_mornings_and_evenings_become_everyday_but_a_fall_at_noon_is_not():
    router = Router(seconds=QUARTER, learn=0)
    for quarter in range(5 * 96 + 56):
        router.run(1, scaled(USUAL, office_hours(quarter)))
    assert [event for event in router.events if event.start > START + 3 * 86400] == []
    router.run(3, without("src_as", "64501"))
    assert named(router.events[-1])[0] == ("src_as", "64501")


@pytest.mark.parametrize("seconds", [60, 300, QUARTER])
@pytest.mark.parametrize("lead", [("dst", VICTIM), ("total", "all")])
def test_a_ramp_that_doubles_the_traffic_is_raised_before_it_is_complete(seconds, lead):
    router = Router(seconds=seconds, learn=37)
    start, steps = router.now, 7200 // seconds
    for step in range(1, steps + 4):
        share = min(step / steps, 1)
        router.run(1, USUAL + flood(200 * share) if lead[0] == "dst" else scaled(USUAL, 1 + share))
    end = router.run(20)
    [event] = router.events
    assert event.detected < start + 7200 and named(event)[0] == lead and event.end == end


def test_keys_with_a_few_sampled_records_do_not_vanish_by_chance():
    rng, detector, events = np.random.default_rng(1), Detector("sflow"), []
    keys = [("dst", f"10.0.0.{n}") for n in range(12)]
    for period, samples in enumerate(rng.poisson(3, (3000, len(keys))).tolist()):
        counts = {key: (n * 1e8, n * 1e5, n) for key, n in zip(keys, samples, strict=True) if n}
        total = [math.fsum(column) for column in zip(*counts.values(), strict=True)]
        events += detector.observe(
            Observation(START + 60 * period, 60, total, counts=counts, views={"dst": ""})
        )
    assert events == []


def test_large_downloads_by_a_different_host_each_time_become_everyday():
    router, hosts = Router(seconds=QUARTER), (f"10.5.0.{n}" for n in range(250))
    for megabits in [60, 150, 100, 80] * 6:
        router.run(4, USUAL + flood(megabits, dst=next(hosts)), views=("dst",))
        router.run(20, views=("dst",))
    assert router.events and max(event.start for event in router.events) < START + 3 * 86400
    for megabits in [20] * 40:  # enough to fill the view
        router.run(4, USUAL + flood(megabits, dst=next(hosts)), views=("dst",))
    router.run(3, USUAL + flood(600), views=("dst",))
    assert named(router.events[-1])[0] == ("dst", VICTIM)


@pytest.mark.parametrize("seconds", [60, 300, QUARTER])
def test_a_slow_recovery_from_a_fall_is_no_ramp(seconds):
    router, steps = Router(seconds=seconds, learn=7200 // seconds + 30), 5400 // seconds
    router.run(steps, scaled(USUAL, 0.1))
    for step in range(steps):
        router.run(1, scaled(USUAL, 0.1 + 0.9 * step / steps))
    router.run(2 * steps)
    assert [(event.kind, event.end is None) for event in router.events] == [("fall", False)]


def test_a_ramp_gives_the_rate_that_it_reached():
    """On a nearly idle router the limit that it passed is a few bits a second, and says nothing."""
    idle, router = scaled(USUAL, 1e-6), Router(seconds=QUARTER, noise=0, learn=0)
    router.run(30, idle)
    for megabits in 0.001, 0.1, 2:
        router.run(1, [*idle, replace(USUAL[0], dst=VICTIM, megabits=megabits, records=0)])
    assert "climbed steadily for 45 minutes, from 0 bit/s to 2.00 Mbit/s" in router.events[0].reason


def test_a_ramp_stays_one_event_when_its_leading_key_stops_growing():
    router = Router(seconds=60, noise=0.01, learn=120)
    for minute in range(210):
        growing = replace(USUAL[0], dst=VICTIM, megabits=1.5 * min(minute, 100), records=0)
        router.run(1, [*scaled(USUAL, 1.005**minute), growing])
    [event] = router.events
    assert "climbed steadily" in event.reason and ("dst", VICTIM) in named(event)
