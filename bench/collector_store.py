"""What the collector's benchmarks share: a database of each kind, and history put straight into it."""

import signal
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bench.postgres import Postgres, find_programs
from bench.processes import Collector
from bench.traffic import Traffic, heavy_tailed, next_period
from flowmon.collector.jobs import rollups
from flowmon.collector.settings import Limits
from flowmon.collector.store import schemes, versions
from flowmon.collector.store.database import Database
from flowmon.collector.store.parts import NewPart, add_part
from flowmon.collector.store.receipts import digest
from flowmon.collector.store.rollups import SETTLE_SECONDS
from flowmon.coverage import Coverage
from flowmon.sketch import FlowTable, Period, Scheme, Sketch, fileformat
from flowmon.times import DAY

KINDS = ("sqlite", "postgresql")
SCHEME = Scheme.from_text("collector benchmarks")
_PARTS_AT_ONCE = 100


@contextmanager
def scratch_database(kind: str) -> Iterator[tuple[Path, str]]:
    """A scratch folder, and an empty database. PostgreSQL has its default settings."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that `timeout` leaves no server behind
    with TemporaryDirectory(prefix="flowmon-bench-") as folder:
        if kind == "sqlite":
            yield Path(folder), f"{folder}/flowmon.db"
        elif programs := find_programs():
            with Postgres(programs) as server:
                yield Path(folder), server.new_database()
        else:
            raise SystemExit("PostgreSQL is not installed; pass --database sqlite")


def family_of(collector: Collector) -> list[int]:
    """The collector's process, and those that it has started."""
    listed = Path(f"/proc/{collector.process.pid}/task").glob("*/children")
    return [collector.process.pid, *(int(pid) for file in listed for pid in file.read_text().split())]


def cpu_seconds(collector: Collector) -> float:
    threads = (file for pid in family_of(collector) for file in Path(f"/proc/{pid}/task").glob("*/schedstat"))
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def successive_sketches(count: int, pairs: int) -> list[Sketch]:
    rng = np.random.default_rng(0)
    traffic = heavy_tailed(rng, pairs)
    return [_with_views(traffic := next_period(rng, traffic)) for _ in range(count)]


def _with_views(traffic: Traffic) -> Sketch:
    """The other fields follow from the pair. All views but those of interfaces are full."""
    src, dst = traffic.src, traffic.dst
    table = FlowTable(SCHEME)
    table.add(
        src,
        dst,
        traffic.bytes,
        packets=traffic.bytes // 1000 + 1,
        proto=np.where(src % 5, 6, 17),
        src_port=32768 + src % 32768,
        dst_port=np.where(dst % 3, 443, dst % 5000),
        in_if=src % 40,
        out_if=dst % 40,
        src_as=(src >> 20) ** 2 // 4096 + 1,
        dst_as=(dst >> 20) ** 2 // 4096 + 1,
    )
    return table.sketch()


def as_part(sketch: Sketch, period: Period, version: int = fileformat.VERSION) -> bytes:
    return replace(sketch, period=period, coverage=Coverage(seconds=period.seconds)).to_bytes(version=version)


def fill(url: str, routers: list[str], history: Iterable[tuple[Period, Sketch]], *, roll_up: bool) -> None:
    """Gives each router these periods, and leaves the collector nothing to catch up on."""
    arrival = time.time() + (0 if roll_up else DAY)  # an hour is not rolled up before its last arrival
    with Database(url) as database:
        versions.prepare(database)
        with database.writing() as connection:
            schemes.add_scheme(connection, SCHEME, time.time())
            scheme_id = schemes.current_scheme(connection).id
        for period, sketch in history:
            body, coverage = as_part(sketch, period), Coverage(seconds=period.seconds)
            content = digest(body), sketch.total, coverage, scheme_id, sketch.coded, *fileformat.split(body)
            for first in range(0, len(routers), _PARTS_AT_ONCE):
                with database.writing() as connection:
                    for router in routers[first : first + _PARTS_AT_ONCE]:
                        add_part(connection, NewPart(router, *period, "history", *content), Limits(), arrival)
        while roll_up and any(rollups.work(database, arrival + SETTLE_SECONDS)):
            pass
