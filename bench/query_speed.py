"""How long questions take over HTTP, on one-minute periods of a million pairs with all views."""

import argparse
import threading
import time
import urllib.request
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from itertools import cycle, islice
from statistics import median
from typing import NamedTuple

from bench.collector_load import sample_value
from bench.collector_store import (
    KINDS,
    SCHEME,
    as_part,
    cpu_seconds,
    fill,
    scratch_database,
    successive_sketches,
)
from bench.processes import Collector, until
from flowmon.api.client import CollectorClient
from flowmon.sketch import Period, Sketch, merge
from flowmon.times import DAY, HOUR, WEEK

TODAY = 1_750_032_000  # a midnight
NOON = TODAY + 12 * HOUR
# Away from midnight and the hour, a week takes 6 daily sums, 23 hourly sums and 60 periods.
WORST_END = NOON + HOUR // 2


class Case(NamedTuple):
    target: int | None  # milliseconds
    route: str
    query: dict[str, object]
    points: int = 0


def window(end: int, length: int) -> str:
    return f"edge@{end - length}..{end}"


def windows(end: int, length: int) -> dict[str, object]:
    return {"a": window(end - length, length), "b": window(end, length)}


PERIODS = windows(NOON + 120, 60)
OF_TODAY = {"router": "edge", "view": "dst", "from": TODAY}
CASES = {
    "Pairs: one period against another": Case(30, "diff", PERIODS),
    "Pairs: one hour against another": Case(30, "diff", windows(NOON, HOUR)),
    "Pairs: one week against another, from midnight": Case(300, "diff", windows(TODAY, WEEK)),
    "Pairs: the same from 12:30": Case(300, "diff", windows(WORST_END, WEEK)),
    "A view: one period against another": Case(20, "diff", PERIODS | {"view": "dst"}),
    "A view: one hour against another": Case(20, "diff", windows(NOON, HOUR) | {"view": "dst"}),
    "A view: one week against another, from midnight": Case(
        20, "diff", windows(TODAY, WEEK) | {"view": "dst"}
    ),
    "A view: the same from 12:30": Case(20, "diff", windows(WORST_END, WEEK) | {"view": "dst"}),
    "Top keys of a period": Case(20, "top", {"of": window(NOON + 60, 60), "view": "dst"}),
    "Top keys of an hour from 11:30": Case(20, "top", {"of": window(WORST_END, HOUR), "view": "dst"}),
    "A key's day of minutes": Case(300, "series", OF_TODAY | {"key": "192.0.2.80"}, 1440),
    "A key's 90 days of hours": Case(
        500, "series", OF_TODAY | {"key": "192.0.2.80", "from": TODAY - 89 * DAY, "step": HOUR}, 2160
    ),
    "The top 8 keys' day of minutes": Case(None, "stack", OF_TODAY, 1440),
    "Search for an address": Case(None, "search", {"q": "192.0.2.80"}),
    "Search for a name": Case(None, "search", {"q": "http"}),
}
HEAVY = windows(WORST_END, WEEK) | {"group": "src"}


def history(sketches: list[Sketch]) -> Iterator[tuple[Period, Sketch]]:
    """Only today and the hours that a window cuts are stored minute by minute. The rest come as their sum."""
    sums = [merge(islice(cycle(sketches[first:] + sketches[:first]), 60), SCHEME) for first in range(5)]
    minutes, hours = cycle(sketches), cycle(sums)
    # No comparison of pairs reaches further back than three weeks, so those hours need only their views.
    only_views = cycle([replace(merge([], SCHEME), views=one.views) for one in sums])
    for hour in range(TODAY - 89 * DAY, TODAY + DAY, HOUR):
        source, seconds = (hours if hour >= TODAY - 2 * WEEK else only_views), HOUR
        if hour >= TODAY or (source is hours and (NOON - hour) % WEEK == 0):
            source, seconds = minutes, 60
        for start in range(hour, hour + HOUR, seconds):
            yield Period(start, seconds), next(source)


