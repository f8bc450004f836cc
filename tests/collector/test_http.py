import gzip
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from bench.processes import until
from flowmon.collector.http import bodies, handlers
from flowmon.collector.queries import comparing
from flowmon.errors import FlowmonError
from flowmon.times import format_time
from tests.collector.support import DAY, MONDAY, part, this_minute


def test_from_upload_to_diff_drift_and_metrics(serve, database_url):
    http = serve(database=database_url, comparisons={"twins": {"a": "r", "b": "2001:db8::1"}})
    scheme, newest = http.scheme(), this_minute() - 60
    for lag, count in {7 * DAY: 10, DAY: 20, 120: 50, 60: 70, 0: 100}.items():
        assert http.put("r", newest - lag, part(count, newest - lag, scheme=scheme)).status == 201
    found = http.get("diff", a="r@latest-1m", b="r@latest").json
    assert found.pop("a")["end"] == found.pop("b")["start"] == format_time(newest)
    assert found == {
        "l1": 30, "low": 30, "high": 30, "exact": True, "bytes_a": 70, "bytes_b": 100,
        "gained": 30, "lost": 0, "ratio": 30 / 170, "warnings": [],
        "movers": [{"src": "10.0.0.0", "dst": "192.0.2.1", "delta": 30, "low": 30, "high": 30}],
    }  # fmt: skip
    twin = part(99, newest, dropped=1)
    assert [http.put("2001:db8::1", format_time(newest), twin).status for _ in "12"] == [201, 200]
    assert http.put("2001:db8::1", newest, part(98, newest)).problem == (409, "conflict")
    http.put("silent", MONDAY, part(1, MONDAY))
    http.put("silent", MONDAY + 60, part(2, MONDAY + 60))

    until(lambda: http.metrics()["flowmon_collector_backlog", "drift"] == 0, "drift")
    metrics = http.metrics()
    assert {key[1:]: value for key, value in metrics.items() if key[0] == "flowmon_drift_bytes"} == {
        ("previous", "r"): 30,
        ("day", "r"): 80,
        ("week", "r"): 90,
        ("baseline", "r"): 40,
    }
    assert metrics["flowmon_drift_ratio", "previous", "r"] == 30 / 170
    assert [metrics["flowmon_drift_complete", against, "r"] for against in ("day", "baseline")] == [1, 0]
    assert [metrics[f"flowmon_comparison_{name}", "twins"] for name in ("bytes", "complete")] == [1, 0]
    assert metrics["flowmon_period_bytes", "r"] == 100
    # Of a silent router there is only what shows its silence.
    assert {key[0]: value for key, value in metrics.items() if "silent" in key} == {
        "flowmon_last_period_end_timestamp_seconds": MONDAY + 120,
        "flowmon_period_seconds": 60,
    }
    outcomes = ("stored", "repeated", "refused")
    assert [metrics["flowmon_collector_parts_total", outcome] for outcome in outcomes] == [8, 1, 1]
    assert [router["name"] for router in http.get("routers").json["routers"]] == [
        "2001:db8::1",
        "r",
        "silent",
    ]
    first = http.get("routers/silent/periods", limit=1).json
    assert (first["periods"][0]["start"], first["next"]) == ("2024-01-01T00:00:00Z", "2024-01-01T00:01:00Z")


def test_every_error_is_a_problem_document(serve):
    http = serve()
    http.put("r", MONDAY, part(1, MONDAY))
    for answer, expected, says in [
        (http.get("/nowhere"), (404, "not-found"), "/openapi.json"),
        (http.request("POST", "/api/v1/diff"), (405, "method-not-allowed"), "GET"),
        (http.get("diff", a="r@latest"), (400, "bad-request"), "b: Field required"),
        (http.get("diff", a="r@latest", b="r@latest", top=-1), (400, "bad-request"), "top"),
        (http.get("diff", a="r@latest", b="r@latest", normalise=1), (400, "bad-request"), "normalize"),
        (http.request("GET", "/api/v1/drift?router=r&router=s"), (400, "bad-request"), "twice"),
        (http.get("diff", a="r", b="r@latest"), (400, "bad-selector"), "no @"),
        (http.get("drift", router="s"), (404, "unknown-router"), "Routers: r"),
        (http.get("drift", router="r", against="year"), (400, "bad-request"), "baseline"),
        (http.get("drift", router="\0' OR 1=1"), (400, "bad-request"), "not a valid router name"),
        (http.put("a%2Fb", MONDAY, b""), (400, "bad-request"), "not a valid router name"),
        (http.put("r", "noon", b""), (400, "bad-request"), "not a time"),
        (http.put("r", MONDAY, b"", name="%ff"), (400, "bad-request"), "part id"),
        (http.put("r", MONDAY, b"src,dst,bytes"), (422, "bad-sketch"), "magic number"),
    ]:
        assert answer.problem == expected and says in answer.json["detail"], answer.json


