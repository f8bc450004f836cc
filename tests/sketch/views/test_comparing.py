"""Sums of views, their differences, and the groups that they name."""

import numpy as np
import pytest

from flowmon import FlowTable, Scheme, Sketch, compare, merge
from flowmon.sketch.views import MEASURES, VIEWS, View, add_views, compare_views, sums
from tests.sketch.examples import SCHEME
from tests.sketch.views.traffic import Crowd, listed, mixed_records, sums_of, table_of

A, B = mixed_records(1, 300), mixed_records(2, 200)


def added(views):
    return add_views({view.name: view} for view in views)[views[0].name]


@pytest.mark.parametrize("view", VIEWS)
def test_few_keys_compare_exactly(view):
    sketch_a, sketch_b = [table_of(A[:100]).sketch(), table_of(A[100:]).sketch(True)], table_of(B).sketch()
    a, b = sums_of(view, A), sums_of(view, B)
    for measure in MEASURES:
        truth = {key: [side.get(key, {}).get(measure, 0) for side in (a, b)] for key in a | b}
        result = compare(sketch_a, sketch_b, view=view, measure=measure, top=999)
        assert result.exact and result.l1 == sum(abs(after - before) for before, after in truth.values())
        assert {mover.key: [mover.a, mover.b] for mover in result.movers} == {
            key: sides for key, sides in truth.items() if sides[0] != sides[1]
        }
        assert result.gained == sum(mover.delta for mover in result.movers if mover.delta > 0)


def test_the_same_traffic_has_not_changed():
    crowd = Crowd(1)
    sizes = crowd.period()
    view = crowd.view(sizes)
    for result in (
        compare_views(view, view),
        compare_views(added([view] * 3), view, mean_of=3),
        compare_views(added([view] * 3), view, normalize=True),
    ):
        assert (result.low, result.movers) == (0, ()) and result.ratio < 1e-6


