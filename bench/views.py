"""The views on a backbone's trace, against brute force: `python -m bench.views`.

It measures their accuracy, their size and the cost of reading them, and fails if a target is missed.
"""

import argparse
import csv
import gzip
import runpy
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from ipaddress import ip_address, ip_network
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench import real_data
from bench.traffic import scheme_for
from flowmon import Comparison, FlowTable, Scheme, Sketch, compare
from flowmon.flows.files import ReadOptions, read_records
from flowmon.sketch.views import MEASURES, VIEWS, View, Views, add_views, compare_views, fields_for

FIELDS = ("bytes", "packets", "proto", "src_port", "dst_port", "in_if", "out_if", "src_as", "dst_as")
# Views whose L1 must be within 5% in 93% of trials. Every interval must cover the truth in 92%.
CLOSE_VIEWS, CLOSE_TARGET, COVER_TARGET = VIEWS[4:], 0.93, 0.92
MAX_VIEWS_BYTES, MAX_HALF_BYTES, MAX_WHOLE_BYTES = 64_000, 450_000, 670_000
PROTOCOLS = {6: "tcp", 17: "udp", 132: "sctp"}

Rows = NDArray[np.intp]


def key_of(view: str, record: dict[str, str]) -> str:
    """Worked out without flowmon. A protocol without ports goes by its number."""
    if view.endswith("_net"):
        address = record[view[:3]]
        return str(ip_network(f"{address}/{48 if ':' in address else 24}", strict=False))
    if view != "service":
        return record[view]
    proto, port = int(record["proto"]), min(int(record["src_port"]), int(record["dst_port"]))
    return f"{PROTOCOLS[proto]}/{port if port < 32768 else 'high'}" if proto in PROTOCOLS else str(proto)


class Trace:
    def __init__(self, name: str = "traffic/isp-fields.csv.gz") -> None:
        with gzip.open(real_data.require(name), "rt") as text:
            records = list(csv.DictReader(text))
        self.rows = np.arange(len(records))
        self.columns = {name: np.array([int(record[name]) for record in records]) for name in FIELDS}
        for end in "src", "dst":
            packed = (ip_address(record[end]).packed for record in records)
            mapped = b"".join((bytes(10) + b"\xff\xff" + address)[-16:] for address in packed)
            self.columns[end] = np.frombuffer(mapped, np.uint8).reshape(-1, 16)
        self.measures = self.columns["bytes"], self.columns["packets"], np.ones(len(records))
        self.keys = {
            view: np.unique([key_of(view, r) for r in records], return_inverse=True) for view in VIEWS
        }

    def table(self, rows: Rows, scheme: Scheme) -> FlowTable:
        table = FlowTable(scheme)
        table.add(**{name: column[rows] for name, column in self.columns.items()})
        return table

    def views(self, rows: Rows, scheme: Scheme) -> Views:
        return self.table(rows, scheme).views() or {}

    def truth(self, rows: Rows, view: str, measure: str) -> NDArray[Any]:
        """Each key's sum. Doubles hold these exactly."""
        texts, places = self.keys[view]
        return np.bincount(places[rows], self.measures[MEASURES.index(measure)][rows], len(texts))


@dataclass
class Trial:
    case: str
    view: str
    measure: str
    result: Comparison
    truth: float


def _compared(
    trace: Trace, case: str, views: list[Views], rows: list[Rows], mean_of: int = 1
) -> Iterator[Trial]:
    for view in VIEWS:
        for measure in MEASURES:
            a, b = (trace.truth(some, view, measure) for some in rows)
            result = compare_views(views[0][view], views[1][view], measure=measure, top=0, mean_of=mean_of)
            yield Trial(case, view, measure, result, float(np.abs(b - a / mean_of).sum()))


def top_is_exact(trace: Trace, rows: Rows, view: View, measure: str) -> bool:
    truth, top = trace.truth(rows, view.name, measure), view.top(measure, 20)
    by_key = dict(
        zip(
            trace.keys[view.name][0][truth >= top[-1][measure]], truth[truth >= top[-1][measure]], strict=True
        )
    )
    named = [row for row in top if view.name != "service" or "/" in row["key"]]
    return [row[measure] for row in top] == np.sort(truth)[:-21:-1].tolist() and all(
        by_key.get(row["key"]) == row[measure] == row[f"{measure}_high"] for row in named
    )


def halves(trace: Trace, seed: int, tops: Counter[bool]) -> Iterator[Trial]:
    """The file's own halves, and two random ones, between which much less changes."""
    scheme, shuffled = scheme_for(seed), np.random.default_rng(seed).permutation(trace.rows)
    for case, order in ("halves", trace.rows), ("random halves", shuffled):
        rows = np.array_split(order, 2)
        views = [trace.views(some, scheme) for some in rows]
        for some, side in zip(rows, views, strict=True):
            tops.update(
                top_is_exact(trace, some, view, measure) for view in side.values() for measure in MEASURES
            )
        yield from _compared(trace, case, views, rows)


