"""`flowmon top`, and the views in `diff` and `sketch`, on files."""

import csv
import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from flowmon import FlowmonError, Sketch
from flowmon.cli.main import app
from flowmon.coverage import Coverage
from flowmon.sketch import Period
from tests.sketch.examples import random_records
from tests.sketch.views.test_mmdb import write_database
from tests.sketch.views.traffic import mixed_records, sums_of, table_of

A, B = mixed_records(1, 200), mixed_records(2, 200)


def write_csv(name, records):
    with open(name, "w", newline="") as file:
        writer = csv.DictWriter(file, records[0])
        writer.writeheader()
        writer.writerows(records)


@pytest.fixture
def flowmon(tmp_path, monkeypatch):
    """Runs a command beside a.csv and b.csv, and gives its JSON, or its output with single spaces."""
    monkeypatch.chdir(tmp_path)
    write_csv("a.csv", [record | {"bytes": record["bytes"] + 1} for record in A])
    write_csv("b.csv", [record | {"bytes": record["bytes"] + 1} for record in B])

    def run(line):
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout) if "--json" in line else " ".join(result.output.split())

    return run


@pytest.mark.parametrize("view", ["dst", "src_net", "src_as", "out_if", "service"])
def test_top_of_flow_and_sketch_files_is_the_truth(flowmon, view):
    flowmon("sketch a.csv -o a.sketch")
    found = flowmon(f"top a.sketch b.csv --view {view} --measure packets --top 99 --json")
    truth = {key: counts["packets"] for key, counts in sums_of(view, A + B).items() if counts["packets"]}
    assert {row["key"]: row["packets"] for row in found["rows"]} == truth
    assert [row["packets"] for row in found["rows"]] == sorted(truth.values(), reverse=True)
    assert found["total"]["records"] == 400


def test_flow_files_compare_exactly_in_a_view_however_many_keys(flowmon):
    for name, seed in ("a.csv", 1), ("b.csv", 2):
        rows = random_records(seed, 2000, largest=5000)
        write_csv(name, [dict(zip(("src", "dst", "bytes"), row, strict=True)) for row in rows])
    line = "diff a.csv b.csv --view src --measure records --json"
    exact, sampled = flowmon(line), flowmon(f"{line} --coded")
    assert (exact["l1"], exact["exact"], exact["view"], exact["measure"]) == (4000, True, "src", "records")
    assert not sampled["exact"] and sampled["low"] <= 4000 <= sampled["high"]
    for name in "ab":
        flowmon(f"sketch {name}.csv -o {name}.sketch")
    assert flowmon(line.replace(".csv", ".sketch")) == sampled


def test_names_come_from_the_networks_and_the_as_database(flowmon):
    Path("c.csv").write_text("src,dst,bytes\n10.1.2.3,192.0.2.1,5000\n")
    Path("d.csv").write_text("src,dst,bytes\n10.1.2.3,192.0.2.1,2000\n")
    Path("collector.yaml").write_text("listen: ':8470'\nnetworks:\n  office: [10.0.0.0/8]\n")
    write_database("as.mmdb")
    assert "10.0.0.0/8 office 100.0% 5.00 kB" in flowmon("top c.csv --view src_net --networks collector.yaml")
    moved = flowmon("diff c.csv d.csv --view src_as --as-database as.mmdb")
    assert "64501 Net 64501 5.00 kB 2.00 kB -3.00 kB exact" in moved


def test_an_agents_sketches_give_rates_and_names_stay_text(flowmon):
    for name, packets in ("a", 600), ("b", 6600):
        table = table_of([A[0] | {"bytes": 1000 * packets, "packets": packets, "in_if": 7}])
        sketch = table.sketch(None, Period(0, 60), Coverage(60), {7: "xe-0\x1b[2J"})
        Path(f"{name}.sketch").write_bytes(sketch.to_bytes())
    listed = flowmon("top a.sketch --view in_if")
    assert "600 kB 600 1 80.0 kbit/s 10 packets/s" in listed and "xe-0" in listed and "\x1b" not in listed
    assert "600 6,600 +6,000 +100 packets/s" in flowmon(
        "diff a.sketch b.sketch --view in_if --measure packets"
    )


def test_sketch_makes_the_views_that_are_asked_for(flowmon):
    flowmon("sketch a.csv -o some.sketch --views service,dst --ipv4-prefix 8")
    views = Sketch.from_bytes(Path("some.sketch").read_bytes()).views
    assert list(views) == ["dst", "service"] and "10.0.0.0/8" in views["dst"].texts()
    flowmon("sketch a.csv -o none.sketch --views none")
    assert "has no views" in flowmon("sketch none.sketch b.csv -o sum.sketch")
    with pytest.raises(FlowmonError, match="has no views"):
        flowmon("top none.sketch b.csv")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("top absent.csv --view port", "no view 'port'"),
        ("top absent.csv --measure bits", "no measure 'bits'"),
        ("top edge1", "write edge1@latest"),
        ("top a.csv edge1@latest", "files, or one selector"),
        ("top a.csv --networks a.csv", "a.csv: expected"),
        ("diff a.csv b.csv --measure packets", "needs a --view"),
        ("diff a.csv b.csv --view src --group src", "does not go with --view"),
    ],
)
def test_bad_options_are_named(flowmon, line, message):
    with pytest.raises(FlowmonError, match=message):
        flowmon(line)
