"""A minute of many routers at once: what it costs the collector, beside the first release in the same run.

Each router has every period that drift is measured against, and enough for events to be judged. One minute
warms the collector up, and the next is measured: every router uploads as its period ends, and /metrics is
scraped as Prometheus would. With --release the first release runs too, on the same traffic as its own
agents would send it. 1,000 routers take 15 GB of disk.
"""

import argparse
import asyncio
import re
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import aiohttp

from bench.collector_store import (
    KINDS,
    SCHEME,
    as_part,
    cpu_seconds,
    family_of,
    fill,
    scratch_database,
    successive_sketches,
)
from bench.processes import FLOWMON, Collector
from flowmon.cli.collector import allow_many_connections
from flowmon.sketch import Period, Sketch
from flowmon.times import DAY, WEEK

SECONDS = 60
SCRAPE_SECONDS = 10  # as in deploy/prometheus/prometheus.yml
LAGS = [WEEK, DAY, *range(23 * SECONDS, SECONDS, -SECONDS)]  # of the history, before the measured period
PAIRS = {"coded": 1_000_000, "table": 70_000}  # the second is about the most that stays exact
COLUMNS = ("Database", "Parts", "Collector", "Part", "All stored", "Drift ready", "CPU", "Ratio", "Memory")

# `fill`, for the first release's own modules.
_RELEASE_FILL = """
import sys, time
from pathlib import Path
from flowmon import Scheme, Sketch
from flowmon.collector.settings import Limits
from flowmon.collector.store import database, parts, schemes, versions
url, seed, routers, *files = sys.argv[1:]
with database.Database(url) as store:
    versions.prepare(store)
    with store.writing() as connection:
        schemes.add_scheme(connection, Scheme(bytes.fromhex(seed)), time.time())
    for body in (Path(file).read_bytes() for file in files):
        one = Sketch.from_bytes(body)
        with store.writing() as connection:
            for router in routers.split(","):
                content = bytes(8), one.total, one.coverage, 1, True, body
                part = parts.Part(router, *one.period, "history", *content)
                parts.add_part(connection, part, Limits(), time.time() + 86400)
"""


@dataclass
class Minute:
    stored: float  # seconds from the period's end
    ready: float
    cpu: float


def sample_value(metrics: str, sample: str) -> float:
    found = re.search(f"^{re.escape(sample)} (.+)$", metrics, re.MULTILINE)
    assert found, f"/metrics lacks {sample}"
    return float(found[1])


async def upload(session: aiohttp.ClientSession, name: str, start: int, body: bytes) -> None:
    while True:
        path = f"/api/v1/routers/{name}/periods/{start}/parts/live"
        async with session.put(path, data=body, raise_for_status=False) as answer:
            if answer.status != 429:
                return answer.raise_for_status()
        await asyncio.sleep(float(answer.headers["Retry-After"]))


async def scrape(session: aiohttp.ClientSession) -> str:
    async with session.get("/metrics") as answer:
        return await answer.text()


async def keep_scraping(session: aiohttp.ClientSession) -> None:
    while True:
        await asyncio.gather(scrape(session), asyncio.sleep(SCRAPE_SECONDS))


