"""Lost exports, restarts and new settings explain what they can, and no more."""

from dataclasses import replace

import pytest

from tests.events.routers import USUAL, VICTIM, VIEWS, Router, flood, named, scaled, without


def thinned(flows, share):
    return [replace(flow, records=flow.records * share) for flow in scaled(flows, share)]


def test_a_flood_that_loses_datagrams_is_one_event_for_as_long_as_it_lasts():
    router = Router(seconds=1)
    start = router.run(120, thinned(USUAL + flood(2600), 0.7), missed=340)
    end = router.run(30, missed=1)
    [event] = router.events
    assert (event.start, event.end, named(event)[0]) == (start, end, ("dst", VICTIM))


@pytest.mark.parametrize(
    ("flows", "coverage"),
    [
        (thinned(USUAL, 0.2), {"seconds": 12}),
        (thinned(USUAL, 0.2), {"datagrams": 160, "records": 4800, "dropped": 640}),
        (thinned(USUAL, 0.2), {"datagrams": 160, "records": 4800, "missed": 19_200}),
        (without("out_if", "1"), {"no_template": 200}),
        (scaled(USUAL, 0.001), {"unknown_rate": 24_000}),
    ],
)
def test_a_fall_that_the_loss_explains_raises_nothing_and_nor_does_its_end(flows, coverage):
    router = Router()
    router.run(20, flows, **coverage)
    router.run(20)
    assert router.events == []


@pytest.mark.parametrize(
    "coverage", [{"missed": 30}, {"no_template": 2}, {"seconds": 55}, {"unknown_rate": 50}]
)
def test_a_small_loss_does_not_hide_a_fall(coverage):
    router = Router()
    router.run(5, without("src_as", "64501"), **coverage)
    assert [named(event)[0] for event in router.events] == [("src_as", "64501")]


def test_a_blind_spot_that_is_always_there_hides_nothing():
    router = Router(learn=0)
    router.run(30, unknown_rate=24_000, no_template=400)
    router.run(5, without("src_as", "64501"), unknown_rate=24_000, no_template=400)
    assert [event.kind for event in router.events] == ["fall"]


def test_a_sampling_rate_that_arrives_late_raises_nothing():
    router = Router(learn=0)
    router.run(30, unknown_rate=24_000)
    router.run(1, scaled(USUAL, 500), unknown_rate=12_000)
    router.run(40, scaled(USUAL, 1000))
    assert router.events == []
    router.run(4, scaled(without("src_as", "64501"), 1000))
    assert [event.kind for event in router.events] == ["fall"]


def test_a_sampling_rate_that_arrives_late_for_one_interface_blames_no_address():
    router, sampled = Router(learn=0), [flow for flow in USUAL if flow.out_if == "1"]
    router.run(30, without("out_if", "1") + scaled(sampled, 0.01), unknown_rate=6000)
    router.run(40)
    assert router.events == []


def test_a_new_sampling_rate_does_not_hide_the_flood_that_caused_it():
    router = Router()
    flows = [replace(flow, records=flow.records / 8) for flow in USUAL + flood()]
    router.run(1, flows, rate_changes=1)
    router.run(30, flows)
    assert [named(event)[0] for event in router.events] == [("dst", VICTIM)]


@pytest.mark.parametrize("stop", ["no parts", "empty parts", "only the rest of long flows"])
@pytest.mark.parametrize("periods", [10, 600])
def test_a_stop_is_a_silence_and_blames_no_address(stop, periods):
    router = Router()
    router.run(1, thinned(USUAL, 0.4))
    if stop == "no parts":
        start = router.skip(periods)
        router.note(router.detector.absent_until(router.now))
    else:
        rest = [] if stop == "empty parts" else USUAL[:8]
        start = router.run(5, rest, datagrams=0, records=0)  # until the agent calls the router silent
        router.run(periods - 5, rest, seconds=0, datagrams=0, records=0)
    assert [(event.kind, event.detected, event.end) for event in router.events] == [
        ("silence", start + 180, None)
    ]
    end = router.run(1, thinned(USUAL, 0.4))
    router.run(30, scaled(USUAL, 6 if periods > 60 else 1))  # by then it is another time of day
    assert [(event.kind, event.start, event.end, event.keys) for event in router.events] == [
        ("silence", start, end, ())
    ]


def test_periods_that_come_late_are_judged_and_end_the_silence_where_it_began():
    router = Router()
    router.note(router.detector.absent_until(router.now + 600))
    start = router.run(5, USUAL + flood())
    silence, rise = router.events
    assert silence.start == silence.end == rise.start == start and "late" in silence.summary


def test_a_flood_stays_one_event_across_a_short_silence_and_ends_with_a_long_one():
    router = Router()
    router.run(5, USUAL + flood())
    router.skip(5)
    router.run(5, USUAL + flood())
    last_seen = router.skip(365 * 1440)
    router.run(30)
    assert [event.end for event in router.events if event.kind != "silence"] == [last_seen]


def test_a_router_that_is_often_quiet_is_not_called_silent_each_time():
    router = Router()
    for _ in range(40):
        router.run(2)
        router.skip(4)
    assert len(router.events) <= 3
    router.note(events := router.detector.absent_until(router.now + 3600))
    assert [event.kind for event in events] == ["silence"]


def test_new_views_new_networks_and_a_new_period_are_no_change_in_traffic():
    router = Router(learn=0)
    router.run(30, views=())
    router.run(30)
    renamed = [replace(flow, dst=flow.dst.replace("10.2", "10.3")) for flow in USUAL]
    router.run(30, renamed, definition="other networks")
    router.run(30, renamed, definition="other networks", views=VIEWS[:2])
    router.seconds = 10
    router.run(30)
    assert router.events == []
    router.run(3, without("src_as", "64501"))
    assert [named(event)[0] for event in router.events] == [("src_as", "64501")]


def test_an_earlier_period_is_ignored():
    router = Router()
    before = router.detector.to_bytes()
    router.skip(-10)
    router.run(10, USUAL + flood())
    assert router.detector.to_bytes() == before
