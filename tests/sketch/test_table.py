import doctest
from ipaddress import ip_address

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowmon
from bench.traffic import Traffic, heavy_tailed
from flowmon import FlowmonError, FlowTable, Scheme, SchemeError
from flowmon.sketch.scheme import buckets_for
from tests.sketch.examples import LARGEST, ROUGH, SCHEME, random_records, record_lists, sums_of, table_of


def test_the_example_in_the_package_docstring():
    assert doctest.testmod(flowmon, extraglobs={"flowmon": flowmon}) == (0, 5)


@given(record_lists)
def test_pairs_are_the_sums_of_the_records(records):
    table, sums = table_of(records), sums_of(records)
    assert {(src, dst): size for src, dst, size in table.pairs()} == sums
    assert (len(table), table.total) == (len(sums), sum(sums.values()))


def test_the_table_grows():
    records = random_records(1, 5000) * 2
    assert {(src, dst): size for src, dst, size in table_of(records).pairs()} == sums_of(records)


@pytest.mark.parametrize("coded", [False, True])
def test_a_table_can_be_added_to_after_a_sketch_of_it(coded):
    first, second = random_records(1, 500), random_records(1, 700)
    table = table_of(first)
    early = table.sketch(coded)
    table.add(*zip(*second, strict=True))
    assert early.to_bytes() == table_of(first).sketch(coded).to_bytes()
    assert table.sketch(coded).to_bytes() == table_of(first + second).sketch(coded).to_bytes()


@settings(max_examples=40)
@given(record_lists, st.randoms(), st.booleans())
def test_order_and_splitting_do_not_change_a_byte(records, rng, coded):
    pieces = []
    for src, dst, size in records:
        cut = rng.randint(0, size)
        pieces += [(src, dst, cut), (src, dst, size - cut)]
    rng.shuffle(pieces)
    table = FlowTable(ROUGH, views=())
    for piece in pieces:
        table.add(*piece)
    assert table.sketch(coded).to_bytes() == table_of(records, ROUGH).sketch(coded).to_bytes()


def test_order_does_not_change_a_byte_where_hashes_tie():
    """Among 300,000 pairs about ten couples share the 32 bits that they are sorted by."""
    traffic = heavy_tailed(np.random.default_rng(1), 300_000)
    backwards = Traffic(traffic.keys[::-1], traffic.bytes[::-1])
    by_way_of_a_table = traffic.table(None).sketch().under(SCHEME)
    assert traffic.sketch(SCHEME).to_bytes() == backwards.sketch(SCHEME).to_bytes()
    assert traffic.sketch(SCHEME).to_bytes(version=1) == by_way_of_a_table.to_bytes(version=1)


def packed(address):
    return np.frombuffer(ip_address(address).packed, np.uint8).reshape(1, 16)


@pytest.mark.parametrize(
    "src",
    [
        "192.0.2.1",
        "::ffff:192.0.2.1",
        ip_address("192.0.2.1"),
        0xC0000201,
        np.uint32(0xC0000201),
        ["192.0.2.1"],
        np.array(["192.0.2.1"]),
        np.array([0xC0000201], ">u4"),
        np.array([0xC0000201, 0], np.int64)[::2],
        packed("::ffff:192.0.2.1"),
    ],
    ids=repr,
)
@pytest.mark.parametrize("size", [7, 7.0, [7], np.array([7], ">u2"), np.array([7.0])], ids=repr)
def test_every_spelling_of_a_record_is_the_same_record(src, size):
    table = FlowTable()
    table.add(src, np.array([0xC0000202], np.uint32), size)
    assert list(table.pairs()) == [("192.0.2.1", "192.0.2.2", 7)]


