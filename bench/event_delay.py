"""How soon events are there when many routers upload at once, and what judging them costs the collector.

Each period is a random half of a backbone's records, with all views, and each router's detector has seen 30
of them. Every router uploads as the period ends, while drift is worked out, and every tenth has a flood.
"""

import argparse
import asyncio
import os
import time
from collections.abc import Iterator
from dataclasses import replace

import aiohttp
import numpy as np

from bench import real_data
from bench.collector_load import keep_scraping, upload
from bench.collector_store import KINDS, SCHEME, as_part, fill, scratch_database
from bench.processes import Collector
from flowmon import events
from flowmon.cli.collector import allow_many_connections
from flowmon.collector.jobs.events.judging import Judging
from flowmon.collector.metrics import Metrics
from flowmon.collector.settings import CollectorSettings
from flowmon.collector.state import open_state
from flowmon.collector.store import watches
from flowmon.collector.store.database import Database
from flowmon.flows.files import ReadOptions, read_records
from flowmon.flows.records import ALL_FIELDS
from flowmon.sketch import FlowTable, Period, Sketch

SECONDS = 60
LEARNED = 30
COLUMNS = (
    "Database",
    "Routers",
    "Part",
    "Detector",
    "CPU to judge a period",
    "All stored",
    "All events (target 15 s)",
)


def halves(count: int) -> Iterator[FlowTable]:
    path, rng = real_data.require("traffic/isp-fields.csv.gz"), np.random.default_rng(0)
    with path.open("rb") as stream:
        batches = list(read_records(stream, path.name, ReadOptions(fields=ALL_FIELDS), print))
    for _ in range(count):
        table = FlowTable(SCHEME)
        for half in (batch.select(rng.random(len(batch)) < 0.5) for batch in batches):
            table.add(half.src, half.dst, half.bytes, **half.fields())
        yield table


def flooded(table: FlowTable) -> Sketch:
    """With ten times the traffic added, from 100 reflectors."""
    size, count = table.sketch().total // 10, 100
    fields = {"packets": size // 480, "proto": 17, "src_port": 123, "dst_port": 40_000}
    fields |= {"in_if": 1, "out_if": 2, "src_as": 64500, "dst_as": 64501}
    sources = [f"203.0.113.{number}" for number in range(count)]
    table.add(
        sources, ["192.0.2.80"] * count, [size] * count, **{k: np.full(count, v) for k, v in fields.items()}
    )
    return table.sketch()


def learned(sketches: list[Sketch], until: int) -> bytes:
    detector = events.Detector("any")
    for start, sketch in zip(range(until - len(sketches) * SECONDS, until, SECONDS), sketches, strict=True):
        detector.observe(events.observation_of(start, SECONDS, views=sketch.views))
    assert not detector.open_events
    return detector.to_bytes()


def judging_cpu(url: str, names: list[str], state: bytes, start: int) -> float:
    """Gives each router this detector, and judges the stored period at `start` as a collector does."""
    with Database(url) as database:
        collector = open_state(CollectorSettings(database=url), database, time.time())
        watches.add_missing(database, [])
        with database.writing() as connection:
            for name in names:
                watch = watches.load(connection, name, watches.NO_SERIES, replay=False)
                assert watch and watches.save(connection, replace(watch, state=state, until=start))
        judging, judged, began = Judging(collector, Metrics(collector), time.time()), 0, sum(os.times()[:4])
        while done := judging.work(time.time())[0]:
            judged += done
        judging.close()  # its process's time, start included, counts once it has ended
        assert judged == len(names)
        return sum(os.times()[:4]) - began


async def one_period(url: str, bodies: dict[str, bytes], start: int, floods: set[str]) -> tuple[float, float]:
    """The seconds until all parts are stored, and until every flood is listed."""
    connector = aiohttp.TCPConnector(limit=0, force_close=True)
    async with aiohttp.ClientSession(url, connector=connector, raise_for_status=True) as session:
        began, prometheus = time.monotonic(), asyncio.create_task(keep_scraping(session))
        await asyncio.gather(*(upload(session, name, start, body) for name, body in bodies.items()))
        stored = time.monotonic() - began
        async with asyncio.timeout(300):
            while True:
                async with session.get("/api/v1/events", params={"limit": 1000}) as answer:
                    raised = [event["router"] for event in (await answer.json())["events"]]
                if len(raised) >= len(floods):
                    break
                await asyncio.sleep(0.25)
        assert sorted(raised) == sorted(floods) and prometheus.cancel()
        return stored, time.monotonic() - began


def run(kind: str, names: list[str], sketches: list[Sketch], flood: Sketch) -> list[str]:
    *history, previous, calm = sketches
    # As far ahead as is allowed, so that the period is still the live one once the store is filled.
    start = int(time.time()) // SECONDS * SECONDS + 4 * SECONDS
    state, period = learned(history, start - SECONDS), Period(start, SECONDS)
    floods, flood_body, calm_body = set(names[::-10]), as_part(flood, period), as_part(calm, period)
    bodies = {name: flood_body if name in floods else calm_body for name in names}
    with scratch_database(kind) as (folder, url):
        fill(url, names, [(Period(start - SECONDS, SECONDS), previous)], roll_up=False)
        cpu = judging_cpu(url, names, state, start - SECONDS)
        with Collector(folder, "--database", url) as collector:
            times = asyncio.run(one_period(collector.url, bodies, start, floods))
    sizes = (f"{len(body) / 1e3:.0f} KB" for body in (calm_body, state))
    return [
        kind,
        f"{len(names):,}",
        *sizes,
        f"{cpu / len(names) * 1e3:.1f} ms",
        *(f"{one:.1f} s" for one in times),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--routers", type=int, default=1_000)
    parser.add_argument("--database", choices=KINDS, help="default: both")
    options = parser.parse_args()
    allow_many_connections()
    tables = halves(LEARNED + 3)
    flood = flooded(next(tables))
    sketches = [table.sketch() for table in tables]
    names = [f"router{number}" for number in range(options.routers)]
    print("|", " | ".join(COLUMNS), "|\n|" + " --- |" * len(COLUMNS))
    for kind in [options.database] if options.database else KINDS:
        print("|", " | ".join(run(kind, names, sketches, flood)), "|", flush=True)


if __name__ == "__main__":
    main()
