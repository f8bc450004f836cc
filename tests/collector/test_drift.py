import random

import pytest
from sqlalchemy import update

from flowmon.api import models
from flowmon.collector.jobs import drift, points
from flowmon.collector.queries import listings, overview
from flowmon.collector.store import schema, tasks
from tests.collector.support import DAY, HOUR, MONDAY, refused, true_l1


def test_drift_equals_brute_force_whatever_the_order_of_arrival(open_store):
    store, rng = open_store(baseline_periods=3), random.Random(2)
    starts = [MONDAY + day * DAY + hour * HOUR for day in (0, 6, 7) for hour in (0, 1, 2, 3, 5)]
    arrivals = [(start, name) for start in starts for name in "pq"]
    rng.shuffle(arrivals)
    sent = {start: [] for start in starts}
    for start, name in arrivals:
        sent[start].append({rng.randrange(4): 6 * rng.randrange(1, 100) for _ in range(3)})
        store.put("r", start, sent[start][-1], HOUR, name, listened=HOUR / 2)
        if rng.random() < 0.3:
            store.work_out_drift()
    lags = {"previous": [HOUR], "day": [DAY], "week": [7 * DAY], "baseline": [HOUR, 2 * HOUR, 3 * HOUR]}
    for against, some in lags.items():
        expected = []
        for start in starts:
            if earlier := [start - lag for lag in some if start - lag in sent]:
                l1 = true_l1([one for at in earlier for one in sent[at]], sent[start], len(earlier))
                expected.append((start, l1, len(earlier) == len(some)))
        points = store.drift("r", against=against).points
        assert [(point.start, point.l1, point.complete) for point in points] == expected
        assert store.diff(points[-1].a, points[-1].b, mean_of=points[-1].mean_of).l1 == points[-1].l1


def test_a_blind_spot_marks_the_points_on_both_its_sides(store):
    for number in range(4):
        store.put("r", MONDAY + 60 * number, 5, missed=int(number == 1))
    assert [point.complete for point in store.drift("r").points] == [False, False, True]


def test_live_periods_go_first_and_then_the_newest_history(store):
    for start in [*range(MONDAY, MONDAY + 240, 60), store.now - 120, store.now - 60]:
        store.put("r", start, 1)
    order = [next(iter(tasks.claim(store.database, 1, store.now))) for _ in range(6)]
    previous, baseline = schema.Kind.PREVIOUS, schema.Kind.BASELINE
    assert [(key.kind, key.start) for key in order] == [
        (previous, store.now - 60),
        (baseline, store.now - 60),
        *((previous, MONDAY + offset) for offset in (180, 120, 60)),
        (baseline, MONDAY + 180),
    ]


