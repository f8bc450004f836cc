"""`flowmon diff` and `flowmon sketch`, through the entry point."""

import gzip
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from flowmon import Scheme, Sketch
from flowmon.cli.main import main
from flowmon.coverage import Coverage
from flowmon.sketch import Period
from flowmon.units import format_bytes
from tests.sketch.examples import l1_between, random_records, sketch_of

A, B = random_records(1, 6000, largest=10**4), random_records(2, 6000, largest=10**4)


def write_csv(name, records):
    Path(name).write_text("src,dst,bytes\n" + "".join(f"{src},{dst},{size}\n" for src, dst, size in records))


@pytest.fixture
def flowmon(tmp_path, monkeypatch, capsys):
    """Runs a command beside a.csv and b.csv. Gives its output, or with `fails` its message."""
    monkeypatch.chdir(tmp_path)
    write_csv("a.csv", A)
    write_csv("b.csv", B)

    def run(line, fails=False):
        monkeypatch.setattr(sys, "argv", ["flowmon", *line.split()])
        with pytest.raises(SystemExit) as ending:
            main()
        assert bool(ending.value.code) == fails, ending.value.code
        output = capsys.readouterr().out
        return ending.value.code if fails else json.loads(output) if "--json" in line else output

    return run


def test_two_flow_files_compare_exactly(flowmon):
    Path("b.csv.gz").write_bytes(gzip.compress(Path("b.csv").read_bytes()))
    result = flowmon("diff a.csv b.csv.gz --json --top 3 --epsilon 0.25")
    assert (result["l1"], result["exact"], len(result["movers"])) == (l1_between(A, B), True, 3)


def test_sketch_files_give_what_their_flow_files_give(flowmon):
    options = "--seed private --epsilon 0.1 --ipv6-prefix 64 --coded"
    flowmon(f"sketch a.csv -o a.sketch {options}")
    flowmon(f"sketch b.csv -o b.sketch {options}")
    direct = flowmon(f"diff a.csv b.csv --json {options}")
    assert not direct["exact"] and direct["l1"] == pytest.approx(l1_between(A, B), rel=0.1)
    assert flowmon("diff a.sketch b.sketch --json --seed private") == direct
    assert flowmon("diff a.sketch b.csv --json --seed private") == direct

    without_seed = flowmon("diff a.sketch b.sketch --json")
    assert without_seed["l1"] == direct["l1"] and "needs the seed" in without_seed["warnings"][0]
    advice = flowmon("diff a.sketch b.sketch --group src")
    assert "give the --seed" in advice and "--group" not in advice
    assert "only with the seed" in flowmon("diff a.sketch b.csv", fails=True)
    assert "another scheme" in flowmon("diff a.sketch b.sketch --seed wrong", fails=True)
    assert "another scheme" in flowmon("diff a.sketch b.sketch --epsilon 0.2", fails=True)


def test_a_sketch_of_several_files_is_their_sum(flowmon):
    write_csv("both.csv", A + B)
    flowmon("sketch a.csv -o a.sketch")
    flowmon("sketch a.sketch b.csv -o sum.sketch")
    flowmon("sketch both.csv -o both.sketch")
    summed, both = (Sketch.from_bytes(Path(f"{name}.sketch").read_bytes()) for name in ("sum", "both"))
    assert summed.to_bytes(version=1) == both.to_bytes(version=1)
    assert summed.views["src"].totals == both.views["src"].totals


def test_the_report_has_units_and_the_interval(flowmon):
    write_csv("c.csv", [*A[:3000], *B[:3000], ("2001:db8::1", "2001:db8::2", 2_500_000_000)])
    result, text = flowmon("diff a.csv c.csv --coded --json"), flowmon("diff a.csv c.csv --coded --group dst")
    assert f"2.51 GB  95% interval {format_bytes(result['low'])} to {format_bytes(result['high'])}" in text
    assert ["2001:db8::1", "2001:db8::2", "+2.50", "GB"] in [line.split()[:4] for line in text.splitlines()]
    assert ["2001:db8::2", "99.7%"] in [line.split()[:2] for line in text.splitlines()]


def test_an_agents_incomplete_part_is_warned_of(flowmon):
    sketch = sketch_of(A[:5], Scheme.from_text("flowmon"))
    Path("part").write_bytes(
        replace(sketch, period=Period(0, 60), coverage=Coverage(60, dropped=4)).to_bytes()
    )
    [warning] = flowmon("diff a.csv part --json")["warnings"]
    assert warning == "side b is incomplete: datagrams dropped by the kernel: 4"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("diff a.csv absent.csv", "absent.csv: No such file"),
        ("diff a.csv nothing*", "no file matches this pattern"),
        ("diff - -", "only once"),
        ("diff a.csv b.csv --epsilon 0.5", "epsilon must be from 0.01 to 0.25"),
        ("diff a.csv b.csv --group port", "use src or dst"),
        ("diff a.csv cut.sketch", "cut.sketch: the sketch is truncated"),
        ("diff one.sketch two.sketch", "only within one scheme"),
        ("diff one.sketch one.sketch --coded", "--coded needs the seed"),
        ("sketch a.csv -o a.csv", "is also an input"),
        ("sketch a.csv -o absent/a.sketch", "No such file"),
    ],
)
def test_bad_input_gets_one_message(flowmon, line, message):
    for seed in "one", "two":
        Path(f"{seed}.sketch").write_bytes(sketch_of(A[:5], Scheme.from_text(seed), coded=False).to_bytes())
    Path("cut.sketch").write_bytes(Path("one.sketch").read_bytes()[:-9])
    assert message in flowmon(line, fails=True)


def test_a_sketch_goes_through_a_pipe(flowmon):
    command = [sys.executable, "-m", "flowmon"]
    sketch = subprocess.check_output([*command, "sketch", "-", "-o", "-"], input=Path("a.csv").read_bytes())
    result = subprocess.check_output([*command, "diff", "-", "b.csv", "--json"], input=sketch)
    assert json.loads(result)["l1"] == l1_between(A, B)


def test_help_cuts_no_summary_short(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    shown = subprocess.check_output([sys.executable, "-m", "flowmon", "--help"], text=True)
    assert "..." not in shown.partition("Commands:")[2] and "inspect" in shown


def test_help_loads_no_heavy_library():
    code = "import sys, flowmon.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pydantic", "aiohttp", "sqlalchemy", "rich", "yaml"} & set(loaded)


@pytest.mark.parametrize(
    ("count", "text"),
    [
        (0, "0 B"),
        (999, "999 B"),
        (999_600, "1.00 MB"),
        (8_123_400, "8.12 MB"),
        (-51e6, "-51.0 MB"),
        (2**73, "9,445 EB"),
    ],
)
def test_byte_counts_for_people(count, text):
    assert format_bytes(count) == text
