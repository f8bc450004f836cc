"""Comparisons, top lists and drift by view, against sums of the records themselves."""

import pytest
from sqlalchemy import select, update

from flowmon.api import views as models
from flowmon.collector.jobs import retention
from flowmon.collector.queries import comparing, search
from flowmon.collector.store import schema
from flowmon.collector.store.errors import DamagedSketch
from flowmon.sketch.views import MEASURES, VIEWS
from tests.collector.flows import Flow, put, some_flows, truth
from tests.collector.support import DAY, HOUR, MONDAY, refused, true_l1
from tests.sketch.views.test_mmdb import write_database


def top(store, of, view, **options):
    return comparing.top(store.state, models.TopQuery(of=of, view=view, **options), store.now)


def test_every_view_is_right_over_groups_windows_and_roll_ups(open_store):
    store = open_store(groups={"both": ["r", "s"]})
    starts = [MONDAY, MONDAY + 1800, MONDAY + HOUR, MONDAY + DAY, MONDAY + DAY + 1800]
    flows = {start: some_flows(start) for start in starts}
    for start in starts:
        put(store, "r", start, flows[start][:30], 1800)
        put(store, "s", start, flows[start][30:], 1800)
    a, b = ([flow for start in some for flow in flows[start]] for some in (starts[:3], starts[3:]))
    days = f"both@{MONDAY}..{MONDAY + DAY}", f"both@{MONDAY + DAY}..{MONDAY + 2 * DAY}"
    cases = zip([view for view in VIEWS if not view.endswith("_if")], MEASURES * 3, strict=False)
    for view, measure in cases:
        true_a, true_b = truth(a, view, measure), truth(b, view, measure)
        found = store.diff(*days, view=view, measure=measure, top=100)
        assert (found.l1, found.exact, found.bytes_a) == (true_l1([true_a], [true_b]), True, true_a.total())
        assert {mover.key: (mover.a, mover.b) for mover in found.movers} == {
            key: (true_a[key], true_b[key]) for key in true_a | true_b if true_a[key] != true_b[key]
        }
        listed = top(store, days[0], view, measure=measure, top=100)
        assert [getattr(row, measure) for row in listed.rows] == sorted(true_a.values(), reverse=True)
        assert (listed.total.records, listed.side.seconds) == (len(a), 5400)
        store.wait(20 * DAY)  # from parts, then from hourly sums, then from daily ones
    assert store.count(schema.parts) == 0 and store.count(schema.views) == 2 * 2 * len(VIEWS)
    for router in "rs":
        retention.forget(store.database, router)
    assert store.count(schema.views) == 0


def test_a_late_part_reaches_the_views_of_both_sums_once(store):
    put(store, "r", MONDAY, [Flow(bytes=10)])
    store.wait(60)
    put(store, "r", MONDAY, [Flow(bytes=5)], name="late")
    for _ in range(2):
        for length in (60, HOUR, DAY):
            assert top(store, f"r@{MONDAY}..{MONDAY + length}", "dst").rows[0].bytes == 15
        store.wait(60)


def test_interfaces_of_different_routers_stay_apart_and_get_their_names(open_store):
    store = open_store(interfaces={"s": {"1": "uplink <b>"}})
    put(store, "r", MONDAY, [Flow(bytes=30)], interface_names={1: "xe-0/0/1"})
    put(store, "s", MONDAY, [Flow(bytes=20)], interface_names={1: "eth0"})
    rows = top(store, "r,s@latest", "in_if").rows
    assert [(row.key, row.name, row.bytes) for row in rows] == [
        ("r/1", "xe-0/0/1", 30),
        ("s/1", "uplink <b>", 20),
    ]
    assert [(row.key, row.name) for row in top(store, "s@latest", "in_if").rows] == [("1", "uplink <b>")]
    found = store.diff("r@latest", "s@latest", view="in_if")
    assert found.l1 == 50 and "belong to one router" in found.warnings[0]


def test_keys_are_named_from_the_configuration(open_store):
    store = open_store(networks={"web": "192.0.2.80/28"}, as_names={"AS64500": "Example CDN"})
    put(store, "r", MONDAY, [Flow()])
    named = {
        view: top(store, "r@latest", view).rows[0] for view in ("dst", "dst_net", "src", "src_as", "service")
    }
    assert [(row.key, row.name) for row in named.values()] == [
        ("192.0.2.80", "web"),
        ("192.0.2.80/28", "web"),
        ("198.51.100.1", None),
        ("64500", "Example CDN"),
        ("tcp/443", "https"),
    ]


def test_an_mmdb_file_names_autonomous_systems_and_search_finds_them(open_store, tmp_path):
    store = open_store(as_database=write_database(tmp_path / "as.mmdb"), as_names={"64502": "Ours"})
    put(store, "r", MONDAY, [Flow(src_as=number, bytes=number) for number in (7, 64500, 64502)])
    assert [row.name for row in top(store, "r@latest", "src_as").rows] == ["Ours", "Net 64500", None]
    found = search.search(store.state, models.SearchQuery(q="net 645"), store.now).matches
    assert [(match.view, match.key) for match in found] == [("dst_as", "64501"), ("src_as", "64500")]


def test_a_change_of_the_networks_is_no_drift(store):
    put(store, "r", MONDAY, [Flow()])
    put(store, "r", MONDAY + 60, [Flow()], networks={"web": ["192.0.2.80/28"]})
    assert [point.l1 for point in store.drift("r", view="dst_net").points] == [0]


