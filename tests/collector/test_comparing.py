import random

import pytest

from flowmon.collector.jobs import rollups
from flowmon.sketch import merge
from tests.collector.support import DAY, HOUR, MONDAY, pair, refused, true_l1


def minute(number):
    return MONDAY + 60 * number


def test_a_comparison_of_tables_is_exact(store):
    store.put("r", minute(0), {1: 100, 2: 50})
    store.put("r", minute(1), {1: 70, 3: 400})
    found = store.diff(f"r@{minute(0) + 59}", "r@latest", group="src/24")
    assert (found.l1, found.low, found.high, found.exact) == (480, 480, 480, True)
    assert (found.bytes_a, found.bytes_b, found.gained, found.lost, found.warnings) == (150, 470, 400, 80, [])
    assert [(mover.src, mover.delta) for mover in found.movers] == [
        (pair(3)[0], 400),
        (pair(2)[0], -50),
        (pair(1)[0], -30),
    ]
    assert [(group.group, group.l1) for group in found.groups] == [("10.0.0.0/24", 480)]
    assert (found.a.selector, found.b.selector) == ("r@2024-01-01T00:00:00Z", "r@2024-01-01T00:01:00Z")
    with refused("bad-request", "port"):
        store.diff("r@latest", group="port")


def test_coded_parts_and_their_roll_ups_find_a_flood(store):
    rng, scheme = random.Random(1), store.scheme
    traffic = [{key: rng.randrange(1000) for key in range(1500)} for _ in range(6)]
    traffic[4][9999] = 1_000_000
    for number, one in enumerate(traffic):
        store.put("r", MONDAY + 1200 * number, one, 1200, scheme=scheme, coded=True)
    for _ in ("from parts", "from roll-ups"):
        found = store.diff(f"r@{MONDAY}..{MONDAY + HOUR}", f"r@{MONDAY + HOUR}..{MONDAY + 2 * HOUR}")
        assert not found.exact and found.movers[0].src == pair(9999)[0]
        assert found.l1 == pytest.approx(true_l1(traffic[:3], traffic[3:]), rel=0.15)
        store.wait(60)


