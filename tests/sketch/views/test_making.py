"""Records in, views out."""

import numpy as np
import pytest

from flowmon import FlowmonError, FlowTable, Scheme, Sketch, compare
from flowmon.sketch.views import VIEWS, MissingViewError, Networks, fields_for, parse_views
from flowmon.sketch.views.keys import canonical
from tests.sketch.examples import LARGEST, SCHEME
from tests.sketch.views.traffic import Crowd, listed, mixed_records, sums_of, table_of

RECORDS = mixed_records(1, 400)
NETWORKS = {"big": ["10.0.0.0/8", "2001:db8::/32"], "inner": ["10.1.0.128/25"], "host": ["192.0.2.50/32"]}


@pytest.mark.parametrize("networks", [{}, NETWORKS, {"all": ["::/0"]}, {"all": ["0.0.0.0/0"]}])
def test_every_view_equals_brute_force(networks):
    views = Sketch.from_bytes(table_of(RECORDS, networks=networks).sketch().to_bytes()).views
    prefixes = [prefix for some in networks.values() for prefix in some]
    assert tuple(views) == VIEWS
    for name, view in views.items():
        assert view.complete and listed(view) == sums_of(name, RECORDS, prefixes)


def test_views_leave_the_pairs_as_they_are():
    with_views, without = table_of(RECORDS), table_of(RECORDS, views="none")
    assert (len(with_views), with_views.total) == (len(without), without.total)
    for coded in False, True:
        assert with_views.sketch(coded).to_bytes(version=1) == without.sketch(coded).to_bytes(version=1)
    assert without.sketch().views is None


def test_order_batches_and_earlier_sketches_do_not_change_a_byte():
    crowd = Crowd(1)
    sizes, table = crowd.period() + 1, FlowTable(SCHEME, ["src", "src_net"])
    for rows in np.array_split(crowd.rng.permutation(len(sizes)), 5):
        table.add(crowd.addresses[rows], "192.0.2.1", sizes[rows], packets=sizes[rows] // 500 + 1)
        table.sketch()
    assert table.sketch().to_bytes() == crowd.table(sizes).sketch().to_bytes()


def test_records_without_a_field_go_under_unknown():
    table = FlowTable()
    table.add(1, 2, 100)
    table.add(1, 2, [10, 1], in_if=[5, 2**32 - 1], proto=[6, 255], out_if=2**32 - 1)
    views = table.views()
    assert listed(views["in_if"]) == {
        "unknown": {"bytes": 101, "records": 2},
        "5": {"bytes": 10, "records": 1},
    }
    assert set(listed(views["service"])) == {"unknown", "tcp"}
    assert "out_if" not in views


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"view": "dst_as"}, "export the destination AS"),
        ({"view": "src", "measure": "packets"}, "export the packet count"),
    ],
)
def test_what_is_absent_says_which_field_to_export(asked, message):
    sketch = table_of([{"src": 1, "dst": 2, "bytes": 3}]).sketch()
    with pytest.raises(MissingViewError, match=message):
        compare(sketch, sketch, **asked)
    with pytest.raises(MissingViewError, match="has no views"):
        compare(sketch, sketch.without_views(), view="src")


def test_a_later_slice_of_a_record_is_no_record():
    table = FlowTable()
    table.add(1, 2, 100, packets=2, continued=np.array([False, True, True]))
    assert table.views()["dst"].totals == {"bytes": 300, "packets": 6, "records": 1}


def test_a_key_saturates_and_the_total_does_not():
    table = FlowTable()
    table.add([1, 1, 2, 3], 9, np.array([LARGEST, 5, 2**64 - 1, LARGEST], np.uint64), in_if=1)
    views = Sketch.from_bytes(table.sketch().to_bytes()).views
    assert views["dst"].top()[0]["bytes"] == LARGEST
    assert views["dst"].totals["bytes"] == 3 * LARGEST


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"proto": 256}, "256 is too large for proto"),
        ({"src_port": np.array([70000])}, "70000 is too large for src_port"),
        ({"packets": -1}, "packets is a whole number"),
        ({"in_if": [1, 2]}, "1 byte counts and 2 in_if"),
        ({"vlan": 1}, "no field 'vlan'"),
    ],
)
def test_a_bad_field_is_named_and_nothing_is_added(fields, message):
    table = FlowTable()
    with pytest.raises(FlowmonError, match=message):
        table.add([1], [2], [3], **fields)
    assert table.rows == 0


def test_no_view_shows_more_of_an_address_than_the_scheme_keeps():
    scheme = Scheme.from_text("private", ipv4_prefix=16, ipv6_prefix=32)
    adopted = table_of(RECORDS, None, networks=NETWORKS)
    adopted.adopt(scheme)
    direct = table_of(RECORDS, scheme, networks=NETWORKS).sketch()
    assert adopted.sketch().to_bytes() == direct.to_bytes()
    for views in direct.views, table_of(RECORDS, None).sketch().under(scheme).views:
        assert set(listed(views["src"])) == {"192.0.0.0/16", "2001:db8::/32"} | {
            f"10.{n}.0.0/16" for n in range(3)
        }
        assert all(int(key.split("/")[1]) <= (32 if ":" in key else 16) for key in listed(views["dst_net"]))


