import json
import tracemalloc
from collections import Counter

import pytest

from flowmon.coverage import Coverage
from flowmon.flows.text import ReadOptions, StreamReader
from flowmon.flows.text.lines import MAX_LINE_BYTES
from tests.flows.reading import A, B, C, sums
from tests.flows.text.specimens import SPECIMENS, json_lines, specimen

ROW = f"{A},{B},10\n".encode()
OBJECT = json_lines({"src": A, "dst": B, "bytes": 10}).encode()


def follow(*pieces, **options):
    reader = StreamReader(ReadOptions(**options))
    found = [item for piece in (*pieces, b"") for item in reader.feed(piece)]
    coverage = sum((item.coverage for item in found), Coverage())
    notices = [notice for item in found for notice in item.warnings]
    return sums(batch for item in found for batch in item.records), coverage, notices


@pytest.mark.parametrize("name", [name for name in SPECIMENS if name != "nfdump json"])
@pytest.mark.parametrize("size", [7, 10**6])
def test_every_tool_s_lines_in_pieces_of_any_size(name, size):
    repeats = 2 if size == 7 else 60
    stream = (specimen(name, repeats) * 2).encode()
    found, coverage, _ = follow(*(stream[start : start + size] for start in range(0, len(stream), size)))
    assert found == {pair: 2 * repeats * count for pair, count in SPECIMENS[name][3].items()}
    assert coverage.undecodable == 0


def test_a_record_is_given_as_soon_as_its_line_ends():
    reader = StreamReader(ReadOptions())
    assert reader.feed(OBJECT[:-1]) == []
    assert sums(reader.feed(b"\n")[0].records) == {(A, B): 10}


BAD = [
    b"garbage",
    b"\xff\xfe\0",
    b'{"src": "192.0.2.1", "dst',
    b'{"src": "192.0.2.1"}',
    b'{"a":' * 50_000,
    OBJECT.strip() + b" and more",
    OBJECT.strip()[1:],
    b"[1, 2]",
    b'192.0.2.1,"198.51.100.2,10',
    b"192.0.2.1,198.51.100.2,-1",
    b"192.0.2.1,198.51.100.2,1.000",
    b"#fields\tnothing",
    b"x" * (MAX_LINE_BYTES + 1),
]


@pytest.mark.parametrize("bad", BAD, ids=lambda line: repr(line[:20]))
@pytest.mark.parametrize(("header", "good"), [(b"src,dst,bytes\n", ROW), (b"", OBJECT)], ids=["csv", "json"])
def test_a_bad_line_costs_that_line_only(header, good, bad):
    found, coverage, notices = follow(bad + b"\n" + header + good * 60 + bad + b"\n" + good * 60 + bad)
    assert found == {(A, B): 1200}
    assert coverage == Coverage(records=120, undecodable=3)
    assert notices[1].startswith(f"line {62 + bool(header)}: ")


def test_records_are_kept_apart_by_exporter():
    lines = [
        {"sampler_address": exporter, "src_addr": A, "dst_addr": B, "bytes": 5} for exporter in (B, C, B, "")
    ]
    table = "PEER_IP_SRC,SRC_IP,DST_IP,BYTES\n" + f"{C},{A},{B},1\n" * 60
    found = StreamReader(ReadOptions()).feed((json_lines(*lines) + table).encode())
    assert {item.exporter: sums(item.records)[A, B] for item in found} == {B: 10, C: 65, None: 5}


def test_a_tool_that_sends_no_addresses_is_a_blind_spot():
    _, coverage, notices = follow(json_lines({"event_type": "purge", "as_src": 1, "bytes": 5}).encode())
    assert coverage.undecodable == 1 and "no source addresses" in notices[0]


def test_a_stream_without_a_header_needs_columns():
    assert follow(ROW * 3)[1].undecodable == 3
    assert follow(ROW * 3, columns="1,2,3")[0] == Counter({(A, B): 30})


def test_memory_stays_bounded_on_an_endless_line_and_ever_new_keys():
    reader = StreamReader(ReadOptions())
    tracemalloc.start()
    for _ in range(100):
        reader.feed(b"x" * 2**20)
    for number in range(60):
        reader.feed(b"\n" + json.dumps({"src": A, "dst": B, "bytes": 1, f"{number:0>500000}": 0}).encode())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * MAX_LINE_BYTES
