"""`flowmon push` against a real collector."""

import gzip
import random
import time
from collections import Counter

import pytest
from typer.testing import CliRunner

from bench.processes import Collector, stored_periods, until
from flowmon.api.client import CollectorClient, CollectorError
from flowmon.backfill import files
from flowmon.cli.main import app
from flowmon.times import format_time
from tests.cli.pushing import START, Router
from tests.flows import datagrams
from tests.flows.reading import T0, A, B, C
from tests.flows.text.specimens import json_lines


@pytest.fixture(scope="module")
def collector(tmp_path_factory):
    with Collector(tmp_path_factory.mktemp("collector")) as running:
        yield running


@pytest.fixture
def router(collector, tmp_path):
    return Router(collector, tmp_path)


def steady(offsets):
    return table((offset, A, B, 1) for offset in offsets)


def table(rows):
    return "time,src,dst,bytes\n" + "".join(f"{START + at},{src},{dst},{n}\n" for at, src, dst, n in rows)


def test_an_unsorted_file_gives_the_true_difference(router):
    generator = random.Random(1)
    hosts = [A, B, C, "10.0.0.1", "2001:db8::9"]
    rows = [
        (generator.randrange(120), *generator.sample(hosts, 2), generator.randrange(9999))
        for _ in range(2000)
    ]
    assert "2 periods of 1m, 0 quiet and 0 partly covered" in router.push(table(rows)).stdout
    change = Counter()
    for at, src, dst, count in rows:
        change[src, dst] += count if at >= 60 else -count
    answer = router.client.get(
        "/api/v1/diff", {"a": f"{router.name}@{START}", "b": f"{router.name}@{START + 60}"}
    )
    assert (answer["l1"], answer["warnings"]) == (sum(map(abs, change.values())), [])


def test_the_same_records_again_change_nothing_in_any_order_or_format(router):
    rows = [(at, A if at % 3 else C, B, at) for at in [*range(10, 100), *range(200, 230)]]
    assert "4 stored, 0 there already" in router.push(table(rows)).stdout
    before = stored_periods(router.client, router.name)
    as_json = json_lines(
        *({"ts": START + at, "src": s, "dst": d, "bytes": n} for at, s, d, n in reversed(rows))
    )
    for again in ([table(rows)], [gzip.compress(table(rows).encode()), as_json]):
        result = router.push(*again)
        assert "Parts: 0 stored" in result.stdout and result.stderr == ""
    assert stored_periods(router.client, router.name) == before


def test_a_new_scheme_does_not_make_the_records_new(collector, router):
    router.push(steady(range(60)))
    old = router.client.scheme()
    done = CliRunner().invoke(app, ["scheme", "new", "--state-dir", str(collector.state)])
    assert done.exit_code == 0, done.output
    until(lambda: router.client.scheme() != old, "the new scheme")
    assert "0 stored, 1 there already" in router.push(steady(range(60))).stdout
    assert router.periods() == {0: (60, True)}


def test_part_ids_are_kept_from_version_to_version(router, monkeypatch):
    sent = []
    monkeypatch.setattr(
        CollectorClient, "put_part", lambda _, __, ___, part_id, ____: not sent.append(part_id)
    )
    router.push(f"time,src,dst,bytes\n{T0},{A},{B},1500\n{T0 + 1},{C},{A},40\n")
    assert sent == ["push-278ed350afabf0e8249761e9b5f003b2"]


def test_edges_are_partial_short_silences_quiet_and_long_ones_missing(router):
    result = router.push(steady([*range(45, 120), *range(180, 240), *range(3600, 3620)]))
    assert router.periods() == {
        0: (15, False),
        60: (60, True),
        120: (0, True),
        180: (60, True),
        3600: (20, False),
    }
    assert "56 periods without records will stay missing" in result.stderr
    assert "1 quiet and 2 partly covered" in result.stdout


@pytest.mark.parametrize("early_first", [True, False])
def test_a_thin_start_is_covered_only_if_it_was_written_first(router, early_first):
    busy = list(range(60, 120)) * 9
    router.push(steady([0, *busy, 59] if early_first else [*busy, 0, 59]))
    assert router.periods() == {0: (2, early_first), 60: (540, True)}


def test_max_quiet(router):
    router.push(steady([*range(60), *range(180, 240)]), flags="--max-quiet 0")
    assert list(router.periods()) == [0, 180]


def test_files_that_share_a_period_add_up_and_the_time_between_files_is_missing(router):
    first, second, later = steady(range(90)), steady(range(90, 180)), steady(range(300, 360))
    router.push(first)
    assert router.periods() == {0: (60, True), 60: (30, False)}
    result = router.push(first, second, later)
    assert router.periods() == {0: (60, True), 60: (60, True), 120: (60, True), 300: (60, True)}
    assert (
        f"added to 1 period with traffic in the collector already, the first at {format_time(START + 60)}"
        in (result.stderr)
    )


