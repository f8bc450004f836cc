from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.traffic import Traffic, heavy_tailed, next_period, true_l1
from flowmon import FlowmonError, FlowTable, Scheme, SchemeError, Sketch, compare, merge
from flowmon.sketch import linear, sums
from flowmon.sketch.keys import widen
from tests.sketch.examples import (
    LARGEST,
    ROUGH,
    SCHEME,
    changes_between,
    l1_between,
    random_records,
    record_lists,
    sketch_of,
    sums_of,
    table_of,
)

quick = settings(max_examples=40)


@quick
@given(record_lists, record_lists, st.booleans(), st.booleans())
def test_a_few_changes_of_any_size_are_found_exactly(a, b, a_coded, b_coded):
    result = compare(sketch_of(a, coded=a_coded), sketch_of(b, coded=b_coded), SCHEME, top=100)
    changes = changes_between(a, b)
    assert result.exact
    assert result.low == result.l1 == result.high == l1_between(a, b)
    assert result.gained == sum(change for change in changes.values() if change > 0)
    assert (result.bytes_a, result.bytes_b) == (sums_of(a).total(), sums_of(b).total())
    assert {(mover.src, mover.dst): mover.delta for mover in result.movers} == changes
    assert [abs(mover.delta) for mover in result.movers] == sorted(map(abs, changes.values()), reverse=True)


@quick
@given(record_lists, st.sampled_from([SCHEME, None]))
def test_a_sketch_against_itself_is_zero(records, scheme):
    sketch = sketch_of(records + random_records(1, 300))
    result = compare(sketch, sketch, scheme)
    assert (result.l1, result.high, result.ratio, result.exact, result.movers) == (0, 0, 0, True, ())


@quick
@given(st.integers(0, 1000), st.sampled_from([20, 400]), st.sampled_from([1, 3]), st.booleans())
def test_swapping_sides_swaps_gained_and_lost(seed, pairs, parts, coded):
    a, b = (
        [sketch_of(random_records(f"{seed} {side} {part}", pairs), ROUGH, coded) for part in range(parts)]
        for side in "ab"
    )
    there, back = compare(a, b, ROUGH, top=5000), compare(b, a, ROUGH, top=5000)
    assert (there.l1, there.low, there.high) == (back.l1, back.low, back.high)
    assert (there.gained, there.lost) == (back.lost, back.gained)
    assert there.gained - there.lost == there.bytes_b - there.bytes_a
    assert {(m.src, m.delta, m.low) for m in there.movers} == {
        (m.src, -m.delta, -m.high) for m in back.movers
    }


def test_totals_and_changes_pass_64_bits():
    records = [(src, dst, LARGEST) for src, dst, _ in random_records(1, 50)]
    sketch = sketch_of(records)
    result = compare([], [sketch] * 3, SCHEME, group="src/0")
    assert (result.l1, result.exact, result.movers[0].delta) == (150 * LARGEST, True, 3 * LARGEST)
    assert sum(group.l1 for group in result.groups) == 150 * LARGEST
    assert compare([], sketch_of(records, coded=False), group="src/0/0").unexplained == 0


def test_a_ladder_that_fails_at_the_top_gives_only_the_hard_bounds():
    a, b = FlowTable(ROUGH), FlowTable(ROUGH)
    a.add(np.arange(400), 1, LARGEST)
    b.add(np.arange(500), 2, LARGEST)
    result = compare(a.sketch(coded=True), b.sketch(coded=True), ROUGH)
    assert (result.low, result.high, result.exact) == (100 * LARGEST, 900 * LARGEST, False)
    assert "only the bounds" in result.warnings[0]


def test_pairs_that_share_a_locator_and_cancel_are_not_called_exact():
    keys = np.arange(10_000, dtype=np.uint64)
    ids = linear.Variates.of(widen(keys[:, None]), ROUGH).ids(12)
    twins = keys[ids == Counter(ids.tolist()).most_common(1)[0][0]]
    a, b = (Traffic(twins[side : side + 1], np.array([4096])).sketch(ROUGH) for side in (0, 1))
    assert not compare(a, b, ROUGH).exact
    assert not compare(a, b).exact


