"""Several collectors on one database."""

import logging
from concurrent.futures import ThreadPoolExecutor
from itertools import product

from bench.processes import until
from flowmon.collector.jobs import drift, rollups
from flowmon.collector.store import schema
from tests.collector.support import HOUR, MONDAY, part, this_minute

SHARED = ("flowmon_drift", "flowmon_comparison", "flowmon_period", "flowmon_last")


def test_migration_and_the_scheme_happen_once_however_many_start_together(open_store, caplog):
    caplog.set_level(logging.INFO, "flowmon")
    with ThreadPoolExecutor(4) as pool:
        stores = list(pool.map(lambda _: open_store(comparisons={"x": {"a": "r", "b": "s"}}), range(4)))
    assert len({store.scheme for store in stores}) == 1
    assert (caplog.text.count("migrated"), caplog.text.count("made the first scheme")) == (1, 1)
    assert stores[0].count(schema.comparisons) == 1


def test_work_is_done_once_however_many_take_part(open_store):
    stores = [open_store() for _ in range(3)]
    for router, hour in product("rs", range(6)):
        stores[0].put(router, MONDAY + hour * HOUR, 1, HOUR)

    def work(store):
        points = hours = 0
        while any(
            done := (drift.work(store.state, store.now)[0], rollups.work(store.database, store.now + 60)[0])
        ):
            points, hours = points + done[0], hours + done[1]
        return points, hours

    with ThreadPoolExecutor(3) as pool:
        assert [sum(done) for done in zip(*pool.map(work, stores), strict=True)] == [2 * 2 * 5, 2 * 6]
    assert stores[1].diff(f"r,s@{MONDAY}..{MONDAY + 24 * HOUR}").bytes_a == 12


def test_collectors_give_the_same_answers(serve, postgres):
    url = postgres.new_database()
    collectors = [serve(database=url, comparisons={"twins": {"a": "r", "b": "s"}}) for _ in range(3)]
    scheme, starts = collectors[0].scheme(), range(this_minute() - 240, this_minute(), 60)
    parts = [
        (
            router,
            start,
            part({key: key * start % 997 + ord(router) for key in range(300)}, start, 60, scheme, True),
        )
        for router, start in product("rs", starts)
    ]
    with ThreadPoolExecutor(6) as pool:
        statuses = list(pool.map(lambda job: job[1].put(*job[0]).status, product(parts, collectors)))
    assert sorted(statuses) == [200] * 16 + [201] * 8
    until(lambda: collectors[0].metrics()["flowmon_collector_backlog", "drift"] == 0, "drift")
    answers = [
        (
            http.get("diff", a=f"r,s@{starts[0]}..{starts[2]}", b=f"r,s@{starts[2]}..{starts.stop}").json,
            http.get("comparisons/twins").json["points"],
            {key: value for key, value in http.metrics().items() if key[0].startswith(SHARED)},
        )
        for http in collectors
    ]
    assert answers[0] == answers[1] == answers[2]
    assert (
        answers[0][0]["l1"]
        and len(answers[0][1]) == 4
        and answers[0][2]["flowmon_drift_bytes", "previous", "s"]
    )


def test_a_collector_rides_out_a_database_restart(serve, postgres, caplog):
    url = postgres.new_database()
    http = serve(database=url)
    assert http.put("r", MONDAY, part(10, MONDAY)).status == 201
    postgres.crash()
    try:
        refusal = http.put("r", MONDAY + 60, part(30, MONDAY + 60))
        assert (refusal.problem, refusal.headers["Retry-After"]) == ((503, "database-unavailable"), "2")
        assert [http.get(path).status for path in ("/healthz", "/readyz", "routers")] == [200, 503, 503]
        assert http.metrics()["flowmon_collector_database_up",] == 0
        until(lambda: "background work will be retried" in caplog.text, "a complaint")
    finally:
        postgres.start()
    assert http.put("r", MONDAY + 60, part(30, MONDAY + 60)).status == 201
    assert until(lambda: http.get("drift", router="r").json["points"], "drift")[0]["l1"] == 20
    assert "requests are refused: database postgresql://" in caplog.text
    password = url.partition("@")[0].rpartition(":")[2]
    assert password not in caplog.text and "Traceback" not in caplog.text
