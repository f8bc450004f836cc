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
from bench.traffic import heavy_tailed, next_period
from flowmon.collector.jobs import rollups
from flowmon.collector.settings import Limits
from flowmon.collector.store import schemes, versions
from flowmon.collector.store.database import Database
from flowmon.collector.store.parts import NewPart, add_part
from flowmon.collector.store.receipts import digest
from flowmon.collector.store.rollups import SETTLE_SECONDS
from flowmon.coverage import Coverage
from flowmon.sketch import Period, Scheme, Sketch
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


def successive_sketches(count: int, pairs: int) -> list[Sketch]:
    rng = np.random.default_rng(0)
    traffic = heavy_tailed(rng, pairs)
    return [(traffic := next_period(rng, traffic)).sketch(SCHEME) for _ in range(count)]


def as_part(sketch: Sketch, period: Period) -> bytes:
    return replace(sketch, period=period, coverage=Coverage(seconds=period.seconds)).to_bytes()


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
            content = digest(body), sketch.total, coverage, scheme_id, sketch.coded, body
            for first in range(0, len(routers), _PARTS_AT_ONCE):
                with database.writing() as connection:
                    for router in routers[first : first + _PARTS_AT_ONCE]:
                        add_part(connection, NewPart(router, *period, "history", *content), Limits(), arrival)
        while roll_up and any(rollups.work(database, arrival + SETTLE_SECONDS)):
            pass
