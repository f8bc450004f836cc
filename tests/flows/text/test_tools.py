import json
from datetime import UTC

import pytest

from tests import needs
from tests.flows.reading import T0, A, B, read, refusal
from tests.flows.text.specimens import DATE, NFDUMP_FOOTER, SPECIMENS, json_lines, specimen

LINE_HEADER = SPECIMENS["nfdump line"][0]


@pytest.mark.parametrize("repeats", [1, 60])
@pytest.mark.parametrize("name", SPECIMENS)
def test_sums_and_times(name, repeats):
    result = read(specimen(name, repeats), times=True, zone=UTC)
    assert result.sums == {pair: count * repeats for pair, count in SPECIMENS[name][3].items()}
    assert set(result.times) == {T0}


@pytest.mark.parametrize("name", SPECIMENS)
def test_joined_files(name):
    assert read(specimen(name, 30) * 2).sums == {
        pair: count * 60 for pair, count in SPECIMENS[name][3].items()
    }


@pytest.mark.parametrize("name", ["nfdump csv", "nfdump line", "silk", "goflow2 v2"])
def test_a_tool_s_own_headers_and_footers_need_no_warning(name):
    assert read(specimen(name)).warnings == []


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("aws", "line 2 and 59 more: skipped a record without two IP addresses"),
        ("argus", "line 2 and 59 more: skipped a record without two IP addresses"),
        ("suricata", "line 1 and 179 more: skipped an event that is not a flow: 'alert'"),
        ("zeek json", "line 2 and 59 more: a record has no byte count"),
        ("zeek", "line 8 and 59 more: a record has no byte count"),
        ("nfdump line, -q", "line 1: there is no header"),
    ],
)
def test_what_is_skipped_or_assumed_is_said(name, warning):
    [said] = read(specimen(name, 60)).warnings
    assert said.startswith(f"flows, {warning}")


@pytest.mark.parametrize("repeats", [1, 60])
@pytest.mark.parametrize(("name", "raw"), [("pmacct csv", 15), ("goflow2 v1", 15), ("goflow2 v2", 500)])
def test_without_sampling(name, raw, repeats):
    assert read(specimen(name, repeats), sampling=False).sums[A, B] == raw * repeats


def test_an_empty_rate_is_named():
    result = read(f"src,dst,bytes,sampling_rate\n{A},{B},1,10\n{A},{B},2,\n")
    assert result.sums == {(A, B): 12}
    assert result.warnings == ["flows, line 3: a record has no sampling rate, and was not scaled"]


def test_a_rate_cannot_overflow():
    rows = f"{A},{B},1,1\n" * 60 + f"{A},{B},{2**40},{2**40}\n"
    assert "line 62: the bytes times the sampling rate" in refusal("src,dst,bytes,sampling_rate\n" + rows)


def test_nfdump_s_two_losses_name_their_flags():
    rows = f"{DATE}.0 0.0 TCP {A}:1 -> {B}:2 1.5 M 4.5 M 1\n"
    rows += f"{DATE}.0 0.0 TCP 2400:cb..6:27::1.61 -> ::1.5 1 9 1\n"
    result = read(LINE_HEADER + rows)
    assert result.sums == {(A, B): 4_500_000}
    assert "with -N" in result.warnings[0] and "with -6" in result.warnings[1]


def test_nfdump_s_ports_after_addresses_that_end_in_ipv4():
    rows = f"{DATE}.0 0.0 ICMP ::192.0.2.1(..).0 -> ::ffff:{B}.8.0 1 9 1\n"
    assert read(LINE_HEADER + rows).sums == {("::c000:201", B): 9}


@pytest.mark.parametrize(
    "content", [LINE_HEADER + "No matching flows\n" + NFDUMP_FOOTER, "[\nNo matching flows\n]"]
)
def test_nfdump_found_nothing(content):
    result = read(content)
    assert (result.sums, result.warnings) == ({}, [])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (LINE_HEADER + f"{DATE}.0 0.0 TCP {A}:1 -> {B}:2 3 15", "line 2"),
        (LINE_HEADER + f"{DATE}.0 0.0 TCP {A}:1 -> {B}:2 3", "line 2"),
        (f"#fields\tid.orig_h\tid.resp_h\torig_bytes\n{A}\t{B}\t5\n", "line 1: found no byte counts"),
        (specimen("zeek") + "#fields\tts\tid.orig_h\tid.resp_h\tquery\n", "line 10: found no byte counts"),
        (json_lines({"id.orig_h": A, "id.resp_h": B, "query": "x"}), "line 1: found no byte counts"),
        (f"SrcAddr,DstAddr,TotBytes,SrcBytes\n{A},{B},5,6\n", "line 2: the source's bytes, 6, are more"),
        (f"SrcAddr,DstAddr,TotBytes\n{A},198.51.100,5\n", "is not an IP address"),
        (f"Flgs SrcAddr Dir DstAddr TotBytes\n e s {A} -> {B} 5\n", "-c ,"),
    ],
)
def test_files_that_cannot_give_right_sums(content, cause):
    assert cause in refusal(content)


def test_real_files_of_every_tool():
    expected = json.loads(needs.real_data("formats/expected.json").read_text())
    assert len(expected) >= 26
    for name, answer in expected.items():
        content = needs.real_data(f"formats/{name}").read_bytes()
        pairs = {(src, dst): count for src, dst, count in answer["pairs"]}
        assert read(content).sums == pairs, name
        if name in ("pmacct.csv", "nfdump-1.7.1-default.txt"):
            assert "--time" in refusal(content, times=True)
        else:
            assert read(content, times=True).sums == pairs, name
