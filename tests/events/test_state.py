"""The state survives a restart, and is bounded."""

import random

import pytest

from flowmon.events import ComparisonDetector, Detector, Observation, StateError
from flowmon.events.observation import VIEWS
from tests.events.routers import START, USUAL, Router, flood, scaled, without

MOST_BYTES = 250_000  # as docs/events.md states


def test_a_restart_in_every_period_changes_nothing():
    routers = Router(seconds=900), Router(seconds=900, restarts=True)
    for router in routers:
        router.run(30, USUAL + flood(), missed=3)
        router.run(80)
        router.skip(5)
        router.run(6, without("src_as", "64501"))
        router.run(30)
        for step in range(10):
            router.run(1, scaled(USUAL, 1 + step / 8))
    assert [event.kind for event in routers[0].events] == ["rise", "silence", "fall", "rise"]
    assert routers[0].events == routers[1].events
    assert routers[0].detector.to_bytes() == routers[1].detector.to_bytes()


def test_the_state_is_bounded_whatever_the_traffic():
    rng, detector, largest, most_open = random.Random(1), Detector("edge1"), 0, 0
    floods = {}
    for period in range(140):
        if period > 20 and period % 5 == 0:
            floods |= {
                (view, f"2001:db8:ffff:ffff:ffff:ffff:ffff:{period}"): (3e9, 3e6, 3e3) for view in VIEWS
            }
        counts = {(view, f"{rng.getrandbits(128):039}"): (1e9, 1e6, 1e3) for view in VIEWS for _ in range(40)}
        total = [size * (40 + len(floods) / 3) for size in (1e9, 1e6, 1e3)]
        views = dict.fromkeys(VIEWS, "")
        detector.observe(Observation(START + 60 * period, 60, total, counts=counts | floods, views=views))
        largest, most_open = max(largest, len(detector.to_bytes())), max(most_open, len(detector.open_events))
    assert MOST_BYTES * 0.8 < largest < MOST_BYTES and most_open == 8


def test_damaged_and_foreign_states_are_refused():
    data = Router().detector.to_bytes()
    flipped = data[:500] + bytes([data[500] ^ 1]) + data[501:]
    for bad in b"", data[:3], data[:-1], flipped, ComparisonDetector("core").to_bytes():
        with pytest.raises(StateError):
            Detector.from_bytes(bad, "edge1")
