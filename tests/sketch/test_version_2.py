"""Version 2 of the sketch file: its golden files, its limits, and how it gets on with the first release."""

import json
import struct
import subprocess
from ipaddress import ip_address
from pathlib import Path

import numpy as np
import pytest

from bench.fuzz_sketches import sealed
from flowmon import FlowTable, Scheme, Sketch, SketchError, compare, merge
from flowmon.sketch import Period
from flowmon.sketch.fileformat import split
from flowmon.sketch.views import VIEWS, View
from tests import release
from tests.sketch import twin
from tests.sketch.examples import l1_between, random_records, sketch_of
from tests.sketch.views.traffic import listed, sums_of, table_of

GOLDEN = Path(__file__).parent / "golden"
SCHEME = Scheme.from_text("golden", epsilon=0.25)
NAMES = ["v2-table", "v2-coded", "v2-sum"]
NETWORKS = {"lab": ["10.0.0.0/22"]}

# More sources than a view keeps, so that the files pin the dither too.
RECORDS = [
    {
        "src": f"10.0.{n // 200}.{n % 200}" if n % 10 else f"2001:db8:{n % 3 + 1}::{n + 1:x}",
        "dst": f"192.0.2.{n % 7}" if n % 10 else "2001:db8::1",
        "bytes": 100 * (100_000 // (n + 1)),
        "packets": n % 5 + 1,
        "proto": [6, 17, 1][n % 3],
        "src_port": 50_000,
        "dst_port": [53, 443][n % 2],
        "in_if": n % 4,
        "out_if": 9,
        "src_as": 64_500 + n % 11,
        "dst_as": 4_200_000_000,
    }
    for n in range(700)
]


def golden_sketches():
    """What golden/ holds. Those files are never written again."""
    table, *halves = (
        table_of(some, SCHEME, networks=NETWORKS) for some in (RECORDS, RECORDS[:600], RECORDS[600:])
    )
    few = table_of(RECORDS[:3], SCHEME, views="service")
    return {
        "v2-table": table.sketch(False, Period(1_700_000_040, 60), interface_names={1: "xe-0/0/1"}),
        "v2-coded": few.sketch(True),
        "v2-sum": merge([half.sketch() for half in halves], SCHEME),
    }


def golden(name):
    return (GOLDEN / f"{name}.sketch").read_bytes()


@pytest.mark.parametrize("name", NAMES)
def test_golden_files_hold_what_is_made_today(name):
    """Piece by piece, since another version of Zstandard may compress the same table otherwise."""
    stored, made = Sketch.from_bytes(golden(name)), golden_sketches()[name]
    assert stored.to_bytes(version=1) == made.to_bytes(version=1)
    assert split(golden(name))[1] == split(made.to_bytes())[1] == split(stored.to_bytes())[1]


def test_the_golden_table_holds_its_records():
    sketch = Sketch.from_bytes(golden("v2-table"))
    assert {(src, dst): size for src, dst, size in sketch.pairs()} == {
        (r["src"], r["dst"]): r["bytes"] for r in RECORDS
    }
    for name in VIEWS:
        view, truth = sketch.views[name], sums_of(name, RECORDS, NETWORKS["lab"])
        assert view.complete == (name != "src")
        assert listed(view) == (truth if view.complete else {key: truth[key] for key in view.texts()})


@pytest.mark.parametrize("name", NAMES)
def test_a_reader_written_from_the_manual_finds_the_same(name):
    sketch, (views, pairs) = Sketch.from_bytes(golden(name)), twin.as_version_1(golden(name))
    assert pairs == sketch.to_bytes(version=1)
    for (number, labels, totals, rows), view in zip(views, sketch.views.values(), strict=True):
        assert (VIEWS[number], labels.get("names", {}), tuple(totals)) == (view.name, view.names, view.total)
        assert rows == dict(zip(map(tuple, view.keys.tolist()), view.low.tolist(), strict=True))


def test_a_view_keeps_the_keys_that_the_manuals_dither_chooses():
    view, chosen = Sketch.from_bytes(golden("v2-table")).views["src"], set()
    for record in RECORDS:
        address, measures = ip_address(record["src"]), np.array([record["bytes"], record["packets"], 1])
        words = [int(address)] if address.version == 4 else divmod(int(address), 2**64)
        # The unit is the priority of the first key left out, which rounding must not bring in.
        is_sampled = (measures / view.unit).max() > twin.dither(SCHEME.seed, words) * (1 + 1e-12)
        if is_sampled or (measures > view.ceiling).any():
            chosen.add(record["src"])
    assert set(view.texts()) == chosen


@pytest.mark.parametrize("name", NAMES)
def test_a_file_splits_into_its_pairs_and_its_views(name):
    pairs, views = split(golden(name))
    whole = Sketch.from_bytes(golden(name))
    assert Sketch.from_bytes(pairs).to_bytes() == whole.without_views().to_bytes()
    assert {view: listed(View.from_bytes(data)) for view, data in views.items()} == {
        view: listed(found) for view, found in whole.views.items()
    }


def test_every_truncated_view_is_refused():
    data = split(golden("v2-table"))[1]["in_if"]
    for length in range(len(data)):
        with pytest.raises(SketchError):
            View.from_bytes(data[:length])


def test_a_view_that_a_later_release_adds_is_passed_over():
    data = bytearray(golden("v2-table"))
    data[28] = 200
    assert list(Sketch.from_bytes(sealed(data)).views) == list(VIEWS[1:])


@pytest.mark.parametrize(
    ("offset", "value", "message"),
    [
        (20, b"\xff", "too many views"),
        (28, b"\x01", "there twice"),
        (29, b"\x80", "unknown kind"),
        (30, b"\x21", "prefix lengths"),
        (36, b"\x01", "not its own"),
        (40, struct.pack("<I", 100_000), "fewer keys than it says"),
        (44, b"\x05", "names are not text"),
        (48, bytes(16), "more than its total"),
        (120, struct.pack("<d", float("nan")), "unit is impossible"),
    ],
)
def test_nonsense_in_a_view_is_refused(offset, value, message):
    data = bytearray(golden("v2-table"))
    data[offset : offset + len(value)] = value
    with pytest.raises(SketchError, match=message):
        Sketch.from_bytes(sealed(data))


def test_a_small_file_cannot_ask_for_a_large_table():
    data = bytearray(split(golden("v2-table"))[0])
    data[84:92] = struct.pack("<Q", 10**9)
    with pytest.raises(SketchError, match="too large for so small a file"):
        Sketch.from_bytes(sealed(data))
    # A table that would compress that well is written plain, so every file that is written can be read.
    table = FlowTable(views=())
    table.add(np.arange(300_000), 1, 60)
    assert Sketch.from_bytes(table.sketch().to_bytes()).total == 60 * 300_000


def test_sketches_of_the_first_release_compare_and_add_up_with_new_ones(tmp_path):
    a, b = random_records(1, 300), random_records(2, 300)
    (tmp_path / "records").write_text(json.dumps(a))
    (tmp_path / "new").write_bytes(sketch_of(b, SCHEME, False).to_bytes(version=1))
    program = """if True:
        import json, os, sys
        from flowmon import *
        os.chdir(sys.argv[1])
        table = FlowTable(Scheme.from_text("golden", 0.25))
        table.add(*zip(*json.load(open("records"))))
        for name, coded in ("table", False), ("coded", True):
            open(name, "wb").write(table.sketch(coded).to_bytes())
        print(compare(table.sketch(), Sketch.from_bytes(open("new", "rb").read())).l1)
    """
    assert int(subprocess.check_output([*release.python(), program, tmp_path])) == l1_between(a, b)
    old, coded = (Sketch.from_bytes((tmp_path / name).read_bytes()) for name in ("table", "coded"))
    new = Sketch.from_bytes(sketch_of(b, SCHEME, False).to_bytes())
    assert old.views is None and compare(old, new).l1 == l1_between(a, b)
    assert merge([old, new], SCHEME).to_bytes() == sketch_of(a + b, SCHEME, False).to_bytes()
    assert coded.to_bytes() == sketch_of(a, SCHEME).to_bytes()


def test_sketches_of_two_seeds_say_so():
    one, other = (sketch_of([(1, 2, 3)], Scheme.from_text(seed)) for seed in "ab")
    for work in lambda: compare(one, other), lambda: one.under(Scheme.from_text("b")):
        with pytest.raises(ValueError, match="their seeds differ"):
            work()


def test_a_view_s_numbers_of_every_length_are_read_back_and_a_cut_one_is_refused():
    edges = sorted({2**bits + step for bits in range(1, 63) for step in (-1, 0, 1)} | {2**63 - 1})
    low = np.array([edges, edges[::-1], edges[1:] + edges[:1]], np.uint64).T.copy()
    keys = np.array([[edge, 2**64 - edge] for edge in edges], np.uint64)
    data = View("src", keys, low, (sum(edges),) * 3, has_packets=True).to_bytes()
    read = View.from_bytes(data)
    assert (read.keys.tolist(), read.low.tolist()) == (keys.tolist(), low.tolist())
    for damaged in (*(data[:-cut] for cut in range(1, 30)), data + b"\0", data[:-1] + b"\x80" * 12):
        with pytest.raises(SketchError):
            View.from_bytes(damaged)
