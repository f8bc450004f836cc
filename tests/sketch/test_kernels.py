"""Each C kernel, in each build that this CPU can run, against its twin."""

import numpy as np
import pytest
from hypothesis import given, settings

from flowmon.sketch import _kernels, coded, ladder
from flowmon.sketch.keys import distinct
from flowmon.sketch.linear import Variates
from flowmon.sketch.scheme import buckets_for, seed_words
from flowmon.sketch.tally import Tally
from tests.sketch import twin
from tests.sketch.examples import LARGEST, ROUGH, SCHEME, random_records, record_lists, sketch_of

each_build = pytest.mark.parametrize("build", coded.BUILDS)


def rows_of(pairs, words):
    return np.array([[*key, size] for key, size in pairs if len(key) == words], np.uint64).reshape(
        -1, words + 1
    )


def assert_encodes_like_twin(table, scheme, build):
    found = coded.encode([rows_of(table.items(), 1), rows_of(table.items(), 4)], scheme, build=build)
    expected = twin.encode(scheme.seed, buckets_for(scheme.epsilon), table)
    for name, cells in ("ladder", found.ladder), ("labels", found.labels):
        assert np.array_equal(cells, expected[name][: len(cells)])
        assert not expected[name][len(cells) :].any()
    assert np.array_equal(found.linear, expected["linear"])
    assert np.array_equal(found.ipv4_votes, expected["votes4"])
    assert np.array_equal(found.ipv6_votes, expected["votes6"])


@pytest.mark.parametrize(
    ("size", "digest"), [(8, "aa12fee1d5e3dab4724f16ab35f9c799"), (32, "406c44dee67857b2943160f30c7417d3")]
)
def test_the_twins_hash_is_siphash_1_3(size, digest):
    """The digests are OpenSSL's: `openssl mac -macopt c-rounds:1 -macopt d-rounds:3 ... SIPHASH`."""
    words = np.frombuffer(bytes(range(size)), "<u8").tolist()
    assert np.array(twin.siphash(bytes(range(16)), words), "<u8").tobytes().hex() == digest


@each_build
@settings(max_examples=40)
@given(records=record_lists)
def test_encoding(build, records):
    assert_encodes_like_twin(twin.add_up(records), ROUGH, build)


@each_build
def test_encoding_more_pairs_than_the_narrow_sums_hold(build):
    assert_encodes_like_twin(twin.add_up(random_records(1, 4700, ipv6_share=0.1, largest=300)), ROUGH, build)


@settings(max_examples=40)
@given(records=record_lists)
def test_the_flow_table(records):
    found = {}
    for words in 1, 4:
        given = rows_of([(twin.key_of(src, dst), size) for src, dst, size in records * 2], words)
        index, rows = (
            np.zeros(32, np.uint32),
            np.empty((31, words + 1), np.uint64),
        )  # probes must wrap
        count = 0
        for row in given[:, None]:
            count, _ = _kernels.tally((1, 2), index, rows, count, 0, row[:, :-1], row[:, -1:])
        assert count == np.count_nonzero(index)
        found |= {tuple(row[:-1]): row[-1] for row in rows[:count].tolist()}
    assert found == twin.add_up(records * 2)


@pytest.mark.parametrize(("words", "measures"), [(1, 1), (4, 1), (1, 3), (3, 3)])
def test_a_tally_that_grows_and_is_read_in_between(words, measures):
    rng, tally, expected = np.random.default_rng(3), Tally(words, measures=measures), {}
    for size in 5, 3000, 40_000, 100:
        keys = rng.integers(0, round(30_000 ** (1 / words)), (size, words), np.uint64)
        terms = rng.integers(0, 3, (size, measures), np.uint64)
        tally.add(keys, terms)
        for key, row in zip(map(tuple, keys.tolist()), terms.tolist(), strict=True):
            if any(row):
                expected[key] = [a + b for a, b in zip(row, expected.get(key, [0] * measures), strict=True)]
        assert sorted(tally.rows().tolist()) == sorted([*key, *sums] for key, sums in expected.items())
        with_bytes = sum(sums[0] > 0 for sums in expected.values())
        assert tally.keys_with_bytes == len(tally.byte_rows()) == with_bytes