def measure(collector: Collector, case: Case, repeats: int) -> tuple[float, float]:
    """The median time, and the collector's mean CPU time, in milliseconds."""
    client, path = collector.client, f"/api/v1/{case.route}"
    found = client.get(path, case.query)
    assert len(found.get("points", [])) == case.points
    assert case.route != "diff" or (found["l1"] and found["a"]["complete"] and found["b"]["complete"]), found
    times, cpu = [], cpu_seconds(collector)
    for _ in range(repeats):
        began = time.perf_counter()
        client.get(path, case.query)
        times.append(time.perf_counter() - began)
    return 1e3 * median(times), 1e3 * (cpu_seconds(collector) - cpu) / repeats


@contextmanager
def six_heavy_queries(collector: Collector) -> Iterator[None]:
    client, stop = CollectorClient(collector.url, timeout=600), threading.Event()

    def keep_asking() -> None:
        while not stop.is_set():
            client.get("/api/v1/diff", HEAVY)

    with ThreadPoolExecutor(6) as pool:
        asking = [pool.submit(keep_asking) for _ in range(6)]
        try:
            time.sleep(3)  # their processes start
            yield
        finally:
            stop.set()
    for one in asking:
        one.result()


def light_work(collector: Collector, router: str, sketch: Sketch, repeats: int) -> dict[str, float]:
    """Median milliseconds of what must not wait behind heavy queries. The router is live, and new."""
    client, uploads, judging = collector.client, [], []
    first = int(time.time()) - 1
    for count in range(repeats):
        period = Period(first + count, 1)
        body = as_part(sketch, period)
        time.sleep(max(period.start + 1 - time.time(), 0))
        began = time.perf_counter()
        client.put_part(router, period.start, "live", body)
        uploads.append(time.perf_counter() - began)
        until(lambda: all_is_judged(collector), "the period to be judged")
        judging.append(time.perf_counter() - began)
    return {
        "Pairs: one period against another": measure(collector, Case(None, "diff", PERIODS), repeats)[0],
        "The list of events": measure(collector, Case(None, "events", {}), repeats)[0],
        "An upload": 1e3 * median(uploads),
        "An upload, until it is judged for events": 1e3 * median(judging),
    }


def all_is_judged(collector: Collector) -> bool:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"{collector.url}/metrics") as answer:
        return not sample_value(answer.read().decode(), 'flowmon_collector_backlog{task="events"}')


def report(collector: Collector, sketch: Sketch, repeats: int) -> None:
    while not all_is_judged(collector):  # the history, which would compete with the questions
        time.sleep(1)
    print("| Question | Target | Median | Collector CPU |\n| --- | --- | --- | --- |")
    for name, case in CASES.items():
        took, cpu = measure(collector, case, repeats)
        target = f"{case.target} ms" if case.target else ""
        print(f"| {name} | {target} | {took:.0f} ms | {cpu:.0f} ms |", flush=True)
    alone = light_work(collector, "first", sketch, repeats)
    with six_heavy_queries(collector):
        beside = light_work(collector, "second", sketch, repeats)
    print("\n| | Alone | Beside six heavy queries |\n| --- | --- | --- |")
    for name in alone:
        print(f"| {name} | {alone[name]:.0f} ms | {beside[name]:.0f} ms |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--database", choices=KINDS, help="default: both")
    parser.add_argument("--repeats", type=int, default=11)
    options = parser.parse_args()
    sketches = successive_sketches(7, 1_000_000)
    for kind in [options.database] if options.database else KINDS:
        print(f"\n{kind}\n")
        with scratch_database(kind) as (folder, url):
            fill(url, ["edge"], history(sketches), roll_up=True)
            with Collector(folder, "--database", url) as collector:
                report(collector, sketches[0], options.repeats)


if __name__ == "__main__":
    main()