def windows(trace: Trace, seed: int) -> Iterator[Trial]:
    """Periods are drawn from the trace, so that keys recur. The later ones lean towards its second half."""
    scheme, rng, count = scheme_for(seed), np.random.default_rng(seed), len(trace.rows)
    periods = [rng.integers(count // 5 * (period >= 60), count, 5000) for period in range(120)]
    parts = [trace.views(rows, scheme) for rows in periods]
    rows = [np.concatenate(periods[:60]), np.concatenate(periods[60:])]
    sums = [add_views(parts[:60]), add_views(parts[60:])]
    yield from _compared(trace, "60 against 60", sums, rows)
    stored: list[Views] = [
        {name: View.from_bytes(view.trimmed().to_bytes()) for name, view in side.items()} for side in sums
    ]
    yield from _compared(trace, "rolled-up hours", stored, rows)
    rows = [np.concatenate(periods[48:60]), periods[60]]
    yield from _compared(trace, "mean of 12", [add_views(parts[48:60]), parts[60]], rows, 12)


def report_accuracy(trials: list[Trial]) -> list[str]:
    cases, missed = defaultdict(list), []
    for trial in trials:
        cases[trial.case, trial.view, trial.measure].append(trial)
    print(f"{'Case':16} {'View':8} {'Measure':8} {'Bias':>7} {'Within 5%':>10} {'Covered':>8}  Interval")
    for (case, view, measure), some in cases.items():
        l1, low, high = np.array([[t.result.l1, t.result.low, t.result.high] for t in some]).T
        truth = np.array([trial.truth for trial in some])
        close = np.mean(np.abs(l1 / truth - 1) <= 0.05)
        covered = np.mean((low <= truth + 1) & (truth - 1 <= high))  # a mean is rounded to whole units
        print(
            f"{case:16} {view:8} {measure:8} {np.mean(l1 / truth - 1):+7.1%} {close:10.0%} {covered:8.0%}"
            f"  {np.mean(low / truth - 1):+.0%} to {np.mean(high / truth - 1):+.0%}"
        )
        if covered < COVER_TARGET or (case == "halves" and view in CLOSE_VIEWS and close < CLOSE_TARGET):
            missed.append(f"{case}, {view}, {measure}")
    return missed


def report_sizes(trace: Trace, seeds: int) -> list[str]:
    first, second = np.array_split(trace.rows, 2)
    missed = []
    for name, rows, limit in (
        ("First half", first, MAX_HALF_BYTES),
        ("Second half", second, MAX_HALF_BYTES),
        ("Whole trace", trace.rows, MAX_WHOLE_BYTES),
    ):
        sketches = [trace.table(rows, scheme_for(seed)).sketch() for seed in range(seeds)]
        whole = max(len(sketch.to_bytes()) for sketch in sketches)
        views = max(sum(len(view.to_bytes()) for view in (s.views or {}).values()) for s in sketches)
        form = "coded" if sketches[0].coded else "exact"
        print(f"{name}: {form}, at most {whole:,} bytes, of which views {views:,}")
        if whole > limit or views > MAX_VIEWS_BYTES or (sketches[0].coded and rows is not trace.rows):
            missed.append(f"the size of the {name.lower()}")
    return missed


def report_story() -> list[str]:
    """Ten minutes of each fault against the ten before, in the traffic that `signal/story.py` writes."""
    story = runpy.run_path(str(real_data.require("signal/story.py")))
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        faults = story["write"](real_data.require("traffic/isp-router.csv.gz"), file.name)
        scheme = scheme_for(0)
        tables: dict[int, FlowTable] = defaultdict(lambda: FlowTable(scheme))
        for records in read_records(file, "story", ReadOptions(times=True, fields=fields_for(VIEWS)), print):
            assert records.time is not None
            for start in np.unique(records.time // 60 * 60).tolist():
                some = records.select(records.time // 60 * 60 == start)
                tables[start].add(some.src, some.dst, some.bytes, **some.fields())
    missed = []
    for fault in faults:
        windows = (range(start, start + 600, 60) for start in (fault["start"] - 600, fault["start"]))
        a, b = ([tables[start].sketch(coded=True) for start in window] for window in windows)
        measure = {"scan": "records", "syn flood": "packets"}.get(fault["fault"], "bytes")
        for view in dict(fault["names"]):
            keys = {key for name, key in fault["names"] if name == view}
            first = {mover.key for mover in compare(a, b, view=view, measure=measure, top=len(keys)).movers}
            print(f"{fault['fault']}: {view} in {measure} names {', '.join(sorted(first))} first")
            missed += [f"{fault['fault']} by {view}"] * (first != keys)
    return missed


def _least_seconds(work: Callable[[], object], repeats: int = 30) -> float:
    times = []
    for _ in range(repeats):
        started = time.thread_time()
        work()
        times.append(time.thread_time() - started)
    return min(times)


def report_speed(trace: Trace) -> None:
    scheme = scheme_for(0)
    a, b = (trace.table(rows, scheme).sketch() for rows in np.array_split(trace.rows, 2))
    assert a.views and b.views
    view_a, view_b = a.views["dst"], b.views["dst"]
    stored, pairs, key = view_a.to_bytes(), a.without_views().to_bytes(), view_a.text(0)
    for name, work in {
        "Read the dst view and look up a key": lambda: View.from_bytes(stored).lookup(key),
        "Compare two dst views": lambda: compare_views(view_a, view_b),
        "Add up twelve dst views": lambda: add_views([{"dst": view_a}, {"dst": view_b}] * 6),
        "Write a half's table": a.without_views().to_bytes,
        "Read a half's table": lambda: Sketch.from_bytes(pairs),
    }.items():
        print(f"{name}: {_least_seconds(work) * 1e3:.2f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--window-seeds", type=int, default=50)
    options = parser.parse_args()
    trace, tops = Trace(), Counter[bool]()
    trials = [trial for seed in range(options.seeds) for trial in halves(trace, seed, tops)]
    trials += [trial for seed in range(options.window_seeds) for trial in windows(trace, seed)]
    missed = report_accuracy(trials) + ["the top 20"] * bool(tops[False])
    print(f"The top 20 were exact in {tops[True]:,} of {tops.total():,} lists.")
    missed += report_sizes(trace, max(options.seeds, 1))
    report_speed(trace)
    missed += report_story()
    if missed:
        raise SystemExit(f"Missed: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