def test_silence_in_one_file_does_not_complete_another_s_period(router):
    router.push(steady(range(60, 70)))
    router.push(steady([*range(60), *range(120, 180)]))
    assert router.periods()[60] == (10, False)


def test_bins_longer_than_the_period_leave_no_false_quiet(router):
    assert "--period 5m fits" in router.push(steady([0, 0, 300, 300, 600, 600])).stderr
    assert list(router.periods()) == [0, 300, 600]


def test_another_period_length_would_count_twice(router):
    router.push(steady(range(300)), flags="--period 5m")
    assert "give --period 5m" in str(router.push(steady(range(100, 200))).exception)
    assert router.periods() == {0: (300, True)}


def test_a_file_without_times_needs_to_be_told(router):
    untimed = f"src,dst,bytes\n{A},{B},9\n"
    assert "--time" in str(router.push(steady(range(60)), untimed).exception)
    assert router.periods() == {}
    router.push(untimed, flags=f"--time {format_time(START + 75)}")
    assert router.periods() == {60: (9, True)}


def test_local_times(router):
    router.push(
        f"time,src,dst,bytes\n{format_time(START + 19800)[:-1]},{A},{B},9\n", flags="--timezone Asia/Kolkata"
    )
    assert router.periods() == {0: (9, True)}


def test_the_times_of_flow_tools_and_kibana(router):
    flow_export = "#:unix_secs,sysuptime,doctets,first,last,srcaddr,dstaddr\n"
    flow_export += f"{START},1029495428,9,1029494428,1029495000,{A},{B}\n"
    shown = time.strftime("%b %d, %Y @ %H:%M:%S.000", time.gmtime(START + 60))
    kibana = f'"@timestamp",source.ip,destination.ip,source.bytes\n"{shown}",{A},{B},"1,200"\n'
    router.push(flow_export, kibana)
    assert {start: count for start, (count, _) in router.periods().items()} == {0: 9, 60: 1200}


def test_a_capture_goes_by_its_packets_times(router):
    router.push(datagrams.pcap([(START + 60, datagrams.captured(datagrams.export(9, [(A, B, 7)])))]))
    assert router.periods() == {60: (7, True)}


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (steady([0, 86400]), "", "in the future"),
        (steady([]), "", "no records"),
        (steady([0]), "--period 7s", "divide an hour"),
        (steady([0]), "--timezone Mars", "Europe/Berlin"),
        (steady([0]), "--time noon", "not a time"),
    ],
    ids=["future", "empty", "period", "zone", "time"],
)
def test_refusals_store_nothing(router, content, flags, cause):
    assert cause in str(router.push(content, flags=flags).exception)
    assert router.periods() == {}


def test_a_busy_collector_is_waited_for_and_a_broken_run_goes_on(router, monkeypatch):
    real = CollectorClient.put_part
    faults = [CollectorError("busy", status=429, retry_after=0), None, CollectorError("gone")]

    def put_part(*arguments):
        if faults and (fault := faults.pop(0)):
            raise fault
        return real(*arguments)

    monkeypatch.setattr(CollectorClient, "put_part", put_part)
    assert "gone; push again" in str(router.push(steady(range(120))).exception)
    assert "1 stored, 1 there already" in router.push(steady(range(120))).stdout


def test_the_limit_on_parts(router, monkeypatch):
    monkeypatch.setattr(files, "MAX_PARTS", 2)
    assert "over 2 parts" in str(router.push(steady(range(180))).exception)


def test_a_file_given_twice_counts_once_in_the_summary(router):
    result = router.push(steady(range(90)), steady(range(90)))
    assert "90 B in 2 periods of 1m, 0 quiet and 1 partly covered" in result.stdout
    assert router.periods() == {0: (60, True), 60: (30, False)}


def forbidden(*_):
    raise CollectorError("not with this token", status=403)


def test_checks_that_the_token_may_not_make_are_said_to_be_skipped(router, monkeypatch):
    real = CollectorClient.get
    monkeypatch.setattr(
        CollectorClient, "get", lambda *given: (forbidden if given[1].endswith("/periods") else real)(*given)
    )
    result = router.push(steady(range(60)))
    assert "not checked for periods of another length" in result.stderr and "1 stored" in result.stdout


def test_a_forbidden_upload_is_not_worth_pushing_again(router, monkeypatch):
    monkeypatch.setattr(CollectorClient, "put_part", forbidden)
    assert str(router.push(steady(range(60))).exception).endswith("not with this token")