def test_a_result_overtaken_by_a_late_part_is_not_stored(store, monkeypatch):
    store.put("r", MONDAY, 10)
    store.put("r", MONDAY + 60, 30)
    compare = points.compare_tables

    def compare_as_a_part_arrives(*arguments, **options):
        store.put("r", MONDAY, 5, name="late")
        return compare(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(points, "compare_tables", compare_as_a_part_arrives)
        drift.work(store.state, store.now)
    assert store.count(schema.points) == 0
    assert [point.l1 for point in store.drift("r").points] == [15]


def test_the_tasks_of_a_dead_collector_are_taken_up_when_their_lease_ends(store):
    store.put("r", MONDAY, 10)
    store.put("r", MONDAY + 60, 30)
    assert tasks.claim(store.database, 10, store.now)
    assert store.drift("r").points == []
    store.now += tasks.LEASE_SECONDS
    assert [point.l1 for point in store.drift("r").points] == [20]


def test_a_damaged_sketch_costs_only_its_own_points(store, caplog):
    for number in range(3):
        store.put("r", MONDAY + 60 * number, number + 1)
    with store.database.writing() as connection:
        connection.execute(update(schema.sketches).filter_by(id=1).values(body=b"rot"))
    assert [point.start for point in store.drift("r").points] == [MONDAY + 120]
    assert "stored sketch 1 is damaged" in caplog.text and store.count(schema.tasks) == 0


def standing_series(store, name):
    store.work_out_drift()
    found = listings.comparison_series(store.state, name, models.RangeQuery(), store.now)
    return [(point.start, point.l1) for point in found.points]


def test_a_standing_comparison_waits_for_every_router_and_follows_late_parts(open_store):
    store = open_store(groups={"edge": "e1,e2"}, comparisons={"transit": {"a": "edge", "b": "core"}})
    store.put("e1", MONDAY, 30)
    store.put("core", MONDAY, 100)
    assert standing_series(store, "transit") == []
    store.put("e2", MONDAY, 60)
    assert standing_series(store, "transit") == [(MONDAY, 10)]
    store.put("e1", MONDAY, 7, name="late")
    assert standing_series(store, "transit") == [(MONDAY, 3)]
    with refused("unknown-comparison", "Configured: transit"):
        standing_series(store, "other")

    changed = open_store(
        comparisons={"transit": {"a": "e1", "b": "core"}, "mix": {"a": "e1", "b": "core", "normalize": True}}
    )
    assert standing_series(changed, "transit") == [(MONDAY, 63)]
    assert standing_series(changed, "mix") == [(MONDAY, 0)]
    assert open_store(comparisons={"renamed": {"a": "e1", "b": "core"}}).count(schema.tasks) == 0


def test_a_normalized_comparison_shows_a_twin_that_drops_everything(open_store):
    store = open_store(comparisons={"twins": {"a": "r", "b": "s", "normalize": True}})
    for number, counts in enumerate([(10, 30), (10, {}), ({}, 30), ({}, {})]):
        for router, count in zip("rs", counts, strict=True):
            store.put(router, MONDAY + 60 * number, count)
    store.work_out_drift()
    points = listings.comparison_series(store.state, "twins", models.RangeQuery(), store.now).points
    assert [(point.l1, point.ratio) for point in points] == [(0, 0), (10, 1), (30, 1), (0, 0)]
    assert all(store.diff(one.a, one.b, normalize=one.normalize).l1 == one.l1 for one in points)


def test_a_part_for_an_expired_period_leaves_its_points_as_they_were_but_incomplete(open_store):
    store = open_store(baseline_periods=2, comparisons={"twins": {"a": "r", "b": "s"}})
    for number, count in enumerate([10, 100, 30, 30]):
        store.put("r", MONDAY + 60 * number, count)
        store.put("s", MONDAY + 60 * number, 10)
    store.work_out_drift()
    store.wait(9 * DAY)
    for router, start in [("r", MONDAY + 60), ("r", MONDAY), ("s", MONDAY)]:
        store.put(router, start, 5, name="late")
        for against, expected in [
            ("previous", [(90, False), (70, False), (0, True)]),
            ("baseline", [(90, False), (25, False), (35, False)]),
        ]:
            assert [
                (point.l1, point.complete) for point in store.drift("r", against=against).points
            ] == expected
    points = listings.comparison_series(store.state, "twins", models.RangeQuery(), store.now).points
    assert [(point.l1, point.complete) for point in points] == [
        (0, False),
        (90, False),
        (20, True),
        (20, True),
    ]


def test_a_late_part_marks_the_points_whose_other_side_has_expired(open_store):
    store, start = open_store(baseline_periods=2), MONDAY + 7 * DAY
    store.put("r", MONDAY, 10, HOUR)
    store.put("r", start - 2 * HOUR, 20, HOUR)
    store.wait(7 * DAY)
    store.put("r", start - HOUR, 40, HOUR)
    store.put("r", start, 100, HOUR)
    store.work_out_drift()
    store.wait(2 * DAY)
    store.put("r", start, 1000, HOUR, "late", listened=0)
    newest = [store.drift("r", against=against).points[-1] for against in ("week", "baseline", "previous")]
    assert [(point.l1, point.complete) for point in newest] == [(90, False), (70, False), (1060, True)]


@pytest.fixture
def twenty_minutes(store):
    for number in range(20):
        store.put("r", MONDAY + 60 * number, {0: 1000, 1: 5000 * (number == 7)}, dropped=int(number == 2))
    return store


def test_listings_are_paged_and_stepped(twenty_minutes):
    store, seen, following = twenty_minutes, [], str(MONDAY + 120)
    while following:
        page = store.periods("r", limit=4, to="latest", **{"from": following})
        seen += [period.start for period in page.periods]
        following = page.next and str(page.next)
    assert seen == list(range(MONDAY + 120, MONDAY + 19 * 60, 60))
    stepped = store.periods("r", step=600).periods
    assert [(row.end, row.bytes, row.seconds, row.complete) for row in stepped] == [
        (MONDAY + 600, 15_000, 600, False),
        (MONDAY + 1200, 10_000, 600, True),
    ]
    assert [row.seconds for row in store.periods("r", step=HOUR, to=str(MONDAY + 60)).periods] == [1200]
    peaks = store.drift("r", step=300, limit=3)
    assert [((point.start - MONDAY) // 60, point.l1) for point in peaks.points] == [
        (1, 0),
        (7, 5000),
        (10, 0),
    ]
    assert peaks.next == MONDAY + 900
    with refused("bad-request", "after `to`"):
        store.periods("r", to=str(MONDAY), **{"from": "now"})


def test_the_overview_judges_each_router_by_its_own_history(open_store):
    store = open_store(comparisons={"twins": {"a": "calm", "b": "flooded"}})
    store.now = MONDAY + 600
    for number in range(10):
        start = MONDAY + 60 * number
        store.put("busy", start, {number: 10**9}, dropped=int(number == 2))
        store.put("calm", start, {0: 1000 + number})
        store.put("flooded", start, {0: 1000, 1: 900 * (number == 9)})
        store.put("recovered", start, {0: 1000, 1: 900 * (number == 4)})
    store.put("silent", MONDAY, 1)
    store.work_out_drift()
    found = overview.overview(store.state, models.OverviewQuery(), store.now)
    trends = {trend.name: trend for trend in found.routers}
    assert (found.routers[0].name, found.routers[-1].name) == ("flooded", "silent")
    assert trends["flooded"].score > 10 and trends["busy"].score == 0
    assert (trends["recovered"].score, trends["recovered"].peak.start) == (0, MONDAY + 240)
    assert trends["busy"].sparkline == [None] * 51 + [2 * 10**9, None, None] + [2 * 10**9] * 6
    assert (trends["silent"].stale, trends["silent"].point, trends["silent"].period.bytes) == (True, None, 1)
    assert [(trend.name, trend.point.l1, trend.stale) for trend in found.comparisons] == [
        ("twins", 909, False)
    ]
