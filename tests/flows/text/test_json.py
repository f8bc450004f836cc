import json

import pytest

from flowmon.flows.text import lines
from flowmon.flows.text.layouts import json_reader
from tests.flows.reading import A, B, C, read, refusal
from tests.flows.text.specimens import json_lines

ONE, TWO = {"src": A, "dst": B, "bytes": 1500}, {"bytes": 40, "note": 'é"}{', "dst": A, "src": C}
SUMS = {(A, B): 1500, (C, A): 40}
LINES = json_lines(ONE, TWO)

SAVED = {
    "lines": LINES,
    "crlf, blank lines and a mark": "\ufeff\r\n" + LINES.replace("\n", "\r\n \r\n"),
    "utf-16": LINES.encode("utf-16"),
    "array on one line": json.dumps([ONE, TWO], ensure_ascii=False),
    "indented array": json.dumps([ONE, TWO], indent=2),
    "indented objects": json.dumps(ONE, indent=2) + json.dumps(TWO, indent=2),
    "text sequence": "\x1e" + LINES.replace("\n", "\n\x1e"),
    "wrapped": json.dumps({"count": 2, "flows": [ONE, TWO]}),
    "fence and comment": f"```json\n// exported, today\n{LINES}```\n",
    "numbers as text": json_lines(ONE | {"bytes": "1,500"}, TWO | {"bytes": " 40"}),
    "numbers as floats": LINES.replace("1500", "1.5e3").replace("40", "40.000"),
    "other names": json_lines({"SrcIP": A, "Dst-IP": B, "Octets": 1500}, TWO),
    "nested": json_lines({"source": {"ip": A, "bytes": 1500}, "destination": {"ip": B, "bytes": 0}}, TWO),
    "nested beside bytes": json_lines({"src": {"ip": A}, "dst": {"ip": B}, "bytes": 1500}, TWO),
}


@pytest.mark.parametrize("name", SAVED)
def test_reads_like_a_clean_file(name):
    result = read(SAVED[name])
    assert (result.sums, result.warnings) == (SUMS, [])


@pytest.mark.parametrize("block", range(40, 60, 3))
def test_blocks_may_end_anywhere(block, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block)
    monkeypatch.setattr(json_reader, "_SCANNED_BYTES", block)
    for content in SAVED.values():
        assert read(content).sums == SUMS


def test_log_lines_around_the_records_are_skipped_aloud():
    result = read(f"starting to listen\n{LINES}Total: 2 flows\n")
    assert result.sums == SUMS
    assert result.warnings[0].startswith("flows, line 1 and 1 more: skipped")


def test_nested_keys_can_be_chosen():
    content = json_lines({"p": {"c": {"a": A, "b": B}, "n": 7}})
    assert read(content, columns="src=p.c.a,dst=p.c.b,bytes=p.n").sums == {(A, B): 7}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (json.dumps(ONE)[:-9], "broken JSON"),
        (json.dumps(ONE)[9:], "is not a JSON object"),
        (json.dumps(ONE).replace('"', "'"), "broken JSON"),
        (json.dumps([A, B, 5]), "is not a JSON object"),
        ("connection lost", "is not a JSON object"),
        (json.dumps({"src": A, "dst": B}), "found no byte counts among 'src', 'dst'"),
        (json.dumps(ONE | {"bytes": None}), "it is empty"),
        (json.dumps(ONE | {"bytes": True}), "'true' is not a number"),
        (json.dumps(ONE | {"bytes": [1, 2]}), "is not a number"),
        (json.dumps(ONE | {"bytes": 1.234}), "not a whole number"),
        (json.dumps(ONE | {"bytes": float("nan")}), "not a number"),
        (json.dumps(ONE | {"bytes": -1}), "negative"),
        (json.dumps(ONE | {"src": 7}), "'7' is not an IP address"),
        (json.dumps(ONE)[:-1] + "9" * 5000 + "}", "not a number"),
        ('{"a":' * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_a_broken_line_is_named_with_its_cause(line, cause):
    message = refusal(f"{LINES}{line}\n{LINES}")
    assert message.startswith("flows, line 3: ") and cause in message


def test_an_array_that_was_cut_between_records():
    assert "cut short" in refusal(f"[\n{json.dumps(ONE)},\n")


@pytest.mark.parametrize("indent", [None, 1])
def test_arrays_and_wrappers_may_be_larger_than_the_limit_but_a_value_may_not(indent, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 97)
    monkeypatch.setattr(json_reader, "_SCANNED_BYTES", 97)
    monkeypatch.setattr(json_reader, "MAX_LINE_BYTES", 1000)
    answer = {
        "meta": [{"name": "src"}],
        "took": -1.5,
        "hits": {"a]": None, "hits": [ONE] * 100},
        "b": {"c": 1},
    }
    for content in [ONE] * 100, answer:
        text = json.dumps(content, indent=indent)
        assert read(text).sums == {(A, B): 150_000}
        assert "cut short" in refusal(text[:-1])
    assert "longer than 1,000 bytes" in refusal(json.dumps({"note": "x" * 2000, "flows": [ONE]}))
