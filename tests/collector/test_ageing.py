import random

import pytest
from sqlalchemy import update

from flowmon.collector.jobs import retention, rollups
from flowmon.collector.store import schema
from flowmon.collector.store.database import size_on_disk
from flowmon.collector.store.rollups import LEASE_SECONDS
from tests.collector.support import DAY, HOUR, MONDAY, refused, true_l1

FIRST_HOUR = f"r@{MONDAY}..{MONDAY + HOUR}"
FIRST_DAY = f"r@{MONDAY}..{MONDAY + DAY}"


def test_any_window_counts_each_part_once_however_far_it_is_rolled_up(store):
    rng, sent = random.Random(3), []

    def window():
        unit = rng.choice([1, 1200, HOUR, DAY])
        ends = sorted(rng.sample(range(MONDAY - DAY, MONDAY + 4 * DAY, unit), 2))
        routers = rng.choice(["r", "s", "r,s"])
        inside = [one for router, end, one in sent if router in routers and ends[0] < end <= ends[1]]
        return f"{routers}@{ends[0]}..{ends[1]}", inside

    hours = rng.sample(range(MONDAY, MONDAY + 3 * DAY, HOUR), 10)
    for number in range(90):
        router, seconds = "rs"[number % 2], rng.choice([600, 1200, HOUR])
        start = rng.choice(hours) + rng.randrange(0, HOUR, seconds)
        sent.append((router, start + seconds, {rng.randrange(9): rng.randrange(1, 10**6)}))
        store.put(router, start, sent[-1][2], seconds, f"p{number}")
        if number % 20 == 15:
            store.wait(60)
        (a, inside_a), (b, inside_b) = window(), window()
        if number and inside_a and inside_b:
            assert store.diff(a, b).l1 == true_l1(inside_a, inside_b), (a, b)
    assert store.count(schema.rollups) > 20


def test_history_ages_from_its_arrival_through_hours_and_days_to_nothing(open_store):
    store = open_store(comparisons={"same": {"a": "r", "b": "r"}})
    store.now = MONDAY + 1000 * DAY  # past every retention
    for start in range(MONDAY, MONDAY + 2 * HOUR, 1200):
        store.put("r", start, 10, 1200)
    store.work_out_drift()
    store.wait(7 * DAY)
    assert store.diff(f"r@{MONDAY}").bytes_a == 10

    store.wait(2 * DAY)
    with refused(
        "missing-period", "hourly sum is still kept: ask for r@2024-01-01T00:00:00Z..2024-01-01T01:00:00Z"
    ):
        store.diff(f"r@{MONDAY + 1200}")
    found = store.diff(FIRST_HOUR, f"r@{MONDAY + HOUR + 100}..{MONDAY + 2 * HOUR}")
    assert (found.bytes_a, found.bytes_b, found.b.start, found.b.complete) == (30, 30, MONDAY + HOUR, True)
    assert ["only hourly or daily sums" in warning for warning in found.warnings] == [True]
    assert store.diff(f"r@{MONDAY}..{MONDAY + HOUR + 1800}").a.end == MONDAY + HOUR
    assert store.periods("r").periods == [] and len(store.drift("r").points) == 5
    assert store.count(schema.sketches) == 3

    store.wait(82 * DAY)
    with refused("missing-period", "daily sum is still kept"):
        store.diff(FIRST_HOUR)
    assert store.diff(f"r@{MONDAY + 5 * HOUR}..{MONDAY + DAY}").bytes_a == 60
    assert [row.bytes for row in store.periods("r", step=HOUR).periods] == [30, 30]
    assert (store.count(schema.sketches), store.count(schema.points)) == (1, 0)

    store.wait(640 * DAY)
    assert [
        store.count(table) for table in (schema.sketches, schema.rollups, schema.hours, schema.routers)
    ] == [0] * 4


@pytest.mark.parametrize("age", [60, 9 * DAY, 91 * DAY], ids=["rolled", "periods gone", "hours gone"])
def test_a_part_after_the_roll_up_counts_once(store, age):
    store.put("r", MONDAY, 100)
    store.put("r", MONDAY + 60, 100)
    store.wait(age)
    assert not store.put("r", MONDAY, 100)
    with refused("conflict"):
        store.put("r", MONDAY, 101)
    assert store.put("r", MONDAY, 5, name="late")
    # Even with its other part gone, the period must not pass for a whole one.
    assert not store.periods("r").periods[0].complete
    for wait in (0, 60, 9 * DAY, 91 * DAY):
        store.wait(wait)
        assert not store.put("r", MONDAY, 5, name="late")
        found = store.diff(FIRST_DAY)
        assert (found.bytes_a, found.a.periods) == (205, 2)