def test_without_the_seed_there_is_an_estimate_and_no_names():
    a, b = sketch_of(random_records(1, 3000)), sketch_of(random_records(2, 3000))
    blind, seeing = compare(a, b), compare(a, b, SCHEME)
    assert replace(blind, warnings=()) == replace(seeing, movers=())
    assert seeing.movers and "needs the seed" in blind.warnings[0]
    with pytest.raises(SchemeError, match="only with the seed"):
        compare(a, sketch_of(random_records(2, 5), coded=False))


@pytest.mark.parametrize("coded", [False, True])
@pytest.mark.parametrize("scheme", [SCHEME, None])
def test_sketches_of_two_schemes_are_refused(coded, scheme):
    other = Scheme.from_text("other")
    with pytest.raises(SchemeError, match=f"{SCHEME.fingerprint}.*{other.fingerprint}"):
        compare(sketch_of([], SCHEME, coded), sketch_of([], other, coded), scheme)


def test_a_table_of_no_scheme_goes_with_any():
    scheme = Scheme.from_text("x", ipv4_prefix=24)
    free = table_of([("192.0.2.1", "192.0.2.2", 5)], None).sketch()
    cut = sketch_of([("192.0.2.9", "192.0.2.8", 7)], scheme, coded=False)
    assert compare(free, cut, scheme).l1 == compare(cut, free).l1 == 2
    with pytest.raises(SchemeError, match="only with the seed"):
        compare(free, cut)


@pytest.mark.parametrize("coded", [False, True])
def test_a_baseline_is_the_mean_of_its_periods(coded):
    periods = [[("192.0.2.1", "192.0.2.2", size), ("2001:db8::1", "::1", 30)] for size in (100, 200, 600)]
    now = sketch_of([("192.0.2.1", "192.0.2.2", 1000)], coded=coded)
    result = compare(
        [sketch_of(period, coded=coded) for period in periods], now, SCHEME, mean_of=3, group="dst"
    )
    assert (result.l1, result.bytes_a, result.gained, result.lost, result.exact) == (730, 330, 700, 30, True)
    assert [mover.delta for mover in result.movers] == [700, -30]
    assert [(group.group, group.l1) for group in result.groups] == [("192.0.2.2", 700), ("::1", 30)]


def test_shapes_of_tables():
    a, b = random_records(1, 30), random_records(1, 20) + random_records(2, 10)
    sums_a, sums_b = sums_of(a), sums_of(b)
    gap = sum(
        abs(Fraction(sums_a[p], sums_a.total()) - Fraction(sums_b[p], sums_b.total()))
        for p in sums_a | sums_b
    )
    result = compare(sketch_of(a, coded=False), sketch_of(b, coded=False), normalize=True)
    assert result.ratio == pytest.approx(gap / 2, rel=1e-6)
    assert abs(result.gained - result.lost) <= 1


@pytest.mark.parametrize("coded", [False, True])
def test_volume_alone_is_no_change_of_shape(coded):
    records = random_records(1, 2000)
    result = compare(
        sketch_of(records, coded=coded), sketch_of(records * 7, coded=coded), SCHEME, normalize=True
    )
    assert (result.l1, result.low, result.movers) == (0, 0, ())


def test_an_empty_side_has_no_shape():
    with pytest.raises(FlowmonError, match="side a has no traffic"):
        compare([], sketch_of(random_records(1, 3)), SCHEME, normalize=True)


def test_tables_merge_exactly_and_are_coded_once_too_large():
    parts = [random_records(seed, 4000, ipv6_share=0) for seed in (1, 1, 2, 3)]
    small, large = (
        merge([sketch_of(part, ROUGH, False) for part in some], ROUGH) for some in (parts[:3], parts)
    )
    assert not small.coded and large.coded
    assert small.to_bytes() == sketch_of(parts[0] + parts[1] + parts[2], ROUGH, False).to_bytes()
    assert large.to_bytes() == sketch_of([record for part in parts for record in part], ROUGH).to_bytes()


