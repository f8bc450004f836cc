"""Each kind of incident is one event, with the right keys, start and end."""

from dataclasses import replace

import pytest

from flowmon.sketch import Mover
from tests.events.routers import USUAL, VICTIM, Flow, Router, flood, named, scaled, without

REROUTED = [replace(flow, out_if="2") if flow.out_if == "1" else flow for flow in USUAL]
SCAN = [Flow("203.0.113.9", f"10.9.0.{n}", "64999", "1", "tcp/23", 0.0003, 40, 1) for n in range(60)]
SYN_FLOOD = [Flow(f"198.18.0.{n}", VICTIM, f"65{n:03}", "1", "tcp/443", 0.1, 40, 1) for n in range(40)]
HALVED = without("src_as", "64501") + scaled([flow for flow in USUAL if flow.src_as == "64501"], 0.4)

CASES = {
    "flood": (USUAL + flood(30), "rise", [("dst", VICTIM), ("src", "203.0.113.7"), ("service", "udp/123")]),
    "syn flood": (USUAL + SYN_FLOOD, "rise", [("dst", VICTIM)]),
    "scan": (USUAL + SCAN, "scan", [("src", "203.0.113.9"), ("service", "tcp/23")]),
    "lost peer": (without("src_as", "64501"), "fall", [("src_as", "64501")]),
    "peer loses over half": (HALVED, "fall", [("src_as", "64501")]),
    "reroute": (REROUTED, "shift", [("out_if", "1"), ("out_if", "2")]),
    "all fall": (scaled(USUAL, 0.3), "fall", [("total", "all")]),
    "all rise": (scaled(USUAL, 2), "rise", [("total", "all")]),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("length", [5, 40])
def test_one_incident_is_one_event(case, length):
    flows, kind, keys = CASES[case]
    router = Router()
    start = router.run(length, flows)
    assert [event.end for event in router.events] == [None]
    assert router.detector.open_events == router.events
    end = router.run(25)
    [event] = router.events
    assert (event.kind, event.start, event.detected, event.end) == (kind, start, start + 180, end)
    assert named(event)[0] == keys[0] and set(keys) <= set(named(event)) and not event.settled
    if keys == [("total", "all")]:
        assert named(event) == keys and "all keys alike" in event.summary


def test_an_event_gives_rates_and_says_why():
    router = Router(noise=0)
    router.run(3, USUAL + flood(100))
    router.run(1, USUAL + flood(160))
    router.run(3, USUAL + flood(100))
    [event] = router.events
    assert event.summary == (
        "Traffic to 192.0.2.80 rose to 160 Mbit/s, from next to none: "
        "udp/123, from 203.0.113.7, out through interface 1"
    )
    assert event.reason.startswith("Traffic to 192.0.2.80 stayed above 6.47 Mbit/s for 3 periods")
    rates = {key.view: (key.measure, key.usual, key.peak) for key in event.keys}
    assert rates["dst"] == ("bytes", 0, 20e6) and rates["out_if"] == ("bytes", 6.25e6, 26.25e6)


def test_on_a_quiet_router_the_reason_gives_the_floor():
    idle, router = scaled(USUAL, 1e-5), Router(learn=0)
    router.run(30, idle)
    router.run(3, idle + flood(2))
    assert router.events[0].reason.startswith("Traffic to 192.0.2.80 stayed above 1.00 Mbit/s")


@pytest.mark.parametrize(("megabits", "periods"), [(300, 3), (1000, 2), (2600, 1)])
def test_a_huge_flood_is_raised_sooner(megabits, periods):
    router = Router()
    start = router.run(10, USUAL + flood(megabits))
    [event] = router.events
    assert (event.start, event.detected, named(event)[0]) == (start, start + 60 * periods, ("dst", VICTIM))


@pytest.mark.parametrize("share", [0.02, 0.2, 0.5, 0.9])
@pytest.mark.parametrize("megabits", [15, 2600])
def test_a_flood_that_begins_and_ends_in_mid_period(share, megabits):
    router = Router()
    start = router.run(1, USUAL + flood(megabits * share))
    router.run(8, USUAL + flood(megabits))
    end = router.run(1, USUAL + flood(megabits * share))
    router.run(20)
    [event] = router.events
    assert (
        event.start - start in (0, 60) and event.end - end in (0, 60) and named(event)[0] == ("dst", VICTIM)
    )


def test_short_bursts_and_small_changes_raise_nothing():
    router = Router()
    router.run(2, USUAL + flood(300))
    router.run(20)
    router.run(20, USUAL + flood(4, dst="192.0.2.1"))
    assert router.events == []


def test_nothing_is_judged_in_the_first_twenty_periods():
    router = Router(learn=15)
    router.run(5, USUAL + flood())
    assert router.events == []


def test_a_flood_that_grows_and_changes_its_sources_stays_one_event():
    router = Router()
    router.run(20, USUAL + flood(100))
    router.run(20, USUAL + flood(1500))
    router.run(20, USUAL + flood(1500, service="udp/53", src="203.0.113.8"))
    end = router.run(25)
    [event] = router.events
    assert event.end == end and {("service", "udp/123"), ("service", "udp/53")} <= set(named(event))


def test_other_events_open_and_end_during_a_flood():
    router = Router()
    router.run(20, USUAL + flood())
    router.run(10, without("src_as", "64501") + flood())
    router.run(20, USUAL + flood())
    router.run(10, USUAL + flood() + flood(200, "192.0.2.81", "udp/53", "203.0.113.8"))
    router.run(20, USUAL + flood())
    found = [(named(event)[0], event.end is None) for event in router.events]
    assert found == [(("dst", VICTIM), True), (("src_as", "64501"), False), (("dst", "192.0.2.81"), False)]


def test_a_short_pause_does_not_end_a_flood_and_a_repeat_is_raised_again():
    router = Router()
    for pause in 2, 6, 6:
        router.run(8, USUAL + flood())
        router.run(pause)
    assert [(event.end - event.start) // 60 for event in router.events] == [18, 8]


@pytest.mark.parametrize("case", ["flood", "lost peer"])
def test_after_six_hours_a_change_is_the_new_normal(case):
    router = Router(seconds=300)
    start = router.run(110, CASES[case][0])
    [event] = router.events
    assert (event.end, event.settled) == (start + 6 * 3600, True) and "new normal" in event.summary


def test_without_views_the_total_is_judged_and_movers_name_the_victim():
    asked = []

    def movers(before, during):
        asked.append((before, during))
        return [Mover(f"203.0.113.{n}", VICTIM, 300_000_000, 0, 0) for n in range(10)]

    router = Router(learn=0)
    router.run(30, views=())
    start = router.run(6, USUAL + flood(), views=(), movers=movers)
    end = router.run(5, views=())
    [event] = router.events
    assert named(event) == [("total", "all"), ("dst", VICTIM)] and (event.start, event.end) == (start, end)
    assert f"mostly to {VICTIM}" in event.summary and asked == [(start - 120, start + 120)]


@pytest.mark.parametrize("sources", [10, 50, 90, 300])
@pytest.mark.parametrize("noise", [0.02, 0.3])
def test_a_flood_from_more_sources_than_are_followed_is_one_event(sources, noise):
    router = Router(noise=noise)
    attack = [flow for n in range(sources) for flow in flood(2600 / sources, src=f"203.0.{n}.1")]
    start = router.run(40, USUAL + attack)
    end = router.run(20)
    [event] = router.events
    assert (named(event)[0], event.start, event.end) == (("dst", VICTIM), start, end)
    router.run(4, without("src", "10.1.0.1"))  # the flood's sources have not crowded the usual ones out
    assert [named(event)[0] for event in router.events[1:]] == [("src", "10.1.0.1")]