@pytest.mark.parametrize("late", [600, 1800], ids=["expired", "new"])
def test_a_late_period_does_not_pass_for_those_that_expired_around_it(store, late):
    for offset in (0, 600, 1200, 2400, 3000, HOUR):
        store.put("r", MONDAY + offset, 10, 600)
    store.wait(9 * DAY)
    store.put("r", MONDAY + late, 1, 600, "late")
    found = store.diff(f"r@{MONDAY + late}..{MONDAY + 2 * HOUR}")
    assert (found.bytes_a, found.a.start) == (61, MONDAY) and "only hourly or daily sums" in found.warnings[0]
    with refused("missing-period", "hourly sum is still kept"):
        store.diff(f"r@{MONDAY}..{MONDAY + late + 600}")
    if late == 1800:
        assert store.diff(f"r@{MONDAY + 1800}..{MONDAY + 2400}").bytes_a == 1


def test_a_part_that_arrives_during_the_roll_up_is_not_lost(store, monkeypatch):
    store.put("r", MONDAY, 100)
    merge = rollups.merge
    monkeypatch.setattr(
        rollups, "merge", lambda *given: (store.put("r", MONDAY, 5, name="late"), merge(*given))[1]
    )
    store.wait(60)
    assert store.diff(FIRST_HOUR).bytes_a == 105
    store.wait(9 * DAY)
    assert (store.diff(FIRST_HOUR).bytes_a, store.count(schema.parts)) == (105, 0)


def test_a_collector_that_outlives_its_lease_counts_nothing_twice(store, monkeypatch):
    store.put("r", MONDAY, 100)
    store.put("r", MONDAY + HOUR, 7)
    merge = rollups.merge

    def stall_while_another_does_the_work(*given):
        monkeypatch.setattr(rollups, "merge", merge)
        assert rollups.work(store.database, store.now) == (0, 0)
        store.wait(LEASE_SECONDS)
        return merge(*given)

    monkeypatch.setattr(rollups, "merge", stall_while_another_does_the_work)
    store.wait(60)
    assert store.diff(FIRST_DAY).bytes_a == 107


def test_nothing_is_deleted_before_its_roll_up_is_committed(store, caplog):
    store.put("r", MONDAY, 100)
    store.put("r", MONDAY + 60, 100)
    store.put("r", MONDAY + HOUR, 100)
    assert retention.work(store.database, store.state.settings.retention, store.now + 9999 * DAY) == 0
    with store.database.writing() as connection:
        connection.execute(update(schema.sketches).filter_by(id=1).values(body=b"rot"))
    store.wait(9999 * DAY)
    assert "cannot roll up r@2024-01-01T00:00:00Z" in caplog.text
    assert store.diff(f"r@{MONDAY + 60}", f"r@{MONDAY + HOUR}..{MONDAY + 2 * HOUR}").l1 == 0
    assert store.count(schema.parts) == 2


def test_disk_space_is_reused(open_store):
    store = open_store(retention={"periods": "1h", "hours": "1h", "days": "1h"})
    traffic, sizes = dict.fromkeys(range(8_000), 1), []
    store.put("keeper", store.now, 1)
    for day in range(4):
        for number in range(5):
            store.put("r", MONDAY + day * DAY + 60 * number, traffic)
        store.wait(2 * HOUR)
        if not store.database.path:  # what autovacuum does within a minute
            with store.database._engine.connect() as connection:
                connection.execution_options(isolation_level="AUTOCOMMIT").exec_driver_sql("VACUUM sketches")
        with store.database.reading() as connection:
            sizes.append(size_on_disk(connection))
    assert sizes[-1] - sizes[0] < 2 * 16 * len(traffic)  # two parts, of the fifteen that came in between


def test_forgetting_a_router_leaves_the_others(store):
    for router in "rs":
        for start in (MONDAY, MONDAY + 60, MONDAY + DAY):
            store.put(router, start, 1)
    store.work_out_drift()
    store.wait(60)
    tables = [
        schema.routers,
        schema.sketches,
        schema.parts,
        schema.periods,
        schema.hours,
        schema.rollups,
        schema.points,
    ]
    before = [store.count(table) for table in tables]
    retention.forget(store.database, "s")
    assert [2 * store.count(table) for table in tables] == before
    assert store.diff(FIRST_DAY).bytes_a == 2
    with refused("unknown-router"):
        retention.forget(store.database, "s")