def test_a_long_run_of_tables_is_coded_on_the_way(monkeypatch):
    monkeypatch.setattr(sums, "MAX_MERGED_PAIRS", 15)
    parts = [random_records(seed, 10) for seed in range(7)]
    merged = merge([sketch_of(part, coded=False) for part in parts], SCHEME)
    result = compare([], merged, SCHEME)
    assert (merged.parts, result.exact, result.l1) == (3, True, sum(sums_of(part).total() for part in parts))


def test_a_stored_sum_compares_as_its_parts_do():
    rng = np.random.default_rng(1)
    a, b = ([heavy_tailed(rng, 3000).sketch(SCHEME) for _ in range(4)] for _ in "ab")
    stored = Sketch.from_bytes(merge([merge(b[:2], SCHEME), *b[2:]], SCHEME).to_bytes())
    assert stored.parts == 4
    assert compare(a, stored, SCHEME) == compare(a, b, SCHEME)


@pytest.mark.parametrize("mover", [("192.0.2.1", "198.51.100.2"), ("2001:db8::1", "2001:db8::2")])
def test_past_ten_thousand_parts_a_large_mover_is_still_named(mover):
    rng = np.random.default_rng(2)
    before = heavy_tailed(rng, 5000)
    after = next_period(rng, before)
    size = true_l1(before, after) // 19
    table = after.table(SCHEME)
    table.add(*mover, size)
    a, b = before.sketch(SCHEME), table.sketch(coded=True)
    for _ in range(14):
        a, b = merge([a, a], SCHEME), merge([b, b], SCHEME)
    result = compare(a, b, SCHEME)
    [found] = [found for found in result.movers if (found.src, found.dst) == mover]
    assert found.low <= size * 2**14 <= found.high
    assert result.l1 == pytest.approx(20 * size * 2**14, rel=0.06)
    assert "10,000 parts" in result.warnings[0]


def test_the_json_form_is_the_contract():
    a, b = [("192.0.2.7", "198.51.100.9", 100)], [("192.0.2.7", "198.51.100.9", 300)]
    assert compare(sketch_of(a), sketch_of(b), SCHEME).as_dict() == {
        "l1": 200,
        "low": 200,
        "high": 200,
        "exact": True,
        "bytes_a": 100,
        "bytes_b": 300,
        "gained": 200,
        "lost": 0,
        "ratio": 0.5,
        "movers": [{"src": "192.0.2.7", "dst": "198.51.100.9", "delta": 200, "low": 200, "high": 200}],
        "warnings": [],
    }


@pytest.mark.parametrize(
    ("given", "advice"),
    [(FlowTable(), r"\.sketch\(\)"), ("a.sk", "read_bytes"), (b"", "from_bytes"), (None, "not NoneType")],
)
def test_what_is_no_sketch_is_told_how_to_become_one(given, advice):
    for side in (given, [given]):
        with pytest.raises(FlowmonError, match=advice):
            compare(FlowTable().sketch(), side)
        with pytest.raises(FlowmonError, match=advice):
            merge(side)


def test_a_seed_is_no_scheme_and_a_name_no_file():
    empty = FlowTable().sketch()
    for call in (FlowTable, empty.under, lambda s: compare(empty, empty, s), lambda s: merge([empty], s)):
        with pytest.raises(FlowmonError, match=r"Scheme\.from_text"):
            call("seed")
    with pytest.raises(FlowmonError, match="read_bytes"):
        Sketch.from_bytes("a.sk")


def test_a_sum_leaves_its_parts_as_they_were_whichever_has_the_most_levels():
    records = [random_records(seed, 300, largest=10**size) for seed, size in enumerate((4, 3, 2, 9, 3))]
    parts = [sketch_of(some, ROUGH).under(ROUGH, coded=True) for some in records]
    before = [part.to_bytes() for part in parts]
    whole = merge(parts, ROUGH)._form
    assert [part.to_bytes() for part in parts] == before
    one_by_one = sum((part._form for part in parts[1:]), parts[0]._form)
    assert all(np.array_equal(array, getattr(whole, name)) for name, array in vars(one_by_one).items())
