"""Standing comparisons: the configured ones, tied to their series in the store."""

import hashlib
from dataclasses import dataclass

from sqlalchemy import Connection, exists, insert, select

from flowmon.collector.settings import CollectorSettings
from flowmon.collector.store import tasks
from flowmon.collector.store.schema import Kind, comparisons, periods, points, routers
from flowmon.collector.store.schema import tasks as queued


@dataclass(frozen=True, slots=True)
class StandingComparison:
    id: int
    name: str
    a: str  # ROUTERS, as configured
    b: str
    normalize: bool
    routers: frozenset[str]
    leader: str  # its points and events expire with this router's


def register(
    connection: Connection, settings: CollectorSettings, now: float
) -> dict[str, StandingComparison]:
    """Finds or starts each one's series, and queues the points that it lacks."""
    found = {}
    for name, configured in sorted(settings.comparisons.items()):
        a, b = sorted(settings.members(configured.a)), sorted(settings.members(configured.b))
        series = _series_id(connection, ",".join(a), ",".join(b), configured.normalize)
        _catch_up(connection, series, a[0], now)
        sides = ",".join(configured.a), ",".join(configured.b)
        found[name] = StandingComparison(series, name, *sides, configured.normalize, frozenset(a + b), a[0])
    return found


def definition(connection: Connection, series: int) -> tuple[list[str], list[str], bool]:
    """Each side's routers, and whether shapes are compared."""
    row = connection.execute(select(comparisons).filter_by(id=series)).one()
    return row.a.split(","), row.b.split(","), row.normalize


def led_by(connection: Connection, router: str) -> list[int]:
    """The series whose points expire with this router's: those whose side a starts with it."""
    rows = connection.execute(select(comparisons.c.id, comparisons.c.a))
    return [row.id for row in rows if row.a.partition(",")[0] == router]


def _series_id(connection: Connection, a: str, b: str, normalize: bool) -> int:
    digest = hashlib.sha256(f"{a} {b} {normalize:d}".encode()).digest()
    known = connection.scalar(select(comparisons.c.id).filter_by(digest=digest))
    row = {"digest": digest, "a": a, "b": b, "normalize": normalize}
    return int(known or connection.execute(insert(comparisons).returning(comparisons.c.id), row).scalar_one())


def _catch_up(connection: Connection, series: int, leader: str, now: float) -> None:
    """Covers the periods that arrived while the comparison was not configured."""
    query = select(periods.c.start, periods.c.seconds).join(routers).where(routers.c.name == leader)
    for table in (points, queued):
        same = table.c.start == periods.c.start, table.c.seconds == periods.c.seconds
        query = query.where(
            ~exists().where(table.c.kind == Kind.COMPARISON, table.c.subject == series, *same)
        )
    tasks.queue(
        connection, (tasks.PointKey(Kind.COMPARISON, series, *row) for row in connection.execute(query)), now
    )