@pytest.mark.parametrize("words", [1, 2, 3, 4])
@pytest.mark.parametrize("lists", [0, 1, 2, 7, 60])
def test_distinct_keys_of_sorted_lists_and_of_shuffled_ones(words, lists):
    rng = np.random.default_rng([words, lists])
    sizes = rng.integers(0, 50, lists)
    some = [sorted(rng.choice(np.array([0, 1, 2**63], np.uint64), (n, words)).tolist()) for n in sizes]
    keys = np.array([key for one in some for key in one], np.uint64).reshape(-1, words)
    for given_keys in keys, rng.permutation(keys):
        found, places = distinct(given_keys)
        assert list(map(tuple, found.tolist())) == sorted(set(map(tuple, keys.tolist())))
        assert np.array_equal(found[places], given_keys)


def leb128(number):
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + leb128(number >> 7)


@pytest.mark.parametrize("bits", [7, 20, 56, 57, 64])
@pytest.mark.parametrize(("rows", "words", "groups"), [(0, 1, 1), (3, 2, 2), (256, 3, 1), (700, 3, 2)])
def test_a_views_numbers_of_every_length_are_read(rows, words, groups, bits):
    rng = np.random.default_rng([rows, bits])
    shape = rows + 1, words + 3 * groups
    numbers = rng.integers(0, 2**bits, shape, np.uint64) >> rng.integers(0, bits, shape, np.uint64)
    data = b"".join(map(leb128, numbers.ravel().tolist()))
    keys, counts = np.empty((rows, words), np.uint64), np.empty((groups, rows, 3), np.uint64)
    assert _kernels.read_view_rows(data, words, keys, groups, counts)

    expected = numbers[1:] * numbers[0]
    expected[:, : min(words, 2)] = expected[:, : min(words, 2)].cumsum(axis=0)
    assert np.array_equal(np.hstack([keys, *counts]), expected)
    for wrong in data[:-1], data + b"\0", b"\x80" * 10 + data, data[: len(data) // 2] + b"\xff" * 200:
        assert not _kernels.read_view_rows(wrong, words, keys, groups, counts)


def decoded_entries(cells):
    decoded = ladder.decode(cells)
    entries = {
        (id >> 16, id & 0xFFFF, level): (high << 64) + (low & twin.M64)
        for id, level, _, low, high in decoded.entries.tolist()
    }
    return entries, decoded.lowest.tolist()


@pytest.mark.parametrize(("pairs", "largest"), [(0, 1), (30, LARGEST), (170, 10**4), (2000, 10**6)])
def test_decoding(pairs, largest):
    a, b = (sketch_of(random_records(seed, pairs // 2, largest=largest), ROUGH)._form for seed in (2, 3))
    assert decoded_entries((b - a).ladder) == twin.decode((b - a).ladder)


@pytest.mark.parametrize("count", range(1, 16))
@pytest.mark.parametrize("kind", ["small", "negative", "alike", "random"])
def test_a_cell_of_up_to_fifteen_pairs_is_decoded_whatever_their_locators(kind, count):
    locators = {
        "small": range(1, 16),
        "negative": [-1, *(x**16 for x in range(2, 16))],  # one is a root of the second try's x + 1
        "alike": [x**16 for x in range(1, 16)],  # the first try parts none of them
        "random": np.random.default_rng(count).choice(twin.P - 1, 15, replace=False) + 1,
    }[kind]
    changes = {int(x) % twin.P: size for size, x in enumerate(locators[:count], 1)}
    sums = [sum(size * x**z for x, size in changes.items()) % twin.P for z in range(32)]
    found = ladder.decode(np.array([[sums, [0] * 32]], np.uint16))
    assert dict(zip(found.finest["id"].tolist(), found.changes.tolist(), strict=True)) == changes


@pytest.mark.parametrize(
    "sums",
    [
        [5] + [0] * 31,  # a root at zero
        [z * 7**z for z in range(32)],  # a double root
        [[1, 0][z % 2] * 17 ** (z // 2) for z in range(32)],  # x^2 - 17 has no root
        [sum(x**z for x in range(1, 17)) for z in range(32)],  # sixteen pairs
    ],
)
def test_a_cell_that_no_fifteen_pairs_explain_is_not_decoded(sums):
    cells = np.array([[[value % twin.P for value in sums], [0] * 32]], np.uint16)
    assert decoded_entries(cells) == twin.decode(cells) == ({}, [1, 0])


@pytest.mark.parametrize(("pairs", "all_named"), [(200, True), (420, False)])
def test_peeling(pairs, all_named):
    records = random_records(4, pairs)
    form = sketch_of(records)._form
    entries = ladder.decode(form.ladder).finest
    keys, named = np.zeros((len(entries), 4), np.uint64), np.zeros(len(entries), np.bool_)
    _kernels.peel(seed_words(SCHEME.seed), 256, form.labels[0].copy(), entries, keys, named)

    deltas = {divmod(id, 2**16): low for id, _, _, low, _ in entries.tolist()}
    expected = twin.peel(SCHEME.seed, 256, 0, form.labels[0], deltas)
    found = {
        divmod(id, 2**16): twin.key_of(*(twin.ip_address(key[at] << 64 | key[at + 1]) for at in (0, 2)))
        for id, key in zip(entries["id"][named].tolist(), keys[named].tolist(), strict=True)
    }
    assert found == expected
    assert 0 < len(found) <= pairs and (len(found) == pairs) == all_named
    assert set(found.values()) <= twin.add_up(records).keys()


def test_variates_are_those_of_the_encoder_and_cauchy():
    keys = np.random.default_rng(5).integers(0, 2**64, (20_000, 4), np.uint64)
    found = Variates.of(keys, SCHEME)
    first = tuple(keys[0].tolist())
    assert np.array_equal(found.values[0], twin.variates(*twin.siphash(SCHEME.seed, first)))
    assert divmod(found.ids(256)[0], 2**16) == twin.place(SCHEME.seed, 256, first)
    shares = np.array([0.001, 0.1, 0.25, 0.4, 0.6, 0.75, 0.9, 0.999])
    assert np.quantile(found.values, shares) == pytest.approx(np.tan(np.pi * (shares - 0.5)), rel=0.08)
    assert np.log(np.abs(found.values[found.values != 0])).mean() == pytest.approx(0, abs=0.005)


def test_arrays_of_the_wrong_size_are_refused():
    rows, words = np.ones((4, 2), np.uint64), np.zeros(4, np.uint64)
    triples, column = np.zeros((4, 3), np.uint64), words[:, None]
    view = triples, triples, triples, column
    calls = [
        lambda: _kernels.add_view(*view, triples, words + 4, *view, (0, 0, 0)),
        lambda: _kernels.add_view(*view, triples[:3], words, *view, (0, 0, 0)),
        lambda: _kernels.add_view(*view, triples, words, *view[:3], column[:3], (0, 0, 0)),
        lambda: _kernels.estimate(triples, (0, 0, 0), (1, 1, 1), words, words),
        lambda: _kernels.tally((1, 2), np.zeros(4, np.uint32), rows.copy(), 0, 0, rows[:, :1], rows[:, 1:]),
        lambda: _kernels.tally((1, 2), np.zeros(8, np.uint32), rows.copy(), 1, 0, rows[:, :1], rows[:, 1:]),
        lambda: _kernels.tally((1, 2), np.zeros(8, np.uint32), rows.copy(), 0, 0, rows, rows[:, 1:]),
        lambda: _kernels.index_keys((1, 2), np.zeros(6, np.uint32), rows),
        lambda: _kernels.rank((1, 2), rows, np.zeros(5, np.uint64), 0),
        lambda: _kernels.rank((1, 2), rows, words, len(coded.BUILDS)),
        lambda: _kernels.encode((1, 2), 12, rows, words, words, words, words, words, 0),
        lambda: _kernels.variates((1, 2), rows, words, words),
        lambda: _kernels.decode(1, 12, words, coded.powers(), words, words),
        lambda: _kernels.peel((1, 2), 12, words, words, words, words),
        lambda: _kernels.spread(b"\x03", bytes(7), np.zeros((2, 4), np.uint8)),
        lambda: _kernels.spread(b"\x01", bytes(4), np.zeros((9, 4), np.uint8)),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="do not fit"):
            call()
