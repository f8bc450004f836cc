"""How many small periods `flowmon events` takes in a second of CPU, and whether its memory grows."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

TARGET = 2000  # periods a second, start-up included
MOST_GROWTH = 1.1  # of the peak of memory, for four times the periods
DESTINATIONS = 20
START = 1_700_000_040


def write(path: Path, periods: int) -> None:
    """One source, and one record a minute for each destination."""
    rng = np.random.default_rng(1)
    usual = rng.lognormal(19, 1, DESTINATIONS)
    with path.open("w") as file:
        file.write("time,src,dst,bytes\n")
        for period in range(periods):
            sizes = (usual * rng.lognormal(0, 0.2, DESTINATIONS)).astype(int).tolist()
            file.writelines(
                f"{START + 60 * period},10.0.0.1,10.{n}.0.2,{size}\n" for n, size in enumerate(sizes)
            )


def run(path: Path) -> tuple[float, float]:
    """The command's CPU seconds, and its peak of memory in MB."""
    command = [sys.executable, "-m", "flowmon", "events", str(path), "--json"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit("flowmon events failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--periods", type=int, default=40_000, help="in the shorter of the two runs")
    fewer = parser.parse_args().periods
    rates, peaks = [], []
    with tempfile.TemporaryDirectory() as folder:
        for periods in fewer, 4 * fewer:
            write(path := Path(folder, "flows.csv"), periods)
            seconds, peak = run(path)
            print(f"{periods:,} periods: {periods / seconds:,.0f} a second, {peak:.0f} MB at the peak")
            rates.append(periods / seconds)
            peaks.append(peak)
    raise SystemExit(
        0 if min(rates) >= TARGET and peaks[1] <= MOST_GROWTH * peaks[0] else "A target is missed."
    )


if __name__ == "__main__":
    main()