def test_latest_is_the_newest_period_that_all_routers_have(store):
    for router, minutes in {"a": [0, 1, 2, 5], "b": [0, 1, 3, 4], "old": [-DAY // 60]}.items():
        for number in minutes:
            store.put(router, minute(number), 1)
    assert store.diff("a@latest").b.start == minute(5)
    assert store.diff("a@latest", "b@latest").b.start == minute(1)
    assert store.diff(f"b@{minute(0)}", "a@latest").b.start == minute(1)
    assert store.diff(f"old@{MONDAY - DAY}", "a@latest").b.start == minute(5)
    with refused("missing-period", "old@2023-12-31T00:00:00Z, a@2024-01-01T00:05:00Z"):
        store.diff("old@latest", "a@latest")


def test_a_silent_router_that_holds_latest_back_is_named(open_store):
    store = open_store(groups={"edge": "a,b"})
    for router, number in [("a", 0), ("b", 0), ("a", 1)]:
        store.put(router, minute(number), 1)
    assert store.diff("edge@latest").warnings == []
    store.put("a", minute(60), 1)
    expected = ["`latest` is 2024-01-01T00:00:00Z, because these fell silent: b"]
    assert store.diff("edge@latest").warnings == store.diff(f"b@{MONDAY}", "a@latest").warnings == expected
    assert store.diff("a@latest").warnings == store.diff(f"edge@{MONDAY}").warnings == []


def test_groups_and_lists_are_summed_and_a_missing_member_is_named(open_store):
    store = open_store(groups={"edge": ["e1", "e2"], "all": "e1, e2, unborn"})
    for router, count in {"e1": 30, "e2": 70, "core": 100}.items():
        store.put(router, MONDAY, count)
    for names in ("edge", "e1,e2", "edge,e1"):
        found = store.diff(f"{names}@latest", "core@latest")
        assert (found.l1, found.bytes_a, found.warnings, found.a.routers) == (0, 100, [], ["e1", "e2"])
    found = store.diff("all@latest", "core@latest")
    assert not found.a.complete and found.b.complete
    assert [warning.split(":")[1] for warning in found.warnings] == [" unborn is missing"]
    with refused("unknown-router", "named e3. Routers: core, e1, e2. Groups: all, edge"):
        store.diff("e1,e3@latest")


def test_gaps_blind_spots_and_unequal_sides_are_warned_of(store):
    for number in (0, 1, 3, 4, 5, 6, 7):
        store.put("r", minute(number), 10, dropped=9 if number == 7 else 0)
    whole = f"r@{minute(3)}..{minute(6)}"
    assert store.diff(whole, f"r@{minute(4) + 30}..{minute(7) + 30}").warnings == []
    assert store.diff(f"r@{minute(0)}..{minute(3)}", whole).warnings == [
        "side a: r has a gap: 1m of 3m is missing from 2024-01-01T00:00:00Z..2024-01-01T00:03:00Z, "
        "so it counts too low"
    ]
    assert store.diff(whole, f"r@{minute(5)}..{minute(8)}").warnings == [
        "side b: r is incomplete in 1 of 3 periods (datagrams dropped by the kernel: 9), "
        "so a change may not be in the traffic itself"
    ]
    assert store.diff(whole, f"r@{minute(6)}").warnings == [
        "the sides are of unequal length: a covers 3m and b 1m, "
        "so the longer shows more even if its rate is the same"
    ]
    assert store.diff(whole, f"r@{minute(6)}", mean_of=6).warnings == [
        "the sides are of unequal length: a covers 3m (30s once divided by mean_of) and b 1m, "
        "so the longer shows more even if its rate is the same"
    ]
    mean = store.diff(whole, f"r@{minute(6)}", mean_of=3)
    assert (mean.l1, mean.warnings) == (0, [])
    assert store.diff(whole, f"r@{minute(6)}", normalize=True).l1 == 0


def test_a_missing_period_is_told_what_there_is(store):
    store.put("r", minute(0), 1)
    store.put("r", minute(5), 1)
    there = "2024-01-01T00:00:00Z..2024-01-01T00:06:00Z; the nearest .*T00:00:00Z and .*T00:05:00Z"
    for when in (minute(2), f"{minute(1)}..{minute(5)}", f"{minute(0)}..{minute(0) + 30}"):
        with refused("missing-period", there):
            store.diff(f"r@{when}")
    with refused("bad-selector", "FROM must be before TO"):
        store.diff(f"r@{minute(5)}..{minute(0)}")


def test_a_router_may_change_its_period_length(store):
    store.put("r", minute(0), 500, 300)
    for number in range(5, 10):
        store.put("r", minute(number), 100)
    found = store.diff(f"r@{minute(2)}", f"r@{minute(5)}..{minute(10)}")
    assert (found.l1, found.warnings) == (0, [])
    assert store.diff(f"r@{minute(2)}..{minute(10)}").warnings == []
    assert [point.start for point in store.drift("r").points] == [minute(number) for number in (6, 7, 8, 9)]
    store.put("r", minute(5), 500, 300, name="again")
    assert "may count twice" in store.diff(f"r@{minute(0)}..{minute(10)}").warnings[0]


@pytest.mark.parametrize("order", [1, -1])
def test_an_overlap_makes_incomplete_all_that_holds_it_even_where_a_gap_makes_up_for_it(store, order):
    for start, seconds in [(minute(0), 1800), *((minute(number), 600) for number in (0, 10, 20))][::order]:
        store.put("r", start, 1, seconds, f"p{seconds}")
        store.work_out_drift()
    store.put("r", minute(10), 1, 600, "again", listened=0)
    assert [point.complete for point in store.drift("r").points] == [False, False]
    assert [period.complete for period in store.periods("r").periods] == [False] * 4
    hour = f"r@{MONDAY}..{MONDAY + HOUR}"
    for side in (hour, f"r@{minute(25)}", f"r@{minute(0)}..{minute(20)}"):
        found = store.diff(side)
        assert not found.a.complete and "may count twice" in found.warnings[0]
    store.wait(9 * DAY)
    found = store.diff(hour)
    assert (found.bytes_a, found.a.complete) == (5, False)
    assert "in 4 of 4 periods" in found.warnings[0] and "overlaps" in found.warnings[0]


@pytest.mark.parametrize(
    ("start", "seconds", "complete"), [(30, 1800, True), (20, 600, False), (0, 600, False)]
)
def test_an_overlap_with_an_expired_period_makes_its_hour_incomplete(store, start, seconds, complete):
    store.put("r", minute(0), 1, 1800)
    store.wait(9 * DAY)
    store.put("r", minute(start), 1, seconds, "late")
    assert store.periods("r", step=HOUR).periods[0].complete == complete


def test_queries_past_a_limit_are_refused(open_store):
    store = open_store(limits={"query_sketches": 3, "window": "1d", "matrix_routers": 1})
    for number in range(4):
        store.put("r", minute(number), 1)
    store.put("s", minute(0), 1)
    hour = f"r@{MONDAY}..{MONDAY + HOUR}"
    with refused("query-too-large", "limits.query_sketches"):
        store.diff(hour, "r@latest")
    with refused("query-too-large", "limits.window"):
        store.diff("r@now-25h..now")
    with refused("too-many-routers", "limits.matrix_routers"):
        store.matrix()
    store.wait(60)
    assert store.diff(hour, "r@latest").bytes_a == 4  # one roll-up now stands for four parts
    with refused("query-too-large", "limits.query_size"):
        open_store(limits={"query_size": 100}).diff("r@latest")


def test_a_new_scheme_loses_no_old_sketch(store):
    old = store.scheme
    store.put("r", minute(0), {1: 10}, scheme=old, coded=True)
    new = store.new_scheme(ipv4_prefix=24)
    store.put("r", minute(1), {1: 15}, scheme=old)  # from an agent's spool
    store.put("r", minute(2), {2: 18}, scheme=new, coded=True)
    store.wait(60)
    assert store.diff(f"r@{minute(0)}", f"r@{minute(1)}").l1 == 5
    assert store.diff(f"r@{minute(1)}", f"r@{minute(2)}").l1 == 3  # the table moves to the new prefixes
    with refused("mixed-schemes", f"{new.fingerprint} was started at .* {old.fingerprint}"):
        store.diff(f"r@{minute(0)}", f"r@{minute(2)}")
    assert [point.l1 for point in store.drift("r").points] == [5, 3]
    assert [point.l1 for point in store.drift("r", against="baseline").points] == [5]
    assert store.periods("r", step=HOUR).periods[0].bytes == 43


def test_tables_compare_across_a_new_scheme_for_as_long_as_they_are_kept(store, monkeypatch):
    # As if the sums were too large to stay tables.
    monkeypatch.setattr(rollups, "merge", lambda some, scheme: merge(some, scheme).under(scheme, coded=True))
    for hour in (0, 1):
        for number in range(6):
            traffic = dict.fromkeys(range(5000 * number, 5000 * number + 5000), 100 + hour)
            store.put("r", MONDAY + hour * HOUR + 600 * number, traffic, 600)
        store.new_scheme()
    hours = f"r@{MONDAY}..{MONDAY + HOUR}", f"r@{MONDAY + HOUR}..{MONDAY + 2 * HOUR}"
    store.wait(60)
    assert not store.diff(hours[0], f"r@{MONDAY}").exact  # the sum is coded
    found = store.diff(*hours)
    assert (found.l1, found.exact) == (30_000, True)
    store.wait(9 * DAY)
    store.put("r", MONDAY, 1, 600, "late")
    with refused("mixed-schemes"):
        store.diff(*hours)


def test_a_matrix_crosses_a_new_scheme_after_a_roll_up(store, monkeypatch):
    for hour in (0, 1):
        for start in (MONDAY + hour * HOUR, MONDAY + hour * HOUR + 600):
            store.put("a", start, dict.fromkeys(range(3000), 100), 600)
            store.put("b", start, dict.fromkeys(range(3000), 101), 600)
        store.new_scheme()
    store.put("coded", MONDAY, 1, 600, scheme=store.scheme, coded=True)
    store.put("coded", MONDAY + HOUR, 1, 600, scheme=store.new_scheme(), coded=True)
    # As if the sums were too large to stay tables.
    monkeypatch.setattr(rollups, "merge", lambda some, scheme: merge(some, scheme).under(scheme, coded=True))
    store.wait(60)
    at = f"{MONDAY}..{MONDAY + 2 * HOUR}"
    assert store.matrix(at=at, routers="a,b").cells[0][1].l1 == 12_000
    found = store.matrix(at=at)
    assert found.cells[0][1].l1 == 12_000 and found.cells[2] == [None] * 3
    assert any(warning.startswith("coded is not compared") for warning in found.warnings)


def test_matrix(store):
    assert store.matrix().routers == []
    traffic = {"a": {1: 10}, "b": {1: 10, 2: 5}, "c": {3: 40}}
    for router, one in traffic.items():
        store.put(router, minute(0), one)
        store.put(router, minute(1), one)
    for at, periods in (("latest", 1), (f"{minute(0)}..{minute(2)}", 2)):
        found = store.matrix(at=at)
        assert (found.routers, found.warnings) == (["a", "b", "c"], [])
        assert [[(cell.l1, cell.bytes_a) for cell in row] for row in found.cells] == [
            [(periods * true_l1([a], [b]), periods * sum(a.values())) for b in traffic.values()]
            for a in traffic.values()
        ]
    store.put("a", minute(9), 1)
    store.put("b", minute(9), {})
    assert "fell silent: c" in store.matrix().warnings[0]
    found = store.matrix(at=str(minute(9)), normalize=True)
    assert (found.routers, found.cells[0][1]) == (["a", "b"], None)
    assert found.warnings[0].endswith("no period at that time: c") and "no shape" in found.warnings[1]
    assert store.matrix(routers="b,a").sides[0].start == minute(9)
    with refused("missing-period"):
        store.matrix(at=str(minute(5)))
