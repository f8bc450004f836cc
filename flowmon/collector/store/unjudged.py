"""Reads the periods that lie ahead of a watch, oldest first."""

from collections.abc import Sequence

from sqlalchemy import ColumnElement, Connection, Table, bindparam, exists, func, select

from flowmon.api.names import PUSHED_PREFIX
from flowmon.collector.store.schema import AnyRow, Kind, parts, periods, points, routers, tasks
from flowmon.coverage import Coverage
from flowmon.times import LAST_TIME


def _is_pushed(table: Table) -> ColumnElement[bool]:
    """Whether the router has nothing from an agent in a row's period."""
    own = parts.c.router_id == bindparam("router"), parts.c.start == table.c.start
    return (~exists().where(*own, ~parts.c.name.startswith(PUSHED_PREFIX))).label("pushed")


def _of_series(table: Table) -> tuple[ColumnElement[bool], ...]:
    own = table.c.kind == Kind.COMPARISON, table.c.subject == bindparam("series")
    return *own, table.c.start >= bindparam("start")


_PERIODS = (
    select(
        *periods.c["start", "seconds", "bytes", "parts", "coverage", "partly_expired"], _is_pushed(periods)
    )
    .where(periods.c.router_id == bindparam("router"), periods.c.start >= bindparam("start"))
    .order_by(periods.c.start, periods.c.seconds)
    .limit(bindparam("limit"))
)
_FIRST_QUEUED = select(func.min(tasks.c.start)).where(*_of_series(tasks))
_POINTS = (
    select(*points.c["start", "seconds", "l1", "ratio", "complete"], _is_pushed(points))
    .where(*_of_series(points), points.c.start < bindparam("end"))
    .order_by(points.c.start, points.c.seconds)
    .limit(bindparam("limit"))
)
_PARTS = select(periods.c.parts).filter_by(
    router_id=bindparam("router"), start=bindparam("start"), seconds=bindparam("seconds")
)


def periods_from(connection: Connection, router: int, start: int, limit: int) -> Sequence[AnyRow]:
    return connection.execute(_PERIODS, {"router": router, "start": start, "limit": limit}).all()


def points_from(
    connection: Connection, series: int, leader: int, start: int, limit: int
) -> tuple[Sequence[AnyRow], bool]:
    """A standing comparison's points up to the first that is still queued, and whether there is one."""
    where = {"series": series, "start": start}
    queued = connection.scalar(_FIRST_QUEUED, where)
    where |= {"router": leader, "end": LAST_TIME if queued is None else queued, "limit": limit}
    return connection.execute(_POINTS, where).all(), queued is not None


def coverages(connection: Connection, names: list[str], start: int, seconds: int) -> Sequence[Coverage]:
    """Of these routers, in one period."""
    query = select(periods.c.coverage).filter_by(start=start, seconds=seconds)
    return connection.scalars(query.join(routers).where(routers.c.name.in_(names))).all()


def has_one_part(connection: Connection, router: int, start: int, seconds: int) -> bool:
    return bool(connection.scalar(_PARTS, {"router": router, "start": start, "seconds": seconds}) == 1)
