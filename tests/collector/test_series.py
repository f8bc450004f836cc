"""One key over time, the largest keys over time, and search."""

from itertools import chain, product

import pytest

from bench.processes import until
from flowmon.api import views as models
from flowmon.collector.queries import search, series
from tests.collector.flows import Flow, put, sketch_of, some_flows, truth
from tests.collector.support import DAY, HOUR, MONDAY, refused, this_minute

NAMES = {
    "networks": {"customer-a": ["192.0.2.0/25", "192.0.2.80/28", "2001:db8::/32"]},
    "interfaces": {"s": {"5": "Transit"}},
    "as_names": {"64500": "Example CDN"},
}


def key_series(store, view, key, router="r", **options):
    query = models.KeySeriesQuery(router=router, view=view, key=key, **options)
    return series.key_series(store.state, query, store.now)


def stack(store, view, router="r", **options):
    return series.stack(store.state, models.StackQuery(router=router, view=view, **options), store.now)


def find(store, text, **options):
    found = search.search(store.state, models.SearchQuery(q=text, **options), store.now)
    return [(match.router, match.view, match.key, match.bytes) for match in found.matches]


def test_series_and_stacks_by_period_step_hour_and_day(store):
    starts = [MONDAY + offset for offset in (0, 600, 1800, HOUR, DAY, DAY + 600)]
    flows = {start: some_flows(start) for start in starts}
    for start in starts:
        put(store, "r", start, flows[start], 600)
        if start == starts[-2]:
            store.wait(60)  # the last part is in no sum

    def check(step):
        by_step = {}
        for start in starts:
            by_step.setdefault(start - start % (step or 1), []).extend(flows[start])
        points = key_series(store, "service", "https", step=step).points
        for measure in ("bytes", "packets", "records"):
            assert [
                (one.start, getattr(one, measure), getattr(one, f"{measure}_high")) for one in points
            ] == [
                (start, *[truth(some, "service", measure)["tcp/443"]] * 2) for start, some in by_step.items()
            ]
        assert [(one.seconds, one.complete) for one in points] == [
            (15 * len(some), True) for some in by_step.values()
        ]
        found = stack(store, "src", top=3, step=step)
        keys = [key for key, _ in truth(chain(*flows.values()), "src").most_common(3)]
        assert [one.key for one in found.keys] == keys
        sums = [truth(some, "src") for some in by_step.values()]
        assert [(one.total, one.values) for one in found.points] == [
            (one.total(), [one[key] for key in keys]) for one in sums
        ]

    for step in (None, 1800, HOUR, 2 * HOUR, DAY):
        check(step)
    first = key_series(store, "src_as", "AS64500", limit=4)
    rest = key_series(store, "src_as", "64500", **{"from": str(first.next)})
    assert [point.start for point in first.points + rest.points] == starts and rest.next is None
    store.wait(9 * DAY)
    check(HOUR)
    store.wait(90 * DAY)
    check(DAY)
    assert "use step=86400" in key_series(store, "service", "https", step=HOUR).warnings[0]


def test_a_key_that_was_not_kept_gets_a_bound_and_never_a_false_zero(store):
    flows = some_flows(1, 8000, 10**6)
    put(store, "r", MONDAY, flows)
    smallest = truth(flows, "src").most_common()[-20:]
    points = [key_series(store, "src", key).points[0] for key, _ in smallest]
    assert all(one.bytes <= size <= one.bytes_high for one, (_, size) in zip(points, smallest, strict=True))
    assert any(point.bytes == 0 for point in points)