def test_a_single_value_goes_with_every_record():
    table = FlowTable()
    table.add("2001:db8::1", ["2001:db8::2", "192.0.2.2"], 60)
    table.add("2001:db8::1", [], 60)
    assert list(table.pairs()) == [("2001:db8::1", "192.0.2.2", 60), ("2001:db8::1", "2001:db8::2", 60)]


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ((["192.0.2.1", "nowhere"], "192.0.2.2", 1), "'nowhere' is not an IPv4 or IPv6 address"),
        ((np.array([-1]), 1, 1), "-1 is not an IPv4"),
        ((np.zeros((2, 4), np.uint8), 1, 1), r"not \(2, 4\)"),
        ((1, 1, np.array([1, -5])), "not -5"),
        ((1, 1, 1.5), "not 1.5"),
        ((1, 1, float("nan")), "not nan"),
        ((1, 1, "7"), "not '7'"),
        (([1, 2], [1], [1, 2]), "2 sources, 1 destinations and 2 byte counts"),
    ],
)
def test_a_bad_record_is_named_and_nothing_is_added(record, message):
    table = FlowTable()
    with pytest.raises(FlowmonError, match=message):
        table.add(*record)
    assert len(table) == 0


def test_a_pair_saturates_and_the_total_does_not():
    table = FlowTable()
    table.add([1, 1, 2, 3], 9, np.array([LARGEST, 5, 2**64 - 1, LARGEST], np.uint64))
    table.add(4, 9, 2**70)
    assert [size for _, _, size in table.pairs()] == [LARGEST] * 4
    assert table.total == 4 * LARGEST


def test_addresses_are_cut_to_the_schemes_prefixes():
    scheme = Scheme.from_text("x", ipv4_prefix=24, ipv6_prefix=48)
    records = [
        ("192.0.2.1", "198.51.100.7", 1),
        ("::ffff:192.0.2.200", "198.51.100.8", 2),
        ("2001:db8:1:2::1", "2001:db8:ffff:ffff::9", 4),
        ("192.0.2.1", "2001:db8:1:2::1", 8),
    ]
    table = table_of(records, scheme)
    assert list(table.pairs()) == [
        ("192.0.2.0/24", "198.51.100.0/24", 3),
        ("192.0.2.0/24", "2001:db8:1::/48", 8),
        ("2001:db8:1::/48", "2001:db8:ffff::/48", 4),
    ]
    assert table_of(records, None).sketch().under(scheme).to_bytes() == table.sketch().to_bytes()
    with pytest.raises(SchemeError, match="cut to /24 and /48"):
        table.sketch().under(SCHEME)


@pytest.mark.parametrize(("pairs", "coded"), [(80_457, False), (80_458, True)])
def test_the_table_form_holds_while_it_is_the_smaller(pairs, coded):
    table = FlowTable(SCHEME)
    table.add(np.arange(pairs), 1, 60)
    assert table.sketch().coded == coded


def test_only_a_table_moves_to_another_scheme():
    table = table_of(random_records(1, 5))
    assert table.sketch().under(ROUGH).fingerprint == ROUGH.fingerprint
    with pytest.raises(SchemeError, match="cannot move"):
        table.sketch(coded=True).under(ROUGH)
    with pytest.raises(SchemeError, match="needs a scheme"):
        FlowTable().sketch(coded=True)


def test_buckets():
    assert [buckets_for(epsilon) for epsilon in (0.01, 0.02, 0.05, 0.1, 0.2, 0.25)] == [
        6400,
        1600,
        256,
        64,
        16,
        12,
    ]


@pytest.mark.parametrize(
    "settings",
    [
        {"epsilon": 0.009},
        {"epsilon": 0.3},
        {"epsilon": float("nan")},
        {"ipv4_prefix": 33},
        {"ipv6_prefix": -1},
    ],
)
def test_a_scheme_out_of_range_is_refused(settings):
    with pytest.raises(SchemeError, match="must be from"):
        Scheme.random(**settings)


def test_every_setting_is_in_the_fingerprint_and_the_seed_is_in_no_output():
    others = [
        Scheme.from_text("other"),
        ROUGH,
        Scheme(SCHEME.seed, ipv4_prefix=24),
        Scheme(SCHEME.seed, ipv6_prefix=24),
    ]
    assert len({scheme.fingerprint for scheme in [SCHEME, *others]}) == 5
    assert Scheme.from_text(SCHEME.seed.hex()) == SCHEME
    assert "seed" not in repr(SCHEME)
    assert SCHEME.seed not in table_of(random_records(1, 5)).sketch(coded=True).to_bytes()