def test_large_keys_are_exact_and_the_rest_is_bounded():
    crowd = Crowd(2, 30_000)
    sizes = crowd.period()
    view = crowd.view(sizes)
    kept = [crowd.index(key) for key in view.texts()]
    assert not view.complete and len(view) < 700 and view.totals["bytes"] == sizes.sum()
    assert view.low[:, 0].tolist() == sizes[kept].tolist()
    assert np.delete(sizes, kept).max() <= view.ceiling[0] < 0.002 * sizes.sum()
    assert [row["bytes"] for row in view.top(count=50)] == sorted(sizes, reverse=True)[:50]


def test_a_key_of_one_in_500_is_kept_however_many_there_are():
    table, sources = FlowTable(SCHEME, ["src"]), np.arange(20_000)
    table.add(sources, 1, np.where(sources < 400, 196, 1), packets=np.where(sources >= 19_600, 196, 1))
    assert {*range(400), *range(19_600, 20_000)} <= set((table.views()["src"].keys[:, 1] & 0xFFFFFF).tolist())


def test_a_flood_of_ports_makes_a_bounded_table_and_a_small_view():
    ports, table = np.arange(65_536, dtype=np.uint16), FlowTable(SCHEME)
    for proto in 6, 17, 132, 47:
        table.add(1, 2, 40, proto=proto, src_port=ports, dst_port=65_535)
    assert table.rows == 3 * 32_769 + 1
    assert len(table.sketch().to_bytes()) < 8000


def test_a_lookup_is_never_a_false_zero():
    crowd = Crowd(3)
    sizes = crowd.period()
    views = crowd.table(sizes, networks={"named": ["10.0.0.0/20"]}).views()
    for first, length in [(n, 32) for n in range(0, 6000, 37)] + [
        (0, 24),
        (16, 24),
        (256, 20),
        (0, 8),
        (0, 20),
    ]:
        truth = sizes[first : first + max(2 ** (32 - length) // 16, 1)].sum()
        for view in views.values():
            low, high = view.lookup(f"10.{first >> 12}.{first >> 4 & 255}.{first % 16 * 16}/{length}")
            assert low["bytes"] <= truth <= high["bytes"]


def test_a_prefix_sums_the_keys_of_its_family():
    views = table_of(RECORDS).views()
    for prefix, start in (
        ("10.0.0.0/8", "10."),
        ("::/0", "2001"),
        ("192.0.2.0/24", "192.0.2."),
        ("11.0.0.0/8", "x"),
    ):
        truth = sum(record["src"].startswith(start) for record in RECORDS)
        for name in "src", "src_net":
            assert [bound["records"] for bound in views[name].lookup(prefix)] == [truth, truth]


@pytest.mark.parametrize(
    ("view", "typed", "key"),
    [
        ("src", " ::FFFF:192.0.2.1", "192.0.2.1"),
        ("dst_net", "192.0.2.9/24", "192.0.2.0/24"),
        ("src_as", "AS15169", "15169"),
        ("in_if", "edge1/07", "edge1/7"),
        ("service", "HTTPS", "tcp/443"),
        ("service", "17/high", "udp/high"),
        ("service", "proto-1", "icmp"),
        *((view, "unknown", "unknown") for view in VIEWS),
    ],
)
def test_keys_are_read_as_people_type_them(view, typed, key):
    assert canonical(view, typed) == key


@pytest.mark.parametrize(
    ("view", "typed"),
    [
        ("src", "web"),
        ("src_as", "-1"),
        ("in_if", str(2**32)),
        ("service", "icmp/8"),
        ("service", "tcp/40000"),
    ],
)
def test_a_bad_key_gets_an_example(view, typed):
    with pytest.raises(FlowmonError, match=f"no key of the view {view}: give .* such as"):
        canonical(view, typed)


def test_names():
    views = Sketch.from_bytes(
        table_of(RECORDS).sketch(interface_names={7: "xe-0/0/1 ü", 9: "idle"}).to_bytes()
    ).views
    assert views["in_if"].names == {"7": "xe-0/0/1 ü"}
    assert {row["key"]: row["name"] for row in views["service"].top(count=99)}["tcp/443"] == "https"
    asked = "10.1.0.200", "10.1.0.0/24", "10.0.0.0/7", "2001:db8::1", "unknown"
    assert list(map(Networks(NETWORKS).name_of, asked)) == ["inner", "big", None, "big", None]


@pytest.mark.parametrize(
    ("networks", "message"),
    [
        ({"a": ["192.0.2.1/24"]}, "'a' has a bad prefix: .* host bits"),
        ({"a": "192.0.2.0/24", "b": ["192.0.2.0/24"]}, "192.0.2.0/24 is in two networks"),
    ],
)
def test_bad_networks_are_refused(networks, message):
    with pytest.raises(FlowmonError, match=message):
        Networks(networks)


def test_only_the_fields_of_the_chosen_views_are_asked_for():
    assert fields_for(parse_views("none")) == set()
    assert fields_for(parse_views("in_if, src")) == {"packets", "in_if"}
    assert tuple(table_of(RECORDS, views="service,dst_net").views()) == ("dst_net", "service")
    with pytest.raises(FlowmonError, match="no view 'port': choose from src, dst"):
        parse_views("src,port")