async def drift_ready(session: aiohttp.ClientSession, names: list[str], start: int) -> None:
    """Asks for one router at a time: polling /metrics would load the collector more than Prometheus does."""
    for name in names[:: -max(len(names) // 10, 1)]:
        query = {"router": name, "from": str(start), "against": "baseline"}
        while True:
            async with session.get("/api/v1/drift", params=query) as answer:
                if points := (await answer.json())["points"]:
                    assert points[0]["l1"] > 0 and points[0]["mean_of"] == 12, points
                    break
            await asyncio.sleep(0.5)


async def one_minute(collector: Collector, names: list[str], start: int, body: bytes, points: int) -> Minute:
    """Lasts longer if the collector needs longer."""
    await asyncio.sleep(start + SECONDS - time.time())
    # Every router has a connection of its own, and all call at the same moment, as agents do.
    connector = aiohttp.TCPConnector(limit=0, force_close=True)
    async with aiohttp.ClientSession(collector.url, connector=connector, raise_for_status=True) as session:
        began, cpu = time.monotonic(), cpu_seconds(collector)
        prometheus = asyncio.create_task(keep_scraping(session))
        await asyncio.gather(*(upload(session, name, start, body) for name in names))
        stored = time.monotonic() - began
        await drift_ready(session, names, start)
        ready = time.monotonic() - began
        await asyncio.sleep(began + SECONDS - 1 - time.monotonic())
        assert prometheus.cancel(), prometheus.exception()
        while any(
            map(float, re.findall(r"(?m)^flowmon_collector_backlog\S* (.+)$", last := await scrape(session)))
        ):
            await asyncio.sleep(SCRAPE_SECONDS)
        cpu = cpu_seconds(collector) - cpu
    # More if the machine was so busy that a lease ran out. That work counts too.
    done = sample_value(last, 'flowmon_collector_jobs_total{outcome="done",task="drift"}')
    assert done >= points * len(names), f"{done} points were worked out"
    return Minute(stored, ready, cpu)


def release_part(sketch: Sketch, period: Period) -> bytes:
    """The first release codes any traffic of more than 20,000 pairs."""
    return as_part(sketch.without_views().under(SCHEME, coded=True), period, version=1)


def run(kind: str, names: list[str], sketches: list[Sketch], release: Path | None) -> tuple[list[str], float]:
    *earlier, warm_up, newest = sketches
    # Filling must be over when the period that warms up ends.
    start = int(time.time() + 20 + 0.3 * len(names)) // SECONDS * SECONDS + SECONDS
    history = list(zip((Period(start - lag, SECONDS) for lag in LAGS), earlier, strict=True))
    part_of = release_part if release else as_part
    with scratch_database(kind) as (folder, url):
        if release:
            files = [folder / f"{period.start}.sketch" for period, _ in history]
            for file, (period, sketch) in zip(files, history, strict=True):
                file.write_bytes(release_part(sketch, period))
            fill_flags = url, SCHEME.seed.hex(), ",".join(names)
            subprocess.run([release, "-I", "-c", _RELEASE_FILL, *fill_flags, *files], check=True)
        else:
            fill(url, names, history, roll_up=False)
        program = (str(release), "-I", "-m", "flowmon") if release else FLOWMON
        with Collector(folder, "--database", url, program=program) as collector:
            before = Period(start - SECONDS, SECONDS)
            asyncio.run(one_minute(collector, names, before.start, part_of(warm_up, before), points=2))
            body = part_of(newest, Period(start, SECONDS))
            minute = asyncio.run(one_minute(collector, names, start, body, points=2 + 4))
            status = "".join(Path(f"/proc/{pid}/status").read_text() for pid in family_of(collector))
    peak = 1024 * sum(map(int, re.findall(r"VmHWM:\s*(\d+)", status)))
    times = (f"{seconds:.1f} s" for seconds in (minute.stored, minute.ready, minute.cpu))
    return [f"{len(body) / 1e3:.0f} KB", *times, f"{peak / 1e6:.0f} MB"], minute.cpu


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--routers", type=int, default=1_000)
    parser.add_argument("--database", choices=KINDS, help="default: both")
    parser.add_argument("--parts", choices=PAIRS, help="default: both")
    parser.add_argument("--release", type=Path, metavar="PYTHON", help="one that has 4e1e295 installed")
    parser.add_argument("--together", action="store_true", help="run both at once: fairer on a busy machine")
    options = parser.parse_args()
    allow_many_connections()
    names = [f"router{number}" for number in range(options.routers)]
    print("|", " | ".join(COLUMNS), "|\n|" + " --- |" * len(COLUMNS))
    for form in [options.parts] if options.parts else PAIRS:
        sketches = successive_sketches(len(LAGS) + 2, PAIRS[form])
        assert all(sketch.coded == (form == "coded") for sketch in sketches)
        for kind in [options.database] if options.database else KINDS:
            releases = [options.release, None] if options.release else [None]
            with ProcessPoolExecutor(2 if options.together else 1) as pool:
                results = list(pool.map(partial(run, kind, names, sketches), releases))
            for release, ((*figures, memory), cpu) in zip(releases, results, strict=True):
                label = "first release" if release else "this one"
                ratio = f"{cpu / results[0][1]:.2f}" if options.release else ""
                print("|", " | ".join([kind, form, label, *figures, ratio, memory]), "|", flush=True)


if __name__ == "__main__":
    main()
