"""Time, size and memory of the sketch against their targets: `python -m bench.sketch_speed`.

Times are the CPU time of one thread, the best of several runs. Sketches have no views unless a row says so.
"""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bench.traffic import CHANGES, Traffic, heavy_tailed, scheme_for
from flowmon import FlowTable, Scheme, Sketch, compare
from flowmon.sketch.coded import BUILDS, Coded, encode

PAIRS = 1_000_000
BATCH = 50_000  # records, about as an agent adds them


def best_time(
    work: Callable[[], object], runs: int = 7, clock: Callable[[], float] = time.thread_time
) -> float:
    times = []
    for _ in range(runs):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def filled_table(traffic: Traffic, scheme: Scheme, views: str = "none") -> FlowTable:
    table = FlowTable(scheme, views)
    for start in range(0, len(traffic.keys), BATCH):
        some = Traffic(traffic.keys[start : start + BATCH], traffic.bytes[start : start + BATCH])
        table.add(some.src, some.dst, some.bytes)
    return table


def encoding_seconds(traffic: Traffic, epsilon: float, runs: int = 7) -> float:
    """The time to turn a full table into the bytes of a sketch file."""
    tables = (filled_table(traffic, scheme_for(0, epsilon)) for _ in range(runs))
    return min(best_time(partial(_file_of, table), runs=1) for table in tables)


def _file_of(table: FlowTable) -> bytes:
    return table.sketch().to_bytes()


def peak_memory(traffic: Traffic) -> int:
    tracemalloc.start()
    filled_table(traffic, scheme_for(0)).sketch()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def ladder_bytes(sketch: Sketch) -> int:
    form = sketch._form
    assert isinstance(form, Coded)
    without = replace(sketch, _form=replace(form, ladder=np.zeros_like(form.ladder)))
    return len(sketch.to_bytes()) - len(without.to_bytes()) + form.ladder[..., 0].size // 8


def with_ipv6(rng: np.random.Generator, traffic: Traffic, share: float) -> FlowTable:
    count = int(len(traffic.keys) * share)
    table = filled_table(Traffic(traffic.keys[count:], traffic.bytes[count:]), scheme_for(0))
    src, dst = rng.integers(0, 256, (2, count, 16), np.uint8)
    table.add(src, dst, traffic.bytes[:count])
    return table


def main() -> None:
    rng, scheme = np.random.default_rng(0), scheme_for(0)
    traffic, tenfold = heavy_tailed(rng, PAIRS), heavy_tailed(rng, 10 * PAIRS)
    sketch = traffic.sketch(scheme).without_views()
    times = {epsilon: encoding_seconds(traffic, epsilon) for epsilon in (0.1, 0.05, 0.01)}
    others = [change(rng, traffic).sketch(scheme) for change in CHANGES.values()]
    rows = np.column_stack([traffic.keys, traffic.bytes.astype(np.uint64)])
    ipv6 = with_ipv6(rng, traffic, 1)
    help_command = [Path(sys.executable).with_name("flowmon"), "--help"]
    show_help = partial(subprocess.run, help_command, check=True, capture_output=True)

    results: list[tuple[str, float, str, float | None, float | None]] = [
        (
            "Adding 1M new pairs to a flow table",
            best_time(partial(filled_table, traffic, scheme)),
            "s",
            None,
            None,
        ),
        ("The same, with views", best_time(partial(filled_table, traffic, scheme, "all")), "s", None, None),
        (
            "The four views of addresses",
            best_time(filled_table(traffic, scheme, "all").views),
            "s",
            None,
            None,
        ),
        ("Whole sketch of 1M pairs", times[0.05], "s", 0.25, 0.1),
        ("The same, IPv6", best_time(partial(_file_of, ipv6)), "s", None, None),
        (
            "The same, IPv4 in the portable build",
            best_time(lambda: encode([rows], scheme, build="portable")),
            "s",
            None,
            None,
        ),
        ("ε = 0.01 against ε = 0.05", times[0.01] / times[0.05], "×", 1.5, None),
        ("ε = 0.01 against ε = 0.1", times[0.01] / times[0.1], "×", 1.5, 1.1),
        ("Ten times the pairs, time", encoding_seconds(tenfold, 0.05, runs=3) / times[0.05], "×", 13, 10),
        ("Ten times the pairs, memory", peak_memory(tenfold) / peak_memory(traffic), "×", 13, 10),
        (
            "A comparison with movers, slowest of the five changes",
            1000 * max(best_time(partial(compare, sketch, other, scheme)) for other in others),
            "ms",
            10,
            None,
        ),
        ("Ladder", ladder_bytes(sketch) / 1000, "KB", 220, None),
        ("Whole sketch, IPv4", len(sketch.to_bytes()) / 1000, "KB", 350, None),
        ("Whole sketch, half IPv6", len(_file_of(with_ipv6(rng, traffic, 0.5))) / 1000, "KB", 500, None),
        ("Whole sketch, all IPv6", len(_file_of(ipv6)) / 1000, "KB", 500, None),
        (
            "Whole sketch, IPv4, 1,000 times the bytes",
            len(Traffic(traffic.keys, 1000 * traffic.bytes).sketch(scheme).to_bytes(version=1)) / 1000,
            "KB",
            None,
            None,
        ),
        ("`flowmon --help`, wall time", best_time(show_help, 15, time.perf_counter), "s", 0.3, 0.1),
    ]
    print(f"{PAIRS:,} pairs with {sketch.total / 1e9:.1f} GB of traffic. Encoder: {BUILDS[-1]}.\n")
    print("| | Measured | Must | Aim |\n| --- | --- | --- | --- |")
    for what, value, unit, must, aim in results:
        bounds = (
            "" if bound is None else f"{bound}{'' if value <= bound else ' (missed)'}"
            for bound in (must, aim)
        )
        print(f"| {what} | {value:.3g} {unit} | {' | '.join(bounds)} |")
    raise SystemExit(any(must is not None and value > must for _, value, _, must, _ in results))


if __name__ == "__main__":
    main()
