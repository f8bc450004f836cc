"""Two sides that usually agree."""

import random

import pytest

from flowmon.events import ComparisonDetector
from flowmon.sketch import Mover
from tests.events.routers import START, named

BOTH_SIDES = 2e10  # bytes in a period


def events_of(*stretches, movers=None):
    """A stretch is a number of periods, their ratio and more arguments. The state is always reloaded."""
    rng, detector, events, start = random.Random(1), ComparisonDetector("core"), {}, START
    for periods, ratio, *more in stretches:
        for _ in range(periods):
            noisy = ratio * rng.uniform(0.9, 1.1)
            found = detector.observe(
                start, 60, l1=noisy * BOTH_SIDES, ratio=noisy, movers=movers, **dict(*more)
            )
            events |= {event.id: event for event in found}
            detector, start = ComparisonDetector.from_bytes(detector.to_bytes(), "core"), start + 60
    return list(events.values())


@pytest.mark.parametrize(("usual", "faulty"), [(0, 0.01), (0.01, 0.05), (0.4, 0.85)])
def test_a_disagreement_is_one_event_while_it_lasts(usual, faulty):
    [event] = events_of((30, usual), (150, faulty), (10, usual))
    assert (event.kind, event.router) == ("disagreement", "core")
    assert [(time - START) // 60 for time in (event.start, event.detected, event.end)] == [30, 33, 180]
    assert event.keys[0].peak == pytest.approx(1.1 * faulty * BOTH_SIDES / 60, rel=0.01)


def test_a_flow_that_is_exported_across_a_periods_end_raises_nothing():
    assert events_of((30, 0.01), (2, 0.2), (10, 0.01)) == []


def test_a_loss_explains_only_its_share():
    assert events_of((30, 0.01), (10, 0.2, {"complete": False})) == []
    assert events_of((30, 0.01), (10, 0.2, {"complete": False, "loss": 0.3})) == []
    assert len(events_of((30, 0.01), (10, 0.2, {"complete": False, "loss": 0.01}))) == 1


def test_it_settles_after_six_hours():
    [event] = events_of((30, 0.01), (400, 0.1))
    assert event.settled and event.end - event.start == 6 * 3600


def test_it_names_the_prefix_that_holds_the_movers():
    movers = [Mover(f"{n * 9}.0.0.1", f"10.20.{n * 3}.7", -(10**7), 0, 0) for n in range(1, 21)]
    [event] = events_of((30, 0.01), (3, 0.1), movers=lambda: movers)
    assert (
        named(event) == [("total", "all"), ("dst_net", "10.20.0.0/18")] and "to 10.20.0.0/18" in event.summary
    )
