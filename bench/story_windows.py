"""Whether windows name each fault first, through `flowmon push` and a real collector.

The traffic is what `signal/story.py` writes: four hours of a backbone router, with five faults in it.
Every answer's figures must also agree with each other.
"""

import argparse
import runpy
import subprocess
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bench import real_data
from bench.processes import FLOWMON, Collector

MEASURES = {"scan": "records", "syn flood": "packets"}  # these add next to no bytes
MINUTES = (1, 6, 10)


def disagreements(found: dict[str, Any]) -> Iterator[str]:
    """Each figure is rounded by itself, so a sum may be out by one or two."""
    gained, lost, groups = found["gained"], found["lost"], found.get("groups", [])
    if abs(gained - lost - found["bytes_b"] + found["bytes_a"]) > 2:
        yield "gained less lost is not the change in the total"
    for one in (found, *groups):
        if abs(one["gained"] + one["lost"] - one["l1"]) > 2 or not one["low"] <= one["l1"] <= one["high"]:
            yield f"the figures of {one.get('group', 'the whole')} do not add up"
    if sum(one["gained"] for one in groups) > gained or sum(one["lost"] for one in groups) > lost:
        yield "the groups have more than the whole"
    if not all(-lost <= mover["delta"] <= gained for mover in found["movers"]):
        yield "a mover has more than the whole"


def faults_in_answers(collector: Collector, fault: dict[str, Any], minutes: int) -> Iterator[str]:
    start, length = fault["start"], 60 * minutes
    sides = {"a": f"edge@{start - length}..{start}", "b": f"edge@{start}..{start + length}"}
    measure = MEASURES.get(fault["fault"], "bytes")
    for view in dict(fault["names"]):
        keys = {key for name, key in fault["names"] if name == view}
        found = collector.client.get("/api/v1/diff", sides | {"view": view, "measure": measure})
        first = [mover["key"] for mover in found["movers"][: len(keys)]]
        print(f"| {fault['fault']} | {minutes} | {view} in {measure} | {', '.join(first)} |", flush=True)
        if set(first) != keys:
            yield f"{view} does not name {', '.join(keys)} first"
        yield from disagreements(found)
    for group in ("src", "dst/24"):
        yield from disagreements(collector.client.get("/api/v1/diff", sides | {"group": group}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    story = runpy.run_path(str(real_data.require("signal/story.py")))
    with TemporaryDirectory(prefix="flowmon-bench-") as folder, Collector(Path(folder)) as collector:
        traffic = f"{folder}/story.csv"
        faults = story["write"](real_data.require("traffic/isp-router.csv.gz"), traffic, seed)
        push = "push", traffic, "--router", "edge", "--collector", collector.url
        subprocess.run([*FLOWMON, *push], check=True, stdout=subprocess.DEVNULL)
        print("| Fault | Minutes a side | View | Named first |\n| --- | --- | --- | --- |")
        wrong = [
            f"{fault['fault']}, {minutes} minutes: {what}"
            for fault in faults
            for minutes in MINUTES
            for what in faults_in_answers(collector, fault, minutes)
        ]
    if wrong:
        raise SystemExit("\n".join(wrong))
    print("Every fault is named first, and the figures agree.")


if __name__ == "__main__":
    main()
