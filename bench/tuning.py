"""How period, prefix lengths and view set the ordinary drift of real traffic: `python -m bench.tuning`."""

import csv
import gzip
import statistics
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from bench import real_data
from bench.views import Trace
from flowmon import FlowTable, Scheme, Sketch, compare
from flowmon.sketch.views import compare_views

PREFIXES = (32, 128), (24, 48), (16, 32), (8, 16)
VIEWS = "src", "src_net", "src_as", "dst_as", "out_if", "service"
PERIODS = {"1 min": 60, "5 min": 300, "15 min": 900, "1 h": 3600}

Row = dict[str, str]


def read(name: str) -> list[Row]:
    with gzip.open(real_data.require(f"traffic/{name}"), "rt") as file:
        return list(csv.DictReader(file))


def table_of(rows: list[Row]) -> Sketch:
    table = FlowTable()
    table.add([row["src"] for row in rows], [row["dst"] for row in rows], [int(row["bytes"]) for row in rows])
    return table.sketch()


def median_ratios(steps: Iterable[tuple[Sketch, Sketch]]) -> str:
    """The median exact ratio under each pair of prefix lengths."""
    steps, schemes = list(steps), [Scheme.from_text("", 0.05, *prefixes) for prefixes in PREFIXES]
    medians = (statistics.median(compare(a, b, scheme, top=0).ratio for a, b in steps) for scheme in schemes)
    return " | ".join(f"{median:.2f}" for median in medians)


def print_views() -> None:
    """Between two random halves nothing changed, so any drift is noise."""
    trace = Trace()
    halves = np.array_split(np.random.default_rng(0).permutation(trace.rows), 2)
    tables = [trace.table(rows, Scheme.from_text("")) for rows in halves]
    a, b = (table.views(sampled=False) or {} for table in tables)
    results = [compare(tables[0].sketch(coded=False), tables[1].sketch(coded=False), top=0)]
    results += [compare_views(a[name], b[name], top=0) for name in VIEWS]
    print(f"\n| Ratio between two random halves of the backbone | Pairs | `{'` | `'.join(VIEWS)}` |")
    print("| --- " * (len(VIEWS) + 2) + "|")
    print(f"| Bytes | {' | '.join(f'{result.ratio:.2f}' for result in results)} |")


def main() -> None:
    real_data.require("traffic")
    print("| Ratio | " + " | ".join(f"/{ipv4} and /{ipv6}" for ipv4, ipv6 in PREFIXES) + " |")
    print("| --- " * 5 + "|")
    backbone = read("isp-sampled.csv.gz")
    half = len(backbone) // 2
    halves = table_of(backbone[:half]), table_of(backbone[half:])
    print(f"| Backbone, one half against the other | {median_ratios([halves])} |")
    office = read("office-day.csv.gz")
    for name, seconds in PERIODS.items():
        periods: defaultdict[int, list[Row]] = defaultdict(list)
        for row in office:
            periods[int(row["time"]) // seconds].append(row)
        tables = [table_of(periods[index]) for index in range(min(periods), max(periods) + 1)]
        steps = ((a, b) for a, b in pairwise(tables) if a.total or b.total)
        print(f"| Office, median between periods of {name} | {median_ratios(steps)} |")
    print_views()


if __name__ == "__main__":
    main()
