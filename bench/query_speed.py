"""How long /api/v1/diff takes over HTTP, with movers, on sketches of 1M pairs in one-minute periods."""

import argparse
import time
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path
from statistics import median

from bench.collector_store import KINDS, SCHEME, fill, scratch_database, successive_sketches
from bench.processes import Collector
from flowmon.sketch import Period, Sketch, merge
from flowmon.times import DAY, HOUR, WEEK

TODAY = 1_750_032_000  # a midnight
NOON = TODAY + 12 * HOUR
# Away from midnight and the hour, a week takes 6 daily sums, 23 hourly sums and 60 periods.
WORST_END = NOON + HOUR // 2


def windows(end: int, length: int) -> tuple[str, str]:
    return f"{end - 2 * length}..{end - length}", f"{end - length}..{end}"


CASES = {
    "One period against another": (30, str(NOON), str(NOON + 60)),
    "One hour against another": (30, *windows(NOON, HOUR)),
    "One week against another, from midnight": (300, *windows(TODAY, WEEK)),
    "One week against another, from 12:30": (300, *windows(WORST_END, WEEK)),
}


def history(sketches: list[Sketch]) -> Iterator[tuple[Period, Sketch]]:
    """Only the hours that a window cuts are stored minute by minute. The rest come as their sum."""
    sums = [merge(islice(cycle(sketches[first : first + 3]), 60), SCHEME) for first in range(5)]
    minutes, hours = cycle(sketches), cycle(sums)
    for hour in range(TODAY - 2 * WEEK, TODAY + DAY, HOUR):
        source, seconds = (minutes, 60) if (NOON - hour) % WEEK == 0 else (hours, HOUR)
        for start in range(hour, hour + HOUR, seconds):
            yield Period(start, seconds), next(source)


def cpu_seconds(collector: Collector) -> float:
    threads = Path(f"/proc/{collector.process.pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def measure(collector: Collector, a: str, b: str, repeats: int) -> tuple[float, float]:
    """The median time, and the collector's mean CPU time, in milliseconds."""
    client, query = collector.client, {"a": f"edge@{a}", "b": f"edge@{b}"}
    found = client.get("/api/v1/diff", query)
    assert found["l1"] and found["a"]["complete"] and found["b"]["complete"], found
    times, cpu = [], cpu_seconds(collector)
    for _ in range(repeats):
        began = time.perf_counter()
        client.get("/api/v1/diff", query)
        times.append(time.perf_counter() - began)
    return 1e3 * median(times), 1e3 * (cpu_seconds(collector) - cpu) / repeats


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--database", choices=KINDS, help="default: both")
    parser.add_argument("--repeats", type=int, default=11)
    options = parser.parse_args()
    sketches = successive_sketches(7, 1_000_000)
    print("| Database | Comparison | Target | Median | Collector CPU |\n| --- | --- | --- | --- | --- |")
    for kind in [options.database] if options.database else KINDS:
        with scratch_database(kind) as (folder, url):
            fill(url, ["edge"], history(sketches), roll_up=True)
            with Collector(folder, "--database", url) as collector:
                for case, (target, a, b) in CASES.items():
                    took, cpu = measure(collector, a, b, options.repeats)
                    print(f"| {kind} | {case} | {target} ms | {took:.0f} ms | {cpu:.0f} ms |", flush=True)


if __name__ == "__main__":
    main()
