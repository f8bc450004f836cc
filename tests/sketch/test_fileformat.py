import struct
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.fuzz_sketches import fuzz, sealed
from flowmon import Scheme, Sketch, SketchError, compare, merge
from flowmon.coverage import Coverage
from flowmon.sketch import Period
from tests.sketch import twin
from tests.sketch.examples import ROUGH, record_lists, sketch_of, table_of

GOLDEN = Path(__file__).parent / "golden"
SCHEME = Scheme.from_text("golden", epsilon=0.25, ipv4_prefix=31)
PERIOD = Period(1_700_000_040, 60)
COVERAGE = Coverage(59.5, *range(1, 10))
RECORDS = [
    ("192.0.2.2", "198.51.100.8", 1500),
    ("203.0.113.4", "192.0.2.2", 5_000_000_000),
    ("2001:db8::1", "2001:db8:1::2", 65_521),
    ("192.0.2.6", "2001:db8::1", 1),
]
TOTAL = 5_000_067_022


def golden_sketches():
    """What golden/ holds. Those files are never written again: a new format version adds its own."""
    table = table_of(RECORDS, SCHEME)
    return {
        "v1-table": table.sketch(False, PERIOD, COVERAGE),
        "v1-coded": table.sketch(True, PERIOD, COVERAGE),
        "v1-sum": merge([sketch_of([record], SCHEME) for record in RECORDS], SCHEME),
        "v1-no-scheme": table_of(RECORDS, None).sketch(),
    }


def golden(name):
    return (GOLDEN / f"{name}.sketch").read_bytes()


@pytest.mark.parametrize("name", ["v1-table", "v1-coded", "v1-sum", "v1-no-scheme"])
def test_golden_files_open_whole_and_are_written_alike(name):
    stored, made = Sketch.from_bytes(golden(name)), golden_sketches()[name]
    assert made.to_bytes() == golden(name) == stored.to_bytes()
    assert (stored.total, stored.period, stored.coverage, stored.parts) == (
        TOTAL,
        made.period,
        made.coverage,
        made.parts,
    )
    movers = compare([], stored, SCHEME).movers
    assert {
        (found.src.removesuffix("/31"), found.dst.removesuffix("/31"), found.delta) for found in movers
    } == {*RECORDS}


def test_a_reader_written_from_the_manual_finds_the_same():
    table, coded = twin.read_file(golden("v1-table")), twin.read_file(golden("v1-coded"))
    assert table["table"] == twin.add_up(RECORDS)
    for found in table, coded:
        assert (found["total"], found["start"], found["seconds"], found["parts"]) == (TOTAL, *PERIOD, 1)
        assert (found["fingerprint"].hex(), found["ipv4"], found["ipv6"]) == (SCHEME.fingerprint, 31, 128)
        assert found["coverage"] == asdict(COVERAGE)
    for name, expected in twin.encode(SCHEME.seed, 12, twin.add_up(RECORDS)).items():
        assert np.array_equal(coded[name], expected[: len(coded[name])])


@settings(max_examples=40)
@given(record_lists, st.booleans())
def test_a_sketch_reads_back_as_it_was(records, coded):
    sketch = sketch_of(records, ROUGH, coded)
    again = Sketch.from_bytes(sketch.to_bytes())
    assert again.to_bytes() == sketch.to_bytes()
    assert compare(sketch, again, ROUGH).high == 0


def test_every_truncation_is_called_that():
    data = golden("v1-table")
    for length in range(1, len(data)):
        with pytest.raises(SketchError, match="truncated"):
            Sketch.from_bytes(data[:length])


def test_every_flipped_bit_is_noticed():
    data = golden("v1-table")
    for bit in range(8 * len(data)):
        with pytest.raises(SketchError):
            Sketch.from_bytes((int.from_bytes(data) ^ 1 << bit).to_bytes(len(data)))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "it is empty"),
        (b"src,dst,bytes\n", "magic number"),
        (b"\x89FLOWMON" + struct.pack("<IQ", 3, 20), "version 3, newer than the 2 this release reads"),
    ],
)
def test_other_files_are_told_apart(data, message):
    with pytest.raises(SketchError, match=message):
        Sketch.from_bytes(data)


@pytest.mark.parametrize(
    ("name", "offset", "value", "message"),
    [
        ("v1-sum", 20, b"\x02", "form is unknown"),
        ("v1-sum", 21, b"\x22", "form is unknown"),
        ("v1-sum", 22, b"\x21", "IPv4 prefix length"),
        ("v1-sum", 32, struct.pack("<d", 1e-9), "epsilon"),
        ("v1-sum", 56, bytes(8), "number of parts"),
        ("v1-sum", 81, struct.pack("<d", float("nan")), "not a finite number"),
        ("v1-sum", 81, struct.pack("<d", 1e300), "too large"),
        ("v1-sum", -8, struct.pack("<f", float("inf")), "not a finite number"),
        ("v1-sum", 4000, b"\xff" * 4, "not a residue"),
        ("v1-table", 40, b"\x00", "disagree"),
        ("v1-table", 80, b"[", "not a JSON object"),
        ("v1-table", 91, b"-9.5", "seconds is not a count"),
        ("v1-table", 22, b"\x08", "longer than its prefix"),
        ("v1-no-scheme", 80, b"\xff" * 8, "past the end"),
        ("v1-no-scheme", 103, b"\xff", "out of order"),
        ("v1-no-scheme", 104, bytes(8), "out of range"),
    ],
)
def test_nonsense_under_a_right_checksum_is_refused(name, offset, value, message):
    data = bytearray(golden(name))
    data[offset : offset + len(value)] = value
    with pytest.raises(SketchError, match=message):
        Sketch.from_bytes(sealed(data))


def test_corrupt_sketches_are_refused_or_compared_within_the_hard_bounds():
    refused, compared = fuzz(seed=1, rounds=300)
    assert refused > 30 and compared > 30