@pytest.mark.parametrize(
    ("parts_a", "parts_b", "stored"), [(1, 1, False), (6, 1, False), (8, 8, False), (12, 12, True)]
)
def test_intervals_cover_and_movers_are_bounded(parts_a, parts_b, stored):
    covered, errors, seeds = 0, [], 60 // (parts_a + parts_b) + 3
    for seed in range(seeds):
        crowd, scheme = Crowd(seed, 20_000 if stored else 6000), Scheme.from_text(str(seed))
        before = [crowd.period() for _ in range(parts_a)]
        crowd.usual[::7] *= 3
        after = [crowd.period() for _ in range(parts_b)]
        a, b = (added([crowd.view(sizes, scheme) for sizes in side]) for side in (before, after))
        if stored:
            a, b = (View.from_bytes(sums.resample(view, 600).to_bytes()) for view in (a, b))
            assert a.resampled
        truth = sum(after) - sum(before) * parts_b / parts_a
        result = compare_views(a, b, top=10_000, mean_of=parts_a // parts_b)
        covered += result.low <= np.abs(truth).sum() <= result.high
        errors.append(result.l1 / np.abs(truth).sum() - 1)
        assert result.movers
        for mover in result.movers:
            assert mover.low - 1 <= truth[crowd.index(mover.key)] <= mover.high + 1
        assert sum(max(mover.delta, 0) for mover in result.movers) <= result.gained + len(result.movers)
    assert covered >= 0.9 * seeds
    assert abs(np.mean(errors)) < (0.02 if parts_a == 1 else 0.25)


def test_views_of_two_seeds_still_give_an_interval_that_covers():
    crowd = Crowd(5)
    before, after = crowd.period(), crowd.period()
    result = compare_views(crowd.view(before), crowd.view(after, Scheme.from_text("another")))
    assert result.low <= np.abs(after - before).sum() <= result.high


def test_a_long_sum_stays_bounded_and_its_bounds_hold(monkeypatch):
    monkeypatch.setattr(sums, "_KEYS_AT_A_TIME", 1500)
    monkeypatch.setattr(sums, "_MAX_KEYS", 600)
    crowd = Crowd(6, 20_000)
    periods = [crowd.period() for _ in range(12)]
    view, truth = added(list(map(crowd.view, periods))), sum(periods)
    kept = [crowd.index(key) for key in view.texts()]
    assert view.resampled and view.totals["bytes"] == truth.sum()
    assert (view.low[:, 0] <= truth[kept]).all() and (truth[kept] <= view.high[:, 0]).all()
    assert np.delete(truth, kept).max() <= view.ceiling[0]


def test_a_part_that_lacks_a_view_adds_to_unknown_and_an_empty_one_adds_nothing():
    bare, empty = table_of([{"src": 1, "dst": 2, "bytes": 9}]).sketch(), FlowTable(SCHEME).sketch()
    views = merge([empty, bare, table_of(A).sketch()]).views
    assert listed(views["in_if"]) == sums_of("in_if", A) | {
        "unknown": {"bytes": 9, "packets": 0, "records": 1}
    }
    assert "in_if" not in merge([empty, bare]).views
    assert merge([bare, bare.without_views()]).views is None
    assert compare(empty, table_of(A).sketch(), view="in_if", measure="records").gained == len(A)


def test_interfaces_of_two_routers_stay_apart():
    view = table_of(A).views({7: "uplink"})["in_if"]
    both = View.from_bytes(added([view.of_router("edge1"), view.of_router("edge2")]).to_bytes())
    assert listed(both) == {f"edge{n}/{key}": row for key, row in listed(view).items() for n in (1, 2)}
    assert both.lookup("edge2/7") == view.lookup("7") and both.name_of("edge2/7") == "uplink"


NETWORKS = [
    {},
    {"a": ["10.0.0.0/8"]},
    {"a": ["10.0.0.0/8", "10.1.0.0/16"], "b": ["192.0.2.48/28", "2001::/16"]},
]


@pytest.mark.parametrize("before", NETWORKS)
@pytest.mark.parametrize("after", NETWORKS)
def test_a_change_of_networks_is_no_change_in_traffic(before, after):
    a, b = (table_of(A, networks=networks).sketch() for networks in (before, after))
    result = compare(a, b, view="dst_net")
    assert (result.l1, result.exact, bool(result.warnings)) == (0, True, before != after)
    assert compare([a, b], b, view="dst_net", mean_of=2).l1 == 0
    more = table_of([*A, A[0] | {"dst": "198.51.100.1", "bytes": 77}], networks=after).sketch()
    assert [(mover.key, mover.delta) for mover in compare(a, more, view="dst_net").movers] == [
        ("198.51.100.0/24", 77)
    ]


def test_a_change_of_networks_names_no_mover_in_sampled_views():
    crowd = Crowd(7, 40_000)
    sizes = crowd.period()
    a, b = (crowd.table(sizes, networks=some).views()["src_net"] for some in ({}, {"a": ["10.1.0.0/16"]}))
    result = compare_views(a, b)
    assert not a.complete and (result.low, result.movers) == (0, ()) and result.ratio < 0.1


@pytest.fixture(scope="module")
def scan():
    """Six periods against six. In the later ones, one source sends a little to each of many addresses."""
    rng, sides = np.random.default_rng(1), ([], [])
    for period in range(12):
        table = FlowTable(SCHEME)
        table.add(*rng.integers(2**32, size=(2, 8000)), rng.integers(40, 3000, 8000))
        if period >= 6:
            table.add("203.0.113.250", rng.integers(2**32, size=2000), 60)
        sides[period // 6].append(table.sketch(coded=True))
    return sides


@pytest.mark.parametrize(
    ("group", "name"), [("src", "203.0.113.250"), ("src/24", "203.0.113.0/24"), ("src/16", "203.0.0.0/16")]
)
def test_groups_over_windows_come_from_the_views(scan, group, name):
    result = compare(*scan, SCHEME, group=group)
    found = result.groups[0]
    assert found.group == name and 0.9 * 720_000 <= found.low <= 720_000 + 20_000
    apart = [[sketch.without_views() for sketch in side] for side in scan]
    views = tuple(add_views(sketch.views for sketch in side) for side in scan)
    assert compare(*apart, SCHEME, group=group, group_views=views) == result


def test_without_views_of_every_period_the_answer_is_that_we_could_not_tell(scan):
    apart = [[sketch.without_views() for sketch in side] for side in scan]
    some = add_views(sketch.views for sketch in scan[0][1:]), add_views(sketch.views for sketch in scan[1])
    for views in None, some:
        result = compare(*apart, SCHEME, group="src", group_views=views)
        assert result.groups == () and "could not tell" in result.warnings[-1]


@pytest.mark.parametrize("parts", [1, 3])
@pytest.mark.parametrize("group", ["src/8", "src/20", "dst"])
def test_figures_agree_with_each_other(parts, group):
    for seed in range(4):
        crowd = Crowd(seed)
        a, b = ([crowd.table(crowd.period(), views="all").sketch(True) for _ in range(parts)] for _ in "ab")
        result = compare(a, b, SCHEME, group=group, top=50)
        for found in result.groups:
            assert (
                found.gained + found.lost == found.l1 and found.low <= found.l1 <= found.high <= result.high
            )
            assert found.gained_low <= found.gained <= found.gained_high
        assert sum(found.gained for found in result.groups) <= result.gained
        assert sum(found.lost for found in result.groups) <= result.lost
        assert sum(found.l1 for found in result.groups) + result.unexplained == result.l1
        assert all(-result.lost <= mover.delta <= result.gained for mover in result.movers)


@pytest.mark.parametrize("parts", [1, 3])
def test_a_few_large_movers_gain_no_more_than_the_whole(parts):
    def part(rng, flood):
        table = FlowTable(SCHEME, views=())
        table.add(np.arange(3000), 5, rng.integers(5000, 15_000, 3000))
        table.add(np.arange(5), 7, rng.integers(10**7, 10**9, 5) * flood)
        return table.sketch(coded=True)

    for rng in map(np.random.default_rng, range(6)):
        result = compare(*([part(rng, flood) for _ in range(parts)] for flood in (0, 1)), SCHEME)
        assert 0.99 * result.gained < sum(mover.delta for mover in result.movers) <= result.gained
        assert all(mover.low <= mover.delta <= mover.high for mover in result.movers)


def test_pair_movers_can_be_held_to_prefixes():
    a, b = (Sketch.from_bytes(table_of(records).sketch().to_bytes()) for records in (A, B))
    everything = compare(a, b, top=9999).movers
    wanted = [mover for mover in everything if mover.src.startswith("10.") and ":" in mover.dst]
    assert list(compare(a, b, top=5, src="10.0.0.0/8", dst="::/0").movers) == wanted[:5] != []
