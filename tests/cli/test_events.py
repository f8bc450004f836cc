"""`flowmon events` on files, and against a real collector."""

import gzip
import json
import random
import time

import pytest
from typer.testing import CliRunner

from bench.processes import Collector, until
from flowmon.api.events import Events
from flowmon.cli.main import app
from flowmon.errors import FlowmonError
from flowmon.times import format_time
from tests import needs

START, VICTIM = 1_750_032_000, "192.0.2.80"
HEADER = "time,src,dst,bytes\n"


def lines(start=START):
    for period in range(60):
        yield from (f"{start + 60 * period + n},10.1.0.{n},10.2.{n}.1,75000000\n" for n in range(10))
        if 30 <= period < 40 or period >= 55:
            yield f"{start + 60 * period},203.0.113.7,{VICTIM},300000000\n"


def run(*arguments):
    return CliRunner().invoke(app, ["events", *map(str, arguments)], catch_exceptions=False)


def events(*arguments):
    answer = json.loads(run(*arguments, "--json").stdout)
    Events.model_validate(answer)
    return answer["events"]


@pytest.fixture
def flows(tmp_path):
    (path := tmp_path / "flows.csv").write_text(HEADER + "".join(lines()))
    return path


def test_the_json_is_the_collectors(flows):
    ended, going_on = events(flows, "--router", "edge1")
    times = [format_time(START + 60 * period) for period in (30, 33, 40)]
    assert [ended[name] for name in ("router", "kind", "start", "detected", "end")] == [
        "edge1",
        "rise",
        *times,
    ]
    key = {"view": "dst", "key": VICTIM, "name": None, "measure": "bytes", "usual": 0, "peak": 5e6}
    assert ended["keys"][0] == key and going_on["end"] is None and going_on["id"] != ended["id"]


def test_a_collector_finds_the_same_in_pushed_files(tmp_path):
    start = int(time.time()) // 3600 * 3600 - 7200
    (path := tmp_path / "flows.csv").write_text(HEADER + "".join(lines(start)))
    with Collector(tmp_path) as collector:
        asking = "--router", "edge1", "--collector", collector.url
        CliRunner().invoke(app, ["push", str(path), *asking], catch_exceptions=False)
        until(lambda: len(events(*asking)) >= 2, "both floods")
        [stored], report = events(*asking, "--to", start + 3000), run(*asking).stdout
    assert {name: stored[name] for name in events(path)[0]} == events(path, "--router", "edge1")[0]
    assert "  edge1  rise  10 min" in report


def test_the_report(flows):
    report = run(flows, "--timezone", "Europe/Berlin").stdout.splitlines()
    assert report[0] == "2025-06-16 02:30:00 CEST  rise  10 min" and report[3].endswith("rise  still open")
    assert report[1] == f"    Traffic to {VICTIM} rose to 40.0 Mbit/s, from next to none: from 203.0.113.7."


def test_files_may_be_in_any_order_and_number(flows, tmp_path):
    rows = list(lines())
    random.Random(1).shuffle(rows)
    for number in range(3):
        (tmp_path / f"part{number}.csv").write_text(HEADER + "".join(rows[number::3]))
    assert events(tmp_path / "part*.csv") == events(flows)


@pytest.mark.parametrize(
    ("flags", "starts"),
    [
        (["--open"], [55]),
        (["--from", START + 2400], [55]),
        (["--to", "2025-06-16 00:55", "--timezone", "UTC"], [30]),
        (["--from", "latest-10m"], [55]),
        (["--to", "now-1h"], [30, 55]),
        (["--sensitivity", 0.1], []),
    ],
)
def test_options(flows, flags, starts):
    assert [event["start"] for event in events(flows, *flags)] == [
        format_time(START + 60 * n) for n in starts
    ]


def test_a_collectors_configuration_gives_settings_and_names(flows, tmp_path):
    (config := tmp_path / "collector.yaml").write_text(
        "networks: {web: [192.0.2.0/25]}\n"
        "events: {routers: {edge2: {ignore: [{view: src, key: 203.0.113.0/24}]}}}\n"
    )
    event = events(flows, "--config", config, "--router", "edge1")[0]
    assert f"to {VICTIM} (web) " in event["summary"] and " (web) " in event["reason"]
    keys = event["keys"]
    assert {(VICTIM, "web"), ("192.0.2.0/25", "web")} <= {(key["key"], key["name"]) for key in keys}
    assert events(flows, "--config", config, "--router", "edge2") == []


def test_long_flows_that_the_files_cut_off_are_no_event(tmp_path):
    """Ten steady flows, each exported every 25 minutes and at another time."""
    rows = [
        f"{START + end - 1500},1500,10.1.0.{n},10.2.{n}.1,2000000000\n"
        for n in range(10)
        for end in range(150 * n, 7200, 1500)
    ]
    (path := tmp_path / "long.csv").write_text("start,duration,src,dst,bytes\n" + "".join(rows))
    assert run(path).stdout == "No events.\n"


def test_it_says_when_there_is_too_little_to_judge_or_the_period_is_too_short(tmp_path):
    rows = (f"{START + 300 * period},10.1.0.1,10.2.0.1,1000\n" for period in range(5))
    (path := tmp_path / "binned.csv").write_text(HEADER + "".join(rows))
    warnings = run(path).stderr
    assert "try --period 5m" in warnings and "first 20 periods are only learned from" in warnings


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (HEADER, [], "no records"),
        ("src,dst,bytes\n10.0.0.1,10.0.0.2,5\n", [], "time"),
        (HEADER, ["--sensitivity", 0], "from 0.1 to 10"),
        (HEADER, ["--collector", "http://127.0.0.1:1"], "not both"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, content, flags, cause):
    (path := tmp_path / "flows.csv").write_text(content)
    with pytest.raises(FlowmonError, match=cause):
        run(path, *flags)


def test_a_real_office_day_is_calm_and_a_flood_in_it_is_one_event(tmp_path):
    path = needs.real_data("traffic/office-day.csv.gz")
    calm = [event for event in events(path) if event["kind"] != "silence"]
    assert len(calm) <= 3
    day, first = gzip.decompress(path.read_bytes()).decode(), 1_258_569_120
    starts = [first + hours * 3600 for hours in (1, 6, 11, 16, 21)]
    floods = (f"{start + 60 * n},203.0.113.7,{VICTIM},75000000\n" for start in starts for n in range(10))
    (tmp_path / "flooded.csv").write_text(day + "".join(floods))
    added = [
        event
        for event in events(tmp_path / "flooded.csv")
        if event["kind"] != "silence" and event not in calm
    ]
    expected = [(format_time(start), format_time(start + 600), VICTIM) for start in starts]
    assert [(event["start"], event["end"], event["keys"][0]["key"]) for event in added] == expected