def test_an_empty_parameter_counts_as_left_out(serve):
    http = serve()
    http.put("r", MONDAY, part(1, MONDAY))
    for path, needed, optional in [
        ("drift", {"router": "r"}, "against from to step limit"),
        ("matrix", {}, "at routers normalize"),
        ("diff", {"a": "r@latest", "b": "r@latest"}, "top group normalize mean_of"),
    ]:
        answer = http.get(path, **needed, **dict.fromkeys(optional.split(), ""))
        assert (answer.status, answer.json) == (200, http.get(path, **needed).json)
    assert "router: Field required" in http.get("drift", router="").json["detail"]
    assert "no such parameter" in http.get("matrix", typo="").json["detail"]


def test_size_is_limited_before_and_after_unpacking(serve):
    http, packed = serve(limits={"part_size": "100kB"}), {"Content-Encoding": "gzip"}
    assert http.put("r", MONDAY, gzip.compress(part(1, MONDAY)), headers=packed).status == 201
    assert http.put("r", MONDAY, part(1, MONDAY)).status == 200
    assert http.put("r", MONDAY, gzip.compress(bytes(30_000_000), 1), headers=packed).problem == (
        413,
        "too-large",
    )
    assert http.put("r", MONDAY, iter([bytes(60_000)] * 2)).problem == (413, "too-large")
    assert http.put("r", MONDAY, None, headers={"Content-Length": "100001"}).problem == (413, "too-large")
    assert http.put("r", MONDAY, b"not gzip at all", headers=packed).problem == (400, "bad-request")


def test_an_upload_that_stalls_or_breaks_stores_nothing_and_frees_its_memory(serve, caplog):
    body = part(1, MONDAY)
    http = serve(limits={"upload_time": "0.5s", "upload_memory": len(body)})
    length = {"Content-Length": str(len(body))}
    assert http.put("r", MONDAY, body[:20], headers=length).problem == (408, "slow-upload")
    with closing(http.connect()) as connection:
        connection.request("PUT", f"/api/v1/routers/r/periods/{MONDAY}/parts/p", body[:20], length)
    until(lambda: http.metrics()["flowmon_collector_parts_total", "refused"] == 2, "the broken upload")
    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(lambda _: http.put("r", MONDAY, body).status, range(4))) == [
            200,
            200,
            200,
            201,
        ]
    assert "Traceback" not in caplog.text


def stall(stack, http, header, sent):
    connection = stack.enter_context(closing(http.connect()))
    connection.putrequest("PUT", f"/api/v1/routers/r/periods/{MONDAY}/parts/p")
    connection.putheader(*header)
    connection.endheaders(sent)
    assert http.get("/healthz").status == 200  # by now the collector has seen it
    return connection


def test_stalled_uploads_leave_room_for_others_whatever_size_they_declare(serve, stack, monkeypatch):
    monkeypatch.setattr(bodies, "PATIENCE_SECONDS", 1)
    http, large = serve(), part(1, MONDAY) + bytes(2 * 2**20)
    for _ in range(4):
        stall(stack, http, ("Transfer-Encoding", "chunked"), b"2\r\nxx\r\n")
        stall(stack, http, ("Content-Length", 32 * 2**20), b"xx")
    assert http.put("r", MONDAY, part(1, MONDAY)).status == 201
    assert f"it has {len(large):,} bytes" in http.put("r", MONDAY, iter([large])).json["detail"]