def test_traffic_without_views_widens_the_bound(store):
    put(store, "r", MONDAY, [Flow(bytes=300)], version=1)
    with refused("missing-view", "no views"):
        key_series(store, "dst", "192.0.2.80")
    put(store, "r", MONDAY + 60, [Flow(bytes=100)])
    put(store, "r", MONDAY + 120, [])
    found = key_series(store, "dst", "192.0.2.80")
    assert [(one.start, one.bytes, one.complete) for one in found.points] == [
        (MONDAY + 60, 100, True),
        (MONDAY + 120, 0, True),
    ]
    assert "1 of 3 steps" in found.warnings[0]
    [point] = key_series(store, "dst", "192.0.2.80", step=HOUR).points
    assert (point.bytes, point.bytes_high, point.packets_high, point.complete) == (100, 400, None, False)


@pytest.fixture
def named(open_store):
    store = open_store(**NAMES)
    flows = [Flow(bytes=1), Flow(dst="192.0.2.9", bytes=10), Flow(dst="192.0.3.1", bytes=100, src_as=7)]
    put(store, "r", MONDAY, flows, interface_names={1: "transit", 2: "Gi0/0/02"})
    put(store, "s", MONDAY, [Flow(bytes=1000, in_if=5, proto=17, dst_port=123)], 300)
    return store


def test_a_key_may_be_a_prefix_a_name_or_another_router_s(named):
    for view, key, router, expected in [
        ("dst", "192.0.2.0/24", "r", 11),
        ("dst_net", "192.0.0.0/16", "r,s", 1111),
        ("dst", "customer-a", "r", 11),
        ("dst_net", "Customer-A", "r", 11),
        ("src_as", "example cdn", "r", 11),
        ("in_if", "transit", "r,s", 1111),
        ("in_if", "s/5", "r,s", 1000),
        ("out_if", "Gi0/0/02", "r", 111),
    ]:
        assert [point.bytes for point in key_series(named, view, key, router).points] == [expected], key
    assert key_series(named, "in_if", "1").name == "transit"
    [point] = key_series(named, "dst", "192.0.2.80", "r,s").points
    assert (point.end - point.start, point.complete) == (300, False)
    found = stack(named, "in_if", "r,s")
    assert [(one.key, one.name) for one in found.keys] == [("s/5", "Transit"), ("r/1", "transit")]
    assert found.points[0].values == [1000, 111]
    for view, key, router in [
        ("dst", "nobody", "r"),
        ("in_if", "xe-9", "r"),
        ("in_if", "1", "r,s"),
        ("in_if", "s/5", "r"),
    ]:
        with refused("bad-request"):
            key_series(named, view, key, router)


def test_a_network_s_series_is_its_own_key_and_reaches_back_before_it_was_named(open_store):
    store = open_store(networks={"site": ["10.0.0.0/16", "10.0.4.0/22"], "web": "10.0.9.0/28"})
    put(store, "r", MONDAY, [Flow("10.0.4.1", bytes=5)], networks={})
    put(store, "r", MONDAY + 60, [Flow("10.0.9.1", bytes=70)])
    put(store, "r", MONDAY + 120, [Flow("10.0.9.1", bytes=70), Flow("10.0.0.1", bytes=9)])
    for key in ("site", "10.0.0.0/16"):
        assert [point.bytes for point in key_series(store, "src_net", key).points] == [5, 0, 9]
    assert all(sum(point.values) <= point.total for point in stack(store, "src_net").points)


def test_search_takes_each_kind_of_key(named):
    assert find(named, " 192.0.2.9 ") == [("r", "dst", "192.0.2.9", 10), ("r", "dst_net", "192.0.2.0/25", 10)]
    assert ("r", "dst_net", "192.0.0.0/16", 111) in find(named, "192.0.0.0/16")
    assert find(named, "AS7") == [("r", "src_as", "7", 100)]
    assert (
        find(named, "123")
        == find(named, "udp/123")
        == find(named, "ntp")
        == [("s", "service", "udp/123", 1000)]
    )
    assert find(named, "trans") == [("s", "in_if", "5", 1000), ("r", "in_if", "1", 111)]
    assert find(named, "cdn", routers="r") == [("r", "src_as", "64500", 11)]
    assert find(named, "custom", routers="s") == [("s", "dst_net", "192.0.2.80/28", 1000)]
    assert find(named, "%") == find(named, "") == find(named, "203.0.113.1") == []


