"""`flowmon push` with flows that last, in files as a collector rotates them."""

import random
import subprocess

import pytest

from bench.processes import Collector, stored_periods
from flowmon.backfill import files
from flowmon.times import parse_time
from tests import release
from tests.cli.pushing import START, Router
from tests.flows.reading import B

RATE = 1000  # bytes a second, of each flow


@pytest.fixture(scope="module")
def collector(tmp_path_factory):
    with Collector(tmp_path_factory.mktemp("collector")) as running:
        yield running


@pytest.fixture
def router(collector, tmp_path):
    return Router(collector, tmp_path)


def rotated(timeout, count=4, length=300, flows=120, durations=True):
    """Files of steady flows. Each has the records that ended during it, in that order."""
    generator = random.Random(1)
    phases = [generator.randrange(timeout) for _ in range(flows)]
    ends = sorted(
        (end, flow) for flow, phase in enumerate(phases) for end in range(phase, count * length, timeout)
    )
    header, duration = (",duration", f",{timeout}") if durations else ("", "")
    return [
        f"time,src,dst,bytes,proto{header}\n"
        + "".join(
            f"{START + end - timeout},10.0.0.{flow},{B},{timeout * RATE},tcp{duration}\n"
            for end, flow in ends
            if end // length == number
        )
        for number in range(count)
    ]


def total(logs):
    return sum(int(line.split(",")[3]) for log in logs for line in log.splitlines()[1:])


def stored(router):
    return sum(count for count, _ in router.periods().values())


def push_in_turn(router, logs, way):
    runs = {
        "together": [logs],
        "one by one": [[log] for log in logs],
        "backwards": [[log] for log in logs[::-1]],
    }
    results = [router.push(*run) for run in runs[way]]
    assert not any(result.exit_code for result in results)
    return "".join(result.stderr for result in results)


@pytest.mark.parametrize(("timeout", "length"), [(45, 300), (61, 300), (300, 300), (1800, 900)])
def test_steady_flows_do_not_drift_and_every_byte_is_stored(router, timeout, length):
    logs = rotated(timeout, length=length)
    router.push(*logs)
    assert stored(router) == total(logs)
    whole = {start: count for start, (count, complete) in router.periods().items() if complete}
    assert set(whole) >= set(range(0, 4 * length - timeout - 59, 60)) and min(whole) == 0
    assert all(count == pytest.approx(120 * 60 * RATE, rel=0.05) for count in whole.values())
    sides = {side: f"{router.name}@{START + at}" for side, at in (("a", 240), ("b", 300))}
    assert router.client.get("/api/v1/diff", sides)["l1"] == 0


@pytest.mark.parametrize("durations", [True, False])
@pytest.mark.parametrize("way", ["together", "one by one", "backwards"])
def test_gapless_files_are_listened_to_once_and_their_outer_edges_are_partial(router, way, durations):
    assert "added to" not in push_in_turn(router, rotated(30, durations=durations), way)
    periods = {parse_time(one["start"]) - START: one for one in stored_periods(router.client, router.name)}
    assert [start for start, one in periods.items() if not one["complete"]] == [-60, 1140]
    assert max(one["coverage"]["seconds"] for one in periods.values()) == 60


def test_a_missing_file_leaves_its_neighbours_edges_partial(router):
    first, _, third = rotated(45, count=3)
    push_in_turn(router, [first, third], "one by one")
    assert [start for start, (_, complete) in router.periods().items() if not complete] == [
        -60,
        240,
        540,
        840,
    ]


@pytest.mark.parametrize("first", ["", "--no-spread"])
@pytest.mark.parametrize("second", ["", "--no-spread"])
def test_a_file_counts_once_in_whichever_form_it_is_pushed_again(router, first, second):
    logs = rotated(45, count=2)
    router.push(*logs, flags=first)
    assert stored(router) == total(logs)
    router.push(*logs, flags=second)
    assert stored(router) == total(logs)


def test_what_the_release_pushed_counts_once(router, tmp_path):
    old, new = rotated(45, count=2)
    (path := tmp_path / "old.csv").write_text(old)
    flags = "--router", router.name, "--collector", router.client.url
    subprocess.run([*release.program(), "push", path, *flags], check=True)
    assert "0.dat: was pushed before without spreading" in router.push(old, new).stderr
    assert stored(router) == total([old, new])


@pytest.mark.parametrize(
    ("header", "counts", "flags", "fault"),
    [
        ("bytes,sampling", "10,100", "", "without its sampling rate"),
        ("bytes,bytes_rev", "10,90", "", "without its replies"),
        ("bytes,bytes_rev,sampling", "10,90,100", "", "without its replies and without its sampling"),
        ("bytes,bytes_out,bytes_in", "10,3,7", "", "with both directions as one"),
        ("bytes,bytes_rev", "10,90", f"--time {START}", "without its replies"),
        (
            "in_bytes,out_bytes",
            "10,90",
            "--columns src=src,dst=dst,bytes=in_bytes,time=time",
            "without its rep",
        ),
    ],
)
def test_what_the_release_misread_counts_once(router, tmp_path, header, counts, flags, fault):
    log = f"time,src,dst,{header}\n" + "".join(f"{START + at},10.0.0.1,{B},{counts}\n" for at in range(150))
    (path := tmp_path / "old.csv").write_text(log)
    where = "--router", router.name, "--collector", router.client.url
    subprocess.run([*release.program(), "push", path, *where, *flags.split()], check=True)
    assert stored(router) == 1500
    result = router.push(log, flags=flags)
    assert f"0.dat: was pushed before {fault}" in result.stderr and "Parts: 0 stored" in result.stdout
    assert stored(router) == 1500


def test_the_release_s_collector_gets_every_byte(tmp_path):
    logs = rotated(45, count=2)
    with Collector(tmp_path, program=release.program()) as old:
        router = Router(old, tmp_path)
        for _ in range(2):
            assert "too old for views" in router.push(*logs).stderr
            assert stored(router) == total(logs)


def test_pushed_parts_have_views_in_which_a_long_flow_is_one_record(router):
    router.push(*(logs := rotated(300, count=1)))
    window = f"{router.name}@{START - 300}..{START + 300}"
    [row] = router.client.get("/api/v1/top", {"of": window, "view": "dst"})["rows"]
    assert (row["key"], row["bytes"], row["records"]) == (B, total(logs), 120)


def test_the_limit_on_slices(router, monkeypatch):
    monkeypatch.setattr(files, "MAX_SLICES", 10)
    assert "--no-spread" in str(router.push(*rotated(300)).exception)
    assert router.periods() == {}