def test_memory_stays_bounded_and_stalled_uploads_give_theirs_up(serve, stack, monkeypatch):
    http, body = serve(limits={"upload_memory": 1000, "part_size": 1000}), part(1, MONDAY)
    stalled = [stall(stack, http, ("Content-Length", 1000), bytes(500)) for _ in range(2)]
    with monkeypatch.context() as patch:
        patch.setattr(bodies, "PATIENCE_SECONDS", 0.05)
        assert http.put("r", MONDAY, body).problem == (429, "busy")
    monkeypatch.setattr(bodies, "STALL_SECONDS", 0.3)
    stalled[0].send(b"x")
    assert http.put("r", MONDAY, body).status == 201
    answer = stalled[0].getresponse()
    assert answer.status == 408 and b"nothing of the part arrived" in answer.read()


def test_uploads_that_fill_the_memory_with_their_beginnings_all_finish(serve, stack):
    http = serve(limits={"upload_memory": 1600, "part_size": 1000})
    begun = [stall(stack, http, ("Content-Length", 1000), bytes(50)) for _ in range(6)]
    for connection in begun:
        connection.send(bytes(950))
    assert [connection.getresponse().status for connection in begun] == [422] * 6


def test_heavy_queries_stall_nothing_else_and_the_excess_is_refused(serve, monkeypatch):
    http, began, release = serve(limits={"queries": 4}), threading.Semaphore(0), threading.Event()
    http.put("r", MONDAY, part(1, MONDAY))
    compare = comparing.compare_stored

    def compare_slowly(*arguments, **options):
        began.release()
        release.wait(60)
        return compare(*arguments, **options)

    monkeypatch.setattr(comparing, "compare_stored", compare_slowly)
    with ThreadPoolExecutor(4) as pool:
        heavy = [pool.submit(http.get, "diff", a="r@latest", b="r@latest") for _ in range(4)]
        try:
            assert all(began.acquire(timeout=60) for _ in heavy)
            excess = http.get("matrix")
            assert (excess.problem, excess.headers["Retry-After"]) == ((429, "busy"), "2")
            assert http.put("r", MONDAY + 60, part(1, MONDAY + 60)).status == 201
            assert [http.get(path).status for path in ("/metrics", "/readyz", "overview")] == [200] * 3
            assert not any(query.done() for query in heavy)
        finally:
            release.set()
    assert [query.result().status for query in heavy] == [200] * 4


def test_nothing_queues_behind_a_database_that_hangs(serve, monkeypatch):
    monkeypatch.setattr(handlers, "_LANE_PATIENCE", {"uploads": 0.05, "probes": 0.05})
    http, began, release = serve(), threading.Semaphore(0), threading.Event()

    def hanging(work):
        return lambda *arguments: (began.release(), release.wait(60), work(*arguments))[2]

    monkeypatch.setattr(handlers, "current_scheme", hanging(handlers.current_scheme))
    monkeypatch.setattr(handlers.uploads, "accept", hanging(handlers.uploads.accept))
    with ThreadPoolExecutor(5) as pool:
        held = [pool.submit(http.put, router, MONDAY, part(1, MONDAY)) for router in "abcd"]
        held.append(pool.submit(http.get, "scheme"))
        try:
            assert all(began.acquire(timeout=60) for _ in held)
            time.sleep(0.06)
            for answer in (http.get("/readyz"), http.get("scheme"), http.put("e", MONDAY, part(1, MONDAY))):
                assert answer.problem == (503, "database-unavailable")
        finally:
            release.set()
    assert [one.result().status for one in held] == [201] * 4 + [200]
    until(lambda: http.get("/readyz").status == 200, "the collector's own trial write")


def test_a_malformed_request_is_not_quoted_in_the_log(serve, caplog):
    caplog.set_level("DEBUG")
    address = urlsplit(serve().url)
    with socket.create_connection((address.hostname, address.port)) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer hush-hush\0\r\n\r\n")
        assert b" 400 " in connection.recv(100)
    assert "hush" not in caplog.text


def test_a_taken_port_is_named(serve):
    address = urlsplit(serve().url).netloc
    with pytest.raises(FlowmonError, match=f"cannot listen on {address}: Address already in use"):
        serve(listen=address)