def test_answers_say_what_has_no_views(store):
    put(store, "r", MONDAY, [Flow(bytes=300)], version=1)
    put(store, "r", MONDAY + 60, [Flow(bytes=100)], without=("src_as", "packets"))
    with refused("missing-view", "r@2024-01-01T00:00:00Z: .*no views"):
        store.diff(f"r@{MONDAY}", "r@latest", view="dst")
    with refused("missing-view", "field 16"):
        top(store, "r@latest", "src_as")
    with refused("missing-view", "field 2"):
        top(store, "r@latest", "dst", measure="packets")
    with refused("missing-view", "field 16"):
        store.drift("r", view="src_as")
    for _ in ("parts", "sums"):
        found = top(store, f"r@{MONDAY}..{MONDAY + HOUR}", "dst")
        assert (found.total.bytes, found.total.packets) == (100, None)
        assert any("only 25.0% of the bytes" in warning for warning in found.warnings)
        store.wait(60)
    assert not top(store, f"r@{MONDAY}..{MONDAY + 120}", "dst").side.complete


@pytest.mark.parametrize(
    "options", [{"view": "dst", "group": "src"}, {"measure": "packets"}, {"src": "10.0.0/x"}]
)
def test_options_that_do_not_fit_are_refused(store, options):
    put(store, "r", MONDAY, [Flow()])
    with refused("bad-request"):
        store.diff("r@latest", **options)


def test_the_pairs_behind_a_key_are_listed(store):
    put(store, "r", MONDAY, [])
    put(store, "r", MONDAY + 60, [Flow(), Flow(dst="203.0.113.9", bytes=9000)])
    found = store.diff(f"r@{MONDAY}", "r@latest", dst="192.0.2.0/24")
    assert found.l1 == 10_000 and [(mover.dst, mover.delta) for mover in found.movers] == [
        ("192.0.2.80", 1000)
    ]


def test_groups_over_windows_of_coded_parts_name_a_scanner(store):
    scan = [Flow("203.0.113.66", f"10.9.{host // 250}.{host % 250}", 60) for host in range(3000)]
    for number in range(6):
        flows = some_flows(number, 300, 10**6) + (scan if number >= 3 else [])
        put(store, "r", MONDAY + 60 * number, flows, coded=True)
    found = store.diff(f"r@{MONDAY}..{MONDAY + 180}", f"r@{MONDAY + 180}..{MONDAY + 360}", group="src")
    assert found.groups[0].group == "203.0.113.66"
    assert found.groups[0].gained_low <= 540_000 <= found.groups[0].gained_high


def test_a_damaged_view_is_noticed_and_costs_only_its_own_answers(store, caplog):
    put(store, "r", MONDAY, [Flow()])
    put(store, "r", MONDAY + 60, [Flow(bytes=1300)])
    own = schema.views.c.view == "dst", schema.views.c.sketch_id == 2
    with store.database.writing() as connection:
        body = bytearray(connection.scalar(select(schema.views.c.body).where(*own)))
        body[-12] ^= 1
        connection.execute(update(schema.views).where(*own).values(body=bytes(body)))
    with pytest.raises(DamagedSketch, match="checksum"):
        top(store, "r@latest", "dst")
    assert top(store, "r@latest", "src").total.bytes == 1300
    assert [point.l1 for point in store.drift("r").points] == [300] and "damaged" in caplog.text


def test_the_same_part_counts_once_across_an_upgrade(store):
    assert put(store, "r", MONDAY, [Flow()], version=1)
    assert not put(store, "r", MONDAY, [Flow()])
    with refused("conflict"):
        put(store, "r", MONDAY, [Flow(bytes=1)])


def test_a_view_s_drift_against_each_side_and_in_each_measure(open_store):
    store = open_store(baseline_periods=2)
    starts = [MONDAY - DAY + 120, MONDAY, MONDAY + 60, MONDAY + 120]
    yesterday, first, second, third = flows = [some_flows(start) for start in starts]
    for start, one in zip(starts, flows, strict=True):
        put(store, "r", start, one[:10])
        store.work_out_drift()
        put(store, "r", start, one[10:], name="late", coverage=None)

    def l1(earlier, later, measure):
        sides = [truth(one, "service", measure) for one in earlier], [truth(later, "service", measure)]
        return pytest.approx(true_l1(*sides, mean_of=len(earlier)), abs=1)

    for against, measure, expected in [
        ("previous", "bytes", [([first], second), ([second], third)]),
        ("previous", "packets", [([first], second), ([second], third)]),
        ("day", "records", [([yesterday], third)]),
        ("baseline", "bytes", [([first], second), ([first, second], third)]),
    ]:
        options = {"view": "service", "measure": measure}
        points = store.drift("r", against=against, **options).points
        assert [point.l1 for point in points] == [l1(*sides, measure) for sides in expected]
        assert (
            store.diff(points[-1].a, points[-1].b, mean_of=points[-1].mean_of, **options).l1 == points[-1].l1
        )
        stepped = store.drift("r", against=against, step=HOUR, **options).points
        assert [point.l1 for point in stepped] == [max(point.l1 for point in points)]
    assert store.drift("r", view="service", measure="packets", limit=1).next == MONDAY + 120
    store.wait(9 * DAY)
    assert len(store.drift("r", view="service").points) == 2
    store.wait(90 * DAY)
    assert store.count(schema.points) == 0
