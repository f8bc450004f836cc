"""`flowmon query` against a real collector."""

import json
import time

import pytest
from typer.testing import CliRunner

from bench.processes import Collector
from flowmon.cli.main import app
from flowmon.sketch import FlowTable, Period
from flowmon.times import format_time
from tests.flows.reading import A, B

START = int(time.time()) // 3600 * 3600 - 3600


@pytest.fixture(scope="module")
def query(tmp_path_factory):
    with Collector(tmp_path_factory.mktemp("collector")) as collector:
        for start, count in ((START, 100), (START + 60, 300), (START + 120, 900)):
            table = FlowTable(collector.client.scheme())
            table.add(A, B, count)
            collector.client.put_part("r", start, "id", table.sketch(period=Period(start, 60)).to_bytes())
        yield lambda line, command="query": CliRunner().invoke(
            app, [command, *line.split(), "--collector", collector.url]
        )


def in_delhi(moment):
    return format_time(moment + 19_800).replace("T", " ").replace("Z", " IST")


def test_the_report_names_the_sides_movers_and_groups(query):
    words = " ".join(
        query(
            f"r@{START} r@{in_delhi(START + 60)[11:16]} --group src/24 --timezone Asia/Kolkata"
        ).stdout.split()
    )
    assert "L1 change 200 B 27 bit/s exact" in words
    assert f"Side a 100 B 13 bit/s r {in_delhi(START)} to {in_delhi(START + 60)}" in words
    assert f"{A} {B} +200 B" in words and "192.0.2.0/24 100.0%" in words


@pytest.mark.parametrize(("flags", "l1"), [("", 500), ("--mean-of 2", 700), ("--normalize", 0)])
def test_options_reach_the_collector(query, flags, l1):
    answer = query(f"r@{START}..{START + 120} r@{START + 120} --json {flags}")
    assert json.loads(answer.stdout)["l1"] == l1


def test_a_view_is_compared(query):
    words = " ".join(
        query(f"r@{START}..{START + 120} r@{START + 120} --mean-of 2 --view dst_net").stdout.split()
    )
    assert "Side a 200 B 27 bit/s" in words and "/24 200 B 900 B +700 B +93 bit/s exact" in words


def test_top_asks_the_collector(query):
    words = " ".join(query(f"r@{START + 60}..{START + 180} --view dst", "top").stdout.split())
    assert f"{B} 100.0% 1.20 kB 2 80 bit/s" in words


def test_a_refusal_gives_the_collector_s_reason(query):
    assert "nobody" in str(query("nobody@latest r@latest").exception)
