"""Events from live periods: raised once, whatever arrives late and whoever restarts."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from sqlalchemy import update

from flowmon import events as detector
from flowmon.collector.jobs import retention
from flowmon.collector.jobs.events.following import GAP_SECONDS, LONGEST_WAIT
from flowmon.collector.jobs.events.judging import RETURN_SECONDS, Judging
from flowmon.collector.jobs.events.turns import take_turns
from flowmon.collector.state import WriteFault
from flowmon.collector.store import event_tables, watches
from flowmon.collector.store.errors import Unavailable
from tests.collector.events.support import VICTIM, minute, on_both_databases
from tests.collector.support import DAY


def keys(event):
    return {(key.view, key.key) for key in event.keys}


def test_a_flood_that_loses_a_datagram_every_period_is_one_event_while_it_lasts(site):
    site.calm_until(30)
    site.live(range(30, 33), flood=True, missed=1)
    [event] = site.events(open=True)
    assert ("dst", VICTIM) in keys(event)
    site.store.now = minute(135)
    site.put(range(33, 135), flood=True, missed=1)
    site.judge()
    assert site.spans() == [("rise", 30, None)]
    site.live(range(135, 140))
    assert site.spans() == [("rise", 30, 135)]
    assert site.events()[0].id == event.id and site.waiting() == {"chat": 1}


@on_both_databases
def test_collectors_that_share_a_database_raise_each_event_once(open_site):
    sites = [open_site() for _ in range(3)]
    routers = [f"edge{number}" for number in range(3)]
    for router in routers:
        sites[0].calm_until(30, router)
    for number in range(30, 38):
        for one in sites:
            one.store.now = minute(number + 1) + 1
        for one, router in zip(sites, routers, strict=True):
            one.put([number], router, flood=number < 34)
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda one: one.judge_at_once(), sites))
    assert sites[1].spans() == [("rise", 30, 34)] * 3
    assert sites[2].waiting() == {"chat": 3}


@on_both_databases
def test_a_turn_whose_lease_ran_out_stores_nothing(open_site, monkeypatch):
    slow, other = open_site(), open_site()
    slow.calm_until(30)
    slow.store.now = minute(34)
    slow.put(range(30, 34), flood=True)

    def overtaken(*arguments):
        outcome = take_turns(*arguments)
        monkeypatch.undo()
        other.live(range(34, 38))
        return outcome

    monkeypatch.setattr("flowmon.collector.jobs.events.judging.take_turns", overtaken)
    slow.judging.work(slow.store.now)
    assert slow.spans() == [("rise", 30, 34)]


def test_under_load_a_process_takes_the_turns(open_site, database_url, monkeypatch):
    site = open_site(database=database_url, networks={"web": [f"{VICTIM}/32"]})
    site.calm_until(30)
    monkeypatch.setattr("flowmon.collector.jobs.events.judging._LOADED_FROM", 1)
    monkeypatch.delattr(detector, "observation_of")  # from this process only
    with closing(site.judging):
        site.live(range(30, 33), flood=True)
    assert site.events()[0].keys[0].name == "web" and site.waiting() == {"chat": 1}


def test_the_work_of_a_collector_that_died_is_taken_up(site):
    site.calm_until(30)
    site.store.now = minute(33)
    site.put(range(30, 33), flood=True)
    assert watches.claim(site.state.database, [], 1, site.store.now, False)
    site.judge_at_once()
    assert site.spans() == []
    site.store.now += watches.LEASE_SECONDS
    site.judge_at_once()
    assert site.spans() == [("rise", 30, None)]


@pytest.mark.parametrize("seconds_apart", [2, 16])
def test_a_spool_that_drains_newest_first_is_judged_in_order(site, seconds_apart):
    site.calm_until(30)
    site.store.now = minute(45)
    site.judge()
    assert site.spans() == [("silence", 30, None)]
    for number in reversed(range(30, 45)):
        site.put([number], flood=33 <= number < 38)
        for _ in range(seconds_apart // 2):
            site.store.now += 2
            site.judge_at_once()
    site.judge()
    assert site.spans() == [("silence", 30, 30), ("rise", 33, 38)]
    assert site.waiting() == {"chat": 2}  # the flood is over, but nobody has heard of it


def test_a_spool_that_drains_for_too_long_holds_up_the_present_no_further(site):
    site.calm_until(30)
    began = site.store.now = minute(60)
    for number in reversed(range(40, 60)):
        site.put([number])
        site.judge_at_once()
        assert bool(site.events()) == (site.store.now - began > LONGEST_WAIT)
        site.store.now += 20
    assert site.spans() == [("silence", 30, 43)]
    site.put(reversed(range(31, 40)))
    site.judge()
    assert site.spans() == [("silence", 30, 43)]
    site.put([30])
    site.judge()
    assert site.spans() == [("silence", 30, 30)] and "arrived late" in site.events()[0].summary


def test_a_late_part_neither_breaks_nor_repeats_an_event(site):
    site.calm_until(30)
    site.live(range(30, 34), flood=True)
    before = site.events()
    site.put([28, 31, 33], name="late", flood=True, share=0.1)
    site.judge()
    assert site.events() == before
    site.live(range(34, 38))
    assert site.spans() == [("rise", 30, 34)]


def test_the_two_parts_of_a_restart_are_judged_together(site, monkeypatch):
    site.calm_until(30)
    judged = []
    observation_of = detector.observation_of
    monkeypatch.setattr(
        detector, "observation_of", lambda *at, **what: judged.append(what) or observation_of(*at, **what)
    )
    site.store.now = minute(30) + 15
    site.put([30], name="before", share=0.25)
    site.judge()
    site.store.now = minute(31) + 1
    site.put([30], name="after", share=0.5)
    site.judge()
    assert [what["coverage"].seconds for what in judged] == [45]


def test_a_router_that_stops_raises_a_silence_that_blames_no_address(site):
    site.calm_until(30)
    site.live([30], share=0.3)
    site.live([31], share=0.01, listened=0, datagrams=0)  # the rest of its long flows
    site.store.now = minute(40)
    site.judge()
    [event] = site.events()
    assert event.start == minute(31)
    assert (event.kind, event.end, event.keys, site.waiting()) == ("silence", None, [], {"chat": 1})
    site.live(range(40, 44))
    assert [(kind, end) for kind, _, end in site.spans()] == [("silence", 40)]


def test_a_router_whose_periods_keep_coming_late_is_not_silent(site):
    site.calm_until(30)
    for number in range(30, 34):
        site.store.now = minute(number + 10)
        site.put([number])
        site.judge()
        site.store.now += 40
        site.judge()
    assert site.spans() == []


def test_a_router_that_is_silent_for_a_week_counts_as_retired(site):
    site.calm_until(30)
    for days in (1, 6, 8):
        site.store.now = minute(30) + days * DAY
        site.judge()
        [event] = site.events()
        assert event.settled == (event.end is not None) == (days == 8)


def test_the_collectors_own_absence_is_no_silence(site):
    site.calm_until(30)
    site.store.now = minute(50)
    site.judging = Judging(site.state, site.metrics, site.store.now)
    site.judge()
    site.put(reversed(range(30, 50)))
    site.store.now += RETURN_SECONDS
    site.judge()
    assert site.spans() == []


def test_a_store_that_takes_no_uploads_is_no_silence(site):
    site.calm_until(30)
    site.state.health.write_fault = WriteFault("the bucket is down", 1000)
    site.store.now = minute(40)
    site.judge()
    site.state.health.write_fault = None
    site.judge()
    assert site.spans() == []
    site.store.now += RETURN_SECONDS
    site.judge()
    assert site.spans() == [("silence", 30, None)]


def test_a_spool_whose_draining_an_outage_of_the_collector_cut_short_is_waited_for(site):
    site.calm_until(30)
    site.store.now = minute(50)
    site.put(range(45, 50))
    site.judge()
    site.store.now += 2 * GAP_SECONDS
    site.judging = Judging(site.state, site.metrics, site.store.now)
    site.judge()
    site.put(range(35, 45))
    site.put(range(30, 35), flood=True)
    site.judge()
    assert (site.spans(), site.waiting()) == ([("rise", 30, 35)], {"chat": 1})


def test_a_silence_that_is_over_when_it_is_found_is_notified(site):
    site.calm_until(30)
    site.live([36])
    assert site.spans() == []
    site.store.now += GAP_SECONDS
    site.judge()
    assert (site.spans(), site.waiting()) == ([("silence", 30, 36)], {"chat": 1})


def test_the_gap_between_history_and_the_first_live_period_is_not_notified(site):
    site.store.now = minute(36)
    site.put(range(6, 30), name="push-1")
    site.live([36])
    assert (site.spans(), site.waiting()) == ([("silence", 30, 36)], {})


def test_periods_whose_sketches_cannot_be_fetched_wait_to_be_judged_in_full(site, monkeypatch):
    def down(*_):
        raise Unavailable("the bucket is down")

    site.calm_until(30)
    with monkeypatch.context() as patch, pytest.raises(Unavailable):
        patch.setattr("flowmon.collector.jobs.events.subjects.read_views", down)
        site.live([30], flood=True)
    site.live(range(31, 33), flood=True)
    [event] = site.events()
    assert event.start == minute(30) and ("dst", VICTIM) in keys(event)


@pytest.mark.parametrize("coded", [False, True])
def test_an_old_agents_parts_are_judged_by_their_pairs(site, coded):
    old = {"views": (), "scheme": site.store.scheme if coded else None}
    site.calm_until(30, **old)
    site.live(range(30, 33), flood=True, **old)
    [event] = site.events()
    assert event.kind == "rise" and ("dst", VICTIM) in keys(event)


@on_both_databases
def test_twins_that_disagree(open_site):
    site = open_site(comparisons={"twins": {"a": "edge1", "b": "edge2"}}, networks={"web": [VICTIM]})
    site.calm_until(30, "edge1")
    site.calm_until(30, "edge2")
    for number in range(30, 40):
        site.store.now = minute(number + 1)
        site.put([number], "edge1")
        site.live([number], "edge2", flood=number < 35, missed=1)
    [event] = site.events(router="edge1")
    assert (event.kind, event.router, event.a, event.b) == ("disagreement", "twins", ["edge1"], ["edge2"])
    assert (event.start, event.end) == (minute(30), minute(35))
    assert event.summary.endswith(f"to {VICTIM} (web)") and event.keys[-1].name == "web"
    assert site.events(router="twins") == [event]
    assert site.waiting() == {"chat": 2}


def test_settings_reach_the_routers_that_they_name(open_site):
    events = {"routers": {"lab": {"min_bits_per_second": "5G", "min_records_per_second": 100}}}
    site = open_site(events=events, groups={"lab": ["lab1"]})
    for router in ("edge1", "lab1"):
        site.calm_until(30, router)
    for router in ("edge1", "lab1"):
        site.live(range(30, 33), router, flood=True)
    assert [event.router for event in site.events()] == ["edge1"]


def test_a_damaged_detector_starts_anew_and_leaves_no_event_open(site, caplog):
    site.calm_until(30)
    site.live(range(30, 33), flood=True)
    with site.state.database.writing() as connection:
        connection.execute(update(event_tables.detectors).values(state=b"damaged"))
    site.store.now = minute(34)
    site.put([33])
    site.judging = Judging(site.state, site.metrics, site.store.now)
    site.judge()
    assert site.spans() == [("rise", 30, 33)]
    assert "the detector of edge1 starts anew" in caplog.text


def test_a_router_that_cannot_be_judged_holds_up_no_other(site, monkeypatch, caplog):
    for router in ("bad", "edge1"):
        site.calm_until(30, router)
    observation_of = detector.observation_of
    site.store.now = minute(33)
    site.put([30], "bad", missed=13)
    site.put(range(30, 33), flood=True)
    monkeypatch.setattr(
        detector,
        "observation_of",
        lambda *at, **what: 1 / 0 if what["coverage"].missed else observation_of(*at, **what),
    )
    assert site.judging.work(site.store.now) == (1, 1)
    assert site.spans() == [("rise", 30, None)] and "bad cannot be judged" in caplog.text


@on_both_databases
def test_events_expire_with_the_hourly_sums_or_with_their_router(open_site):
    site = open_site(retention={"periods": "1d", "hours": "3d"})
    for router in ("edge1", "edge2"):
        site.store.now = minute(40)
        site.put([*range(6, 30), *range(34, 40)], router)
        site.put(range(30, 34), router, flood=True)
        site.judge()
    retention.forget(site.state.database, "edge2")
    site.store.wait(2 * DAY)
    assert [event.router for event in site.events()] == ["edge1"]
    site.store.wait(3 * DAY)
    assert site.events() == [] and site.store.count(event_tables.watches) == 1


@on_both_databases
def test_an_event_that_is_still_going_on_outlives_the_sums_of_its_start(open_site):
    site = open_site(retention={"periods": "1d", "hours": "2d"})
    site.calm_until(30, "edge1")
    site.store.now = minute(40)
    site.judge()
    site.put(range(30), "old", "push-1")
    site.put(range(30, 33), "old", "push-1", flood=True)
    site.judge()
    assert sorted(site.spans()) == [("rise", 30, None), ("silence", 30, None)]
    site.store.wait(4 * DAY)
    assert (site.spans(), site.waiting()) == ([("silence", 30, None)], {"chat": 1})
