"""The operator has the last word."""

import pytest

from flowmon.events import Settings, Threshold
from tests.events.routers import USUAL, VICTIM, Router, flood, named, scaled, without


def events_of(flows, **settings):
    router = Router(Settings(**settings))
    router.run(10, flows)
    router.run(20)
    return router.events


def test_sensitivity_and_floors():
    assert not events_of(USUAL + flood(3)) and events_of(USUAL + flood(3), sensitivity=4)
    assert events_of(USUAL + flood(30)) and not events_of(USUAL + flood(30), sensitivity=0.15)
    floors = {"min_packets_per_second": 1e6, "min_records_per_second": 1e6}
    assert events_of(USUAL + flood(30), min_bits_per_second=20e6, **floors)
    assert not events_of(USUAL + flood(30), min_bits_per_second=40e6, **floors)


@pytest.mark.parametrize("ignored", [("dst", "192.0.2.0/24"), ("src", "203.0.113.7"), ("service", "UDP/123")])
@pytest.mark.parametrize("megabits", [100, 5000])
def test_an_ignored_key_silences_every_view_of_its_traffic_and_no_other(ignored, megabits):
    assert events_of(USUAL + flood(megabits), ignore=(ignored,)) == []
    [event] = events_of(USUAL + flood(megabits, "198.51.100.1", "udp/53", "203.0.113.8"), ignore=(ignored,))
    assert named(event)[0] == ("dst", "198.51.100.1")


def test_an_ignored_key_does_not_hide_an_incident_that_begins_with_its_own():
    other = flood(60, "198.51.100.1", "udp/53", "203.0.113.8")
    [event] = events_of(USUAL + flood(300) + other, ignore=(("dst", VICTIM),))
    assert named(event)[0] == ("dst", "198.51.100.1")


def test_the_fall_of_an_ignored_key():
    assert events_of(without("src_as", "64501"), ignore=(("src_as", "64501"),)) == []


@pytest.mark.parametrize(
    ("threshold", "lead"),
    [
        (Threshold("dst", "192.0.2.0/24", bits_per_second=2e6), ("dst", VICTIM)),
        (Threshold("dst", VICTIM, packets_per_second=500), ("dst", VICTIM)),
        (Threshold("dst_net", "192.0.0.0/16", bits_per_second=2e6), ("dst_net", "192.0.0.0/16")),
        (Threshold("service", "udp/123", bits_per_second=2e6), ("service", "udp/123")),
    ],
)
def test_a_threshold_holds_from_the_start_and_never_becomes_normal(threshold, lead):
    router = Router(Settings(thresholds=(threshold,)), seconds=900, learn=0)
    router.run(2, USUAL + flood(1))
    start = router.run(40, USUAL + flood(3))
    end = router.run(5, USUAL + flood(1))
    [event] = router.events
    assert (event.start, event.detected, event.end, event.settled) == (start, start + 900, end, False)
    assert named(event)[0] == lead and "threshold" in event.reason


def test_a_network_is_held_to_its_threshold_as_a_whole_and_addresses_each_alone():
    thresholds = Threshold("dst", "10.2.0.0/24", 80e6), Threshold("dst_net", "10.2.0.0/24", 240e6)
    [event] = events_of(scaled(USUAL, 1.3), thresholds=thresholds, sensitivity=0.1)
    assert named(event)[0] == ("dst_net", "10.2.0.0/24")


def test_many_addresses_that_pass_a_threshold_together_are_one_event():
    victims = [flow for n in range(10) for flow in flood(3, dst=f"192.0.2.{n}")]
    assert len(events_of(USUAL + victims, thresholds=(Threshold("dst", "192.0.2.0/24", 2e6),))) == 1


def test_a_flood_past_a_threshold_is_still_one_event():
    [event] = events_of(USUAL + flood(), thresholds=(Threshold("dst", VICTIM, 50e6),))
    assert ("service", "udp/123") in named(event) and event.end - event.start == 600


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Settings(sensitivity=float("nan")), "from 0.1 to 10"),
        (lambda: Settings(min_bits_per_second=-1), "0 or more"),
        (lambda: Settings(ignore=(("port", "80"),)), "no view"),
        (lambda: Settings(ignore=(("dst", "web"),)), "address or prefix"),
        (lambda: Settings(ignore=(("service", "tcp/htp"),)), "tcp/443"),
        (lambda: Threshold("in_if", "xe-0/0/1", 1), "ifIndex"),
        (lambda: Threshold("dst", VICTIM), "needs a rate"),
    ],
)
def test_bad_settings_name_their_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize("ignored", [("service", "ntp"), ("src_as", "AS64999")])
def test_keys_may_be_written_as_in_queries(ignored):
    assert events_of(USUAL + flood(), ignore=(ignored,)) == []
