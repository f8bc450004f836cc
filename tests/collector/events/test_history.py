"""History raises events and teaches the detector, in whatever order it comes, and notifies nobody."""

import pytest

from flowmon.collector.store import event_tables
from flowmon.collector.store.events import count_open
from tests.collector.events.support import minute, on_both_databases


def push(site, minutes, flood=(), router="edge1", name="push-1"):
    for number in minutes:
        site.put([number], router, name, flood=number in flood)
    site.judge()


def open_counts(site):
    with site.state.database.reading() as connection:
        return [tuple(row) for row in count_open(connection, int(site.store.now))]


@pytest.mark.parametrize(("name", "age"), [("push-1", 0), ("from-an-old-spool", 600)])
def test_history_raises_events_and_notifies_nobody(site, name, age):
    site.store.now = minute(50 + age)
    push(site, [*range(36), *range(42, 50)], flood=range(25, 30), name=name)
    site.store.now += 3600
    site.judge()
    assert site.spans() == [("rise", 25, 30), ("silence", 36, 42)]
    assert site.waiting() == {}


def test_an_event_at_the_end_of_history_is_news_only_once_it_goes_on_live(site):
    site.store.now = minute(40)
    push(site, range(30), flood=range(25, 30))
    assert (site.spans(), site.waiting(), open_counts(site)) == ([("rise", 25, None)], {}, [])
    push(site, range(30, 40), flood=range(30, 40))
    site.live([40], flood=True)
    assert (site.spans(), site.waiting()) == ([("rise", 25, None)], {"chat": 1})
    assert open_counts(site) == [("edge1", "rise", 1)]


@on_both_databases
def test_history_pushed_after_the_agent_started_is_judged_and_learned_from(site):
    site.live(range(40, 42))
    push(site, range(40), flood=range(25, 30))
    assert (site.spans(), site.waiting()) == ([("rise", 25, 30)], {})
    assert site.store.count(event_tables.watches) == site.store.count(event_tables.detectors) == 1
    site.live(range(42, 45), flood=True)  # the agent's own periods would be too few to judge by
    assert (site.spans(), site.waiting()) == ([("rise", 25, 30), ("rise", 42, None)], {"chat": 1})


def test_history_does_not_disturb_an_open_event(site):
    site.calm_until(60)
    site.live(range(60, 63), flood=True)
    [flood] = site.events()
    push(site, range(36), flood=range(25, 30))
    site.live(range(63, 65), flood=True)
    site.live(range(65, 71))
    assert site.spans() == [("rise", 25, 30), ("rise", 60, 65)]
    assert site.events()[0].id == flood.id and site.waiting() == {"chat": 1}
    assert site.store.count(event_tables.watches) == 1


def test_a_gap_that_is_filled_later_is_judged_and_nothing_is_repeated(site):
    site.store.now = minute(70)
    push(site, [*range(36), *range(50, 60)], flood=range(25, 30))
    push(site, [48, 49])
    push(site, range(36, 48), flood=range(40, 44))
    assert site.spans() == [("rise", 25, 30), ("silence", 36, 50), ("rise", 40, 44)]


def test_older_history_repeats_no_event_of_the_newer(site):
    site.store.now = minute(70)
    push(site, range(20, 60), flood=range(45, 50))
    push(site, range(20))
    assert site.spans() == [("rise", 45, 50)]


def test_the_history_of_twins_is_judged_behind_their_live_periods(open_site):
    site = open_site(comparisons={"twins": {"a": "edge1", "b": "edge2"}})
    for router in ("edge1", "edge2"):
        site.live([40], router)
    push(site, range(40), router="edge1")
    push(site, range(40), flood=range(25, 30), router="edge2")
    assert (site.spans(router="twins"), site.waiting()) == ([("disagreement", 25, 30)], {})
