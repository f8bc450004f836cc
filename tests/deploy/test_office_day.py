"""The shipped rules over a real day of a small office, with a flood added."""

import csv
import gzip
import time
from collections import Counter, defaultdict

from flowmon.api.client import CollectorClient
from flowmon.config.types import HostPort
from flowmon.demo.daemons import Collector
from tests import needs
from tests.deploy import replay
from tests.deploy.programs import run

PERIOD = 300
FLOOD_RATE = 10e6 / 8  # 10 Mbit/s, from 50 sources


def recent_rows(path):
    """Moved by whole hours into the last days, which the collector keeps."""
    with gzip.open(path, "rt") as file:
        rows = [(int(row["time"]), row["src"], row["dst"], int(row["bytes"])) for row in csv.DictReader(file)]
    shift = (int(time.time()) - rows[-1][0]) // 3600 * 3600 - 3600
    return [(when + shift, *rest) for when, *rest in rows]


def exact_drift(rows):
    """L1 against the period before, by the period's end."""
    periods = defaultdict(Counter)
    for when, src, dst, size in rows:
        periods[when // PERIOD * PERIOD][src, dst] += size
    starts = range(min(periods) + PERIOD, max(periods) + 1, PERIOD)
    sides = {start + PERIOD: (periods[start - PERIOD], periods[start]) for start in starts}
    return {end: (a - b).total() + (b - a).total() for end, (a, b) in sides.items()}


def test_a_flood_fires_and_nothing_fires_without_a_large_change(tmp_path):
    needs.program("promtool")
    rows = recent_rows(needs.real_data("traffic/office-day.csv.gz"))
    first, last = rows[0][0] // PERIOD * PERIOD, rows[-1][0] // PERIOD * PERIOD + PERIOD
    flood = first + 12 * 3600
    for when in range(flood, flood + 3 * PERIOD, 60):
        rows += [(when, f"203.0.113.{host}", "192.168.1.1", int(FLOOD_RATE * 60 / 50)) for host in range(50)]
    with (tmp_path / "office.csv").open("w") as file:
        csv.writer(file).writerows([("time", "src", "dst", "bytes"), *sorted(rows)])

    collector = Collector(tmp_path)
    try:
        client = CollectorClient(collector.start(HostPort("127.0.0.1", 0)))
        flags = ["--router", "office", "--period", PERIOD, "--collector", client.url]
        run("flowmon", "push", tmp_path / "office.csv", *flags)
        replay.wait_for_drift(client, ["office"], last)
        metrics = list(replay.stored_metrics(client, ["office"]))
    finally:
        collector.kill()
    fired = replay.firing(metrics, range(first, last + 1, 150), PERIOD, tmp_path)

    assert set(fired) == {("FlowmonTrafficChanged", "office")}
    ends = {now for now in fired["FlowmonTrafficChanged", "office"] if now % PERIOD == 0}
    assert flood + PERIOD in ends
    drift = exact_drift(rows)
    large = {end for end, changed in drift.items() if changed > 50e6}
    assert all(end in large or end - PERIOD in large for end in ends)  # it keeps firing for a while
    assert len(ends) <= 0.05 * len(drift)