def test_search_looks_back_a_day(store):
    for age, source in ((30 * HOUR, "203.0.113.1"), (20 * HOUR, "203.0.113.2"), (0, "203.0.113.3")):
        put(store, "r", MONDAY - age, [Flow(source)])
    store.wait(60)
    found = [
        key for host in (1, 2, 3) for _, view, key, _ in find(store, f"203.0.113.{host}") if view == "src"
    ]
    assert found == ["203.0.113.2", "203.0.113.3"]


def test_many_routers_share_what_search_reads(store, monkeypatch):
    monkeypatch.setattr(search, "_ROUTERS_FOR_A_DAY", 1)
    monkeypatch.setattr(search, "_PERIODS_IN_ALL", 4)
    for router, minute in product("rs", range(3)):
        put(store, router, MONDAY + 60 * minute, [Flow()])
    found = search.search(store.state, models.SearchQuery(q="443"), store.now)
    assert [(match.bytes, match.seconds) for match in found.matches] == [(2000, 120)] * 2
    assert "only the last 2m" in found.warnings[0]


def test_a_series_that_would_read_too_much_is_refused(open_store):
    store = open_store(limits={"query_sketches": 2})
    for minute in range(3):
        put(store, "r", MONDAY + 60 * minute, [Flow()])
    with refused("query-too-large"):
        key_series(store, "dst", "192.0.2.80")
    with refused("query-too-large"):
        store.drift("r", view="dst", measure="packets")
    assert len(key_series(store, "dst", "192.0.2.80", limit=2).points) == 2


def test_a_stack_never_chooses_its_keys_from_only_some_of_the_sums(open_store):
    store = open_store(limits={"query_sketches": 3})
    for day in range(3):
        put(store, "r", MONDAY + day * DAY, [Flow()])
    store.wait(60)
    store.wait(100 * DAY)
    yesterday = store.now // DAY * DAY - DAY
    put(store, "r", yesterday, [Flow("10.0.0.2", bytes=10**6)])
    store.wait(60)
    with refused("query-too-large"):
        stack(store, "src", step=HOUR, **{"from": str(MONDAY)})
    assert stack(store, "src", step=HOUR, **{"from": str(MONDAY + DAY)}).keys[0].key == "10.0.0.2"


def test_over_http(serve):
    http, newest = serve(**NAMES), this_minute() - 60
    terms = http.get("scheme").json
    assert (terms["networks"], terms["sketch_version"]) == (NAMES["networks"], 2)
    for start, flow in ((newest - 60, Flow()), (newest, Flow(out_if=3))):
        http.put("r", start, sketch_of([flow], start).to_bytes())
    found = http.get("diff", a="r@latest-1m", b="r@latest", view="out_if", measure="packets").json
    assert {"key": "3", "name": None, "a": 0, "b": 2, "delta": 2, "low": 2, "high": 2} in found["movers"]
    assert "view" not in http.get("diff", a="r@latest-1m", b="r@latest").json
    assert http.get("top", of="r@latest", view="dst").json["rows"][0]["name"] == "customer-a"
    assert http.get("series", router="r", view="out_if", key="3").json["points"][1]["bytes"] == 1000
    assert http.get("stack", router="r", view="out_if").json["points"][1]["total"] == 1000
    assert http.get("search", q="https").json["matches"][0]["seconds"] == 120
    assert http.get("top", of="r@latest", view="vlan").problem == (400, "bad-request")
    assert http.get("overview").json["routers"][0]["traffic"][-3:] == [None, 133, 133]
    until(lambda: http.metrics()["flowmon_collector_backlog", "drift"] == 0, "drift")
    metrics = http.metrics()
    assert metrics["flowmon_view_drift_bytes", "r", "out_if"] == 2000
    assert metrics["flowmon_view_drift_ratio", "r", "dst"] == 0
