"""The state survives a restart, and is bounded."""

import gzip
import json
import random
from itertools import product
from pathlib import Path

import pytest

from flowmon.coverage import Coverage
from flowmon.events import ComparisonDetector, Detector, Observation, Settings, StateError, Threshold
from flowmon.events.causes import Cause, MovedKey
from flowmon.events.observation import TOTAL, VIEWS
from flowmon.events.signals import Signal
from tests.events.routers import START, USUAL, VICTIM, Router, flood, named, scaled, without

MOST_BYTES, MOST_NAMED_KEYS = 330_000, 440  # as docs/events.md states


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
    assert largest < MOST_BYTES and most_open == 8

    # The worst case: full views, and events that name all they may, with the longest keys and numbers.
    counts = {(view, f"{number:x>43}"): total for view in VIEWS for number in range(40)}
    detector.observe(Observation(detector.next_start, 60, total, counts=counts, views=views))
    figures = [1.2345678901234567e16] * 3
    for incident in detector._incidents:
        incident.keys.append(MovedKey(*TOTAL, 0, 1, *figures))
        for view, sign, number in product(VIEWS, (1, -1), range(1, 10)):
            key = MovedKey(view, f"{sign * number:043}", 0, sign, *figures, True)
            incident.absorb(Cause("rise", [key], Signal(0, 0, 0, 0), False, False))
    assert sum(len(event.keys) for event in detector.open_events) == MOST_NAMED_KEYS
    assert MOST_BYTES * 0.9 < len(detector.to_bytes()) < MOST_BYTES


def test_damaged_and_foreign_states_are_refused():
    data = Router().detector.to_bytes()
    flipped = data[:500] + bytes([data[500] ^ 1]) + data[501:]
    for bad in b"", data[:3], data[:-1], flipped, ComparisonDetector("core").to_bytes():
        with pytest.raises(StateError):
            Detector.from_bytes(bad, "edge1")


def test_a_stored_state_of_version_1_carries_on():
    """It was saved after 30 usual periods and 5 of a flood. A new layout needs a new version."""
    stored = gzip.decompress((Path(__file__).parent / "state-1.bin.gz").read_bytes())
    router = Router(learn=0)
    router.detector = Detector.from_bytes(stored, "edge1")
    assert router.detector.to_bytes() == stored
    router.skip(35)
    end = router.run(3)
    [event] = router.events
    assert (event.start, event.end, named(event)[0]) == (START + 30 * 60, end, ("dst", VICTIM))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_any_traffic_gives_events_that_make_sense(seed):
    rng, now, seconds, ended, sizes = random.Random(seed), START, (1, 60, 900, 3600)[seed], set(), {}
    settings = Settings(10, 0, 0, 0, (("dst", "10.0.0.1"),), (Threshold("dst", "10.0.0.0/29", 1e12),))
    detector = Detector("edge1", settings if seed % 2 else None)
    for _ in range(400):
        for _ in range(rng.choice([0, 0, 0, 0, 1, 1, 9])):
            pair = f"10.0.1.{rng.randrange(3)}", f"10.0.0.{rng.randrange(6)}"
            sizes[pair] = [rng.choice([0, 1, 1e3, 1e6, 1e9, 1e9, 1e9, 1e10, 2**63]) for _ in range(3)]
        counts = {}
        for pair, size in sizes.items():
            for key in "total", *zip(("src", "dst"), pair, strict=True):
                counts[key] = [a + b for a, b in zip(counts.get(key, (0, 0, 0)), size, strict=True)]
        coverage = Coverage(*(rng.choice([0, 1, 1000]) for _ in range(10))) if rng.random() < 0.05 else None
        total, views = counts.pop("total", (0, 0, 0)), {"src": "", "dst": str(rng.random() < 0.01)}
        now += seconds * rng.choice([1] * 100 + [5, 5000])
        for event in detector.observe(
            Observation(now, seconds, total, counts=counts, views=views, coverage=coverage)
        ):
            json.dumps(event.as_dict(), allow_nan=False)
            assert event.id not in ended and event.start < event.detected <= now + seconds
            if event.end is not None:
                assert event.start < event.end <= now + seconds
                ended.add(event.id)
    assert ended
