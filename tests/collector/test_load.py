"""Heavy work holds up nothing else: the lane of heavy queries, and the processes that jobs move to."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from flowmon.collector.http import handlers
from flowmon.collector.jobs import drift, points, rollups, worker
from flowmon.collector.queries import comparing
from flowmon.collector.store import schema
from tests.collector.support import HOUR, MONDAY, part

WINDOW = f"r@{MONDAY}..{MONDAY + 3}"


@pytest.fixture
def stalling(serve, monkeypatch):
    """A collector in whose own process a comparison of WINDOW waits for `release`."""
    monkeypatch.setitem(handlers._LIGHT_LIMITS["comparisons"], "query_sketches", 2)
    http, began, release = serve(), threading.Semaphore(0), threading.Event()
    for second in range(3):
        http.put("r", MONDAY + second, part(1, MONDAY + second, seconds=1))
    compare = comparing.compare_stored

    def stall_if_heavy(connection, a, b, **options):
        if len(a) > 1:
            began.release()
            release.wait(60)
        return compare(connection, a, b, **options)

    monkeypatch.setattr(comparing, "compare_stored", stall_if_heavy)
    yield http, began, release
    release.set()


def test_six_heavy_queries_hold_up_no_light_one(stalling, monkeypatch):
    http, began, release = stalling
    monkeypatch.setattr(worker, "IDLE_SECONDS", 0)  # no process, so that they all stall
    with ThreadPoolExecutor(6) as pool:
        heavy = [pool.submit(http.get, "diff", a=WINDOW, b=WINDOW) for _ in range(6)]
        assert began.acquire(timeout=30) and began.acquire(timeout=30)
        assert http.get("diff", a="r@latest", b="r@latest").json["bytes_a"] == 1
        assert http.put("r", MONDAY + 90, part(1, MONDAY + 90, seconds=1)).status == 201
        assert http.get("events").status == 200
        assert not any(one.done() for one in heavy)
        release.set()
    assert [one.result().json["bytes_a"] for one in heavy] == [3] * 6


def test_heavy_queries_that_overlap_move_to_a_process_and_answer_the_same(stalling, caplog):
    http, began, release = stalling
    with ThreadPoolExecutor(1) as pool:
        alone = pool.submit(http.get, "diff", a=WINDOW, b=WINDOW)
        assert began.acquire(timeout=30)
        overlapping = http.get("diff", a=WINDOW, b=WINDOW)
        assert http.get("diff", a=WINDOW, b=WINDOW, view="dst").problem == (404, "missing-view")
        assert not alone.done() and "a process for" not in caplog.text
        release.set()
    assert overlapping.json == alone.result().json


def test_under_load_a_process_does_the_jobs_and_its_death_loses_nothing(
    open_store, database_url, monkeypatch, caplog
):
    store = open_store(database=database_url)
    monkeypatch.setattr(worker, "BUSY_SECONDS", -1)
    with closing(worker.Workplace(store.state, "tests")) as workplace:
        store.put("r", MONDAY, 10)
        store.put("r", MONDAY + 60, 30)
        with monkeypatch.context() as patch:
            patch.delattr(points, "work_out")  # from this process only
            patch.delattr(rollups, "_add_up")
            assert workplace.keep_at(lambda: drift.work(store.state, store.now, workplace)) == (2, 0)
            assert rollups.work(store.database, store.now + 60, workplace) == (1, 0)
        workplace._worker._process.kill()
        store.put("r", MONDAY + 120, 35)
        assert drift.work(store.state, store.now, workplace) == (2, 0)
    assert "ended with status -9" in caplog.text and store.count(schema.tasks) == 0
    assert [point.l1 for point in store.drift("r").points] == [20, 5]
    assert store.diff(f"r@{MONDAY}..{MONDAY + HOUR}", "r@latest").bytes_a == 75


def test_a_period_s_points_read_each_sketch_once(store, monkeypatch):
    for lag in (7 * 1440, 1440, *range(12, 0, -1)):
        store.put("r", MONDAY - 60 * lag, 10)
    store.work_out_drift()
    store.put("r", MONDAY, 30)
    read, real = [], points.read_sketches

    def counting(connection, refs, under):
        read.extend(refs)
        return real(connection, refs, under)

    monkeypatch.setattr(points, "read_sketches", counting)
    assert drift.work(store.state, store.now) == (4, 0)
    assert len(read) == len(set(read)) == 15
