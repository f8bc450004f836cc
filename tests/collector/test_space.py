"""A store that is short of room."""

import random
import resource
import sys
from pathlib import Path

import pytest

from bench.processes import Collector, until
from flowmon.collector.jobs.space import SpaceWatch
from flowmon.collector.settings import CollectorSettings
from flowmon.collector.state import open_state
from flowmon.collector.store import schema, space
from flowmon.collector.store.database import Database
from flowmon.collector.store.sketches import try_writing
from tests.collector.support import DAY, HOUR, MONDAY, Http, Store, part, this_minute

MIB = 2**20


def traffic(seed, pairs=3_000):
    generator = random.Random(seed)
    return {number: generator.getrandbits(40) for number in range(pairs)}


def used(store):
    with store.database.reading() as connection:
        return space.used_bytes(connection)


def limited(store, size):
    """Runs the watch under this limit until it rests."""
    store.state.settings.retention.__dict__["size"] = size
    watch = SpaceWatch(store.state)
    while watch.work(store.now):
        pass


def test_over_the_size_limit_the_oldest_detail_goes_first_and_only_after_its_roll_up(open_store):
    store = open_store(retention={"periods": "60d"})
    hours = [MONDAY + day * DAY + hour * HOUR for day in (0, 1) for hour in (0, 1)]
    for start in reversed([hour + minute * 60 for hour in hours for minute in range(4)]):
        store.put("r", start, traffic(start))
    days = f"r@{MONDAY}..{MONDAY + DAY}", f"r@{MONDAY + DAY}..{MONDAY + 2 * DAY}"
    change = store.diff(*days).l1

    limited(store, 1)
    assert store.count(schema.parts) == 16  # nothing is rolled up yet
    store.wait(60)
    limited(store, limit := used(store) - 1)
    assert used(store) <= limit
    assert store.periods("r", **{"from": str(MONDAY)}).periods[0].start == MONDAY + HOUR
    assert store.count(schema.parts) == 12

    while store.count(schema.parts):
        assert store.count(schema.rollups) == 6
        limited(store, used(store) - 1)
    limited(store, used(store) - 1)
    assert store.count(schema.rollups) == 4  # the first day's hours
    assert store.diff(*days).l1 == change
    limited(store, 1)
    assert store.count(schema.sketches) == 0


def test_the_last_hour_stays_whatever_the_limit(store, caplog):
    store.put("r", store.now - HOUR, 5)
    store.wait(60)
    limited(store, 1)
    assert store.count(schema.parts) == 1 and "more than retention.size" in caplog.text


def test_a_trial_write_takes_room_but_keeps_nothing(tmp_path):
    with Database(str(tmp_path / "flowmon.db")) as database:
        store = Store(open_state(CollectorSettings(), database, MONDAY))
        try_writing(database, 4 * MIB)
        assert (tmp_path / "flowmon.db-wal").stat().st_size > 4 * MIB
        assert store.count(schema.sketches) == 0


def test_the_size_to_come_is_foreseen_from_one_period(open_store, caplog, monkeypatch):
    store = open_store(retention={"periods": "2h", "hours": "2h", "days": "2h"})
    monkeypatch.setattr(space, "disk_free_bytes", lambda database: MIB)
    before = used(store)
    store.put("r", store.now, traffic(0))
    limited(store, None)
    assert "but its disk has room for" in caplog.text
    for minute in range(1, 12):
        store.put("r", store.now - minute * 60, traffic(minute))
    assert store.state.health.needed == pytest.approx(10 * (used(store) - before), rel=0.3)


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_full_disk_shows_while_queries_go_on_and_passes_by_itself(tmp_path):
    with Collector(tmp_path) as collector:
        http, now = Http(collector.url), this_minute()
        assert http.put("r", now, part(5, now)).status == 201
        largest = max(path.stat().st_size for path in Path(collector.state).iterdir())
        resource.prlimit(collector.process.pid, resource.RLIMIT_FSIZE, (largest, resource.RLIM_INFINITY))
        large = part(traffic(0, 60_000), now - 60)
        assert http.put("r", now - 60, large).status == 503
        assert [http.get("/readyz", **query).status for query in ({}, {"for": "queries"})] == [503, 200]
        assert http.metrics()["flowmon_collector_database_up",] == 0
        assert http.get("diff", a=f"r@{now}", b=f"r@{now}").json["bytes_a"] == 5

        resource.prlimit(collector.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        until(lambda: http.get("/readyz").status == 200, "readiness without an upload")
        assert http.metrics()["flowmon_collector_database_up",] == 1
        assert http.put("r", now - 60, large).status == 201
