"""One period from many routers at once: how soon their drift is ready, and what it costs the collector.

By default each router has one earlier period. With --full-history it has every period that drift is measured
against: the twelve of the baseline, yesterday's and last week's. That takes 5 GB of disk for 1,000 routers.
"""

import argparse
import asyncio
import re
import time
from pathlib import Path

import aiohttp

from bench.collector_store import KINDS, as_part, fill, scratch_database, successive_sketches
from bench.processes import Collector
from flowmon.cli.collector import allow_many_connections
from flowmon.collector.store import tasks
from flowmon.collector.store.database import Database
from flowmon.sketch import Period
from flowmon.times import DAY, WEEK

SECONDS = 60
SCRAPE_SECONDS = 10  # as in deploy/prometheus/prometheus.yml
GIVE_UP_SECONDS = 600
COLUMNS = (
    "Database",
    "Routers",
    "Part",
    "Points",
    "All stored",
    "Drift ready (target 60 s)",
    "Collector CPU",
    "Peak memory (target 500 MB)",
    "Disk for a part",
    "Slowest scrape",
    "Overview",
)


def sample_value(metrics: str, sample: str) -> float:
    found = re.search(f"^{re.escape(sample)} (.+)$", metrics, re.MULTILINE)
    assert found, f"/metrics lacks {sample}"
    return float(found[1])


async def timed_get(session: aiohttp.ClientSession, path: str) -> tuple[str, float]:
    began = time.monotonic()
    async with session.get(path) as answer:
        return await answer.text(), time.monotonic() - began


async def keep_scraping(session: aiohttp.ClientSession, durations: list[float]) -> None:
    due = time.monotonic()
    while True:
        due += SCRAPE_SECONDS
        await asyncio.sleep(due - time.monotonic())
        durations.append((await timed_get(session, "/metrics"))[1])


async def drift_ready(url: str) -> None:
    """Asks the database: polling /metrics would load the collector more than Prometheus does."""
    async with asyncio.timeout(GIVE_UP_SECONDS):
        with Database(url) as database:
            while True:
                with database.reading() as connection:
                    if not tasks.backlog(connection):
                        return
                await asyncio.sleep(0.25)


async def measure(
    collector: Collector, url: str, names: list[str], start: int, body: bytes, series: int
) -> list[str]:
    # Every router has a connection of its own, and all call at the same moment, as agents do.
    connector = aiohttp.TCPConnector(limit=0, force_close=True)
    async with aiohttp.ClientSession(collector.url, connector=connector, raise_for_status=True) as session:

        async def upload(name: str) -> None:
            while True:
                path = f"/api/v1/routers/{name}/periods/{start}/parts/live"
                async with session.put(path, data=body, raise_for_status=False) as answer:
                    if answer.status != 429:
                        return answer.raise_for_status()
                await asyncio.sleep(float(answer.headers["Retry-After"]))

        before, _ = await timed_get(session, "/metrics")
        began, scrapes = time.monotonic(), list[float]()
        prometheus = asyncio.create_task(keep_scraping(session, scrapes))
        await asyncio.gather(*map(upload, names))
        stored = time.monotonic() - began
        await drift_ready(url)
        # Drift counts as ready only once a scrape has returned it.
        after, last_scrape = await timed_get(session, "/metrics")
        ready = time.monotonic() - began
        assert prometheus.cancel(), prometheus.exception()
        _, overview = await timed_get(session, "/api/v1/overview")
    for name in names[:: max(len(names) // 20, 1)]:
        assert collector.client.get("/api/v1/drift", {"router": name, "from": start})["points"][0]["l1"] > 0

    def increase(sample: str) -> float:
        return sample_value(after, sample) - sample_value(before, sample)

    points = increase('flowmon_collector_jobs_total{outcome="done",task="drift"}')
    assert points == series * len(names), f"{points} points were worked out"
    peak = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{collector.process.pid}/status").read_text())[0]
    return [
        f"{points:,.0f}",
        f"{stored:.1f} s",
        f"{ready:.1f} s",
        f"{increase('process_cpu_seconds_total'):.1f} s",
        f"{int(peak) * 1024 / 1e6:.0f} MB",
        f"{increase('flowmon_collector_database_bytes') / len(names) / 1e3:.0f} KB",
        f"{max([last_scrape, *scrapes]):.2f} s",
        f"{overview:.2f} s",
    ]


def run(kind: str, routers: int, full_history: bool) -> list[str]:
    lags = [WEEK, DAY, *range(12 * SECONDS, 0, -SECONDS)] if full_history else [SECONDS]
    *earlier, newest = successive_sketches(len(lags) + 1, 1_000_000)
    names = [f"router{number}" for number in range(routers)]
    # As far ahead as is allowed, so that the period is still the live one once its history is in.
    start = int(time.time()) // SECONDS * SECONDS + 4 * SECONDS
    history = zip((Period(start - lag, SECONDS) for lag in lags), earlier, strict=True)
    body = as_part(newest, Period(start, SECONDS))
    with scratch_database(kind) as (folder, url):
        fill(url, names, history, roll_up=False)
        with Collector(folder, "--database", url) as collector:
            figures = asyncio.run(measure(collector, url, names, start, body, 4 if full_history else 2))
    return [kind, f"{routers:,}", f"{len(body) / 1e3:.0f} KB", *figures]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--routers", type=int, default=1_000)
    parser.add_argument("--database", choices=KINDS, help="default: both")
    parser.add_argument("--full-history", action="store_true")
    options = parser.parse_args()
    allow_many_connections()
    print("|", " | ".join(COLUMNS), "|\n|" + " --- |" * len(COLUMNS))
    for kind in [options.database] if options.database else KINDS:
        print("|", " | ".join(run(kind, options.routers, options.full_history)), "|", flush=True)


if __name__ == "__main__":
    main()
