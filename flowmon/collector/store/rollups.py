"""The hourly and daily sums: which hour is due, who is adding it up, and storing the result."""

from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, bindparam, exists, func, insert, select, update

from flowmon.collector.store.database import Database
from flowmon.collector.store.schema import AnyRow, Stage, hours, parts, rollups, routers
from flowmon.collector.store.sketches import SketchRef, add_sketch, delete_sketches, find_sketches
from flowmon.collector.store.views import store_views
from flowmon.times import DAY, HOUR

SETTLE_SECONDS = 5  # an hour is rolled up once it has had no upload for this long
LEASE_SECONDS = 60
RETRY_SECONDS = 600
_MARKS_AT_ONCE = 5_000
_NEXT = (
    select(hours.c.router_id, hours.c.start, routers.c.name)
    .join(routers)
    .where(hours.c.stage == Stage.OPEN, hours.c.touched <= bindparam("settled"))
    .where(routers.c.leased_until <= bindparam("now"))
    .order_by(hours.c.touched)
    .limit(1)
)


class NewSum(NamedTuple):
    seconds: int
    scheme_id: int
    coded: bool
    body: bytes  # the pairs
    views: dict[str, bytes]


def _due(now: float) -> tuple[ColumnElement[bool], ...]:
    return hours.c.stage == Stage.OPEN, hours.c.touched <= int(now) - SETTLE_SECONDS


def backlog(connection: Connection, now: float) -> int:
    return connection.execute(select(func.count()).where(*_due(now))).scalar_one()


def claim(database: Database, now: float) -> AnyRow | None:
    """The hour that has been due longest. Leases its whole router, since a day's hours share one sum."""
    free = routers.c.leased_until <= int(now)
    while True:
        with database.reading() as connection:
            hour = connection.execute(_NEXT, {"settled": int(now) - SETTLE_SECONDS, "now": int(now)}).first()
        if not hour:
            return None
        with database.writing() as connection:
            still_due = exists().where(*_is_hour(hour), *_due(now))
            lease = update(routers).where(routers.c.id == hour.router_id, free, still_due)
            if connection.execute(lease.values(leased_until=int(now) + LEASE_SECONDS)).rowcount:
                return hour


def release(connection: Connection, hour: AnyRow) -> bool:
    """Gives up the lease, and locks the router until the commit. False if the router is gone."""
    return bool(
        connection.execute(update(routers).filter_by(id=hour.router_id).values(leased_until=0)).rowcount
    )


def _is_hour(hour: AnyRow) -> tuple[ColumnElement[bool], ...]:
    return hours.c.router_id == hour.router_id, hours.c.start == hour.start


def _unrolled(hour: AnyRow) -> tuple[ColumnElement[bool], ...]:
    within = parts.c.start.between(hour.start, hour.start + HOUR - 1)
    return parts.c.router_id == hour.router_id, within, ~parts.c.rolled


def _rollup(hour: AnyRow, seconds: int) -> dict[str, int]:
    return {"router_id": hour.router_id, "seconds": seconds, "start": hour.start - hour.start % seconds}


def _matching(key: dict[str, int]) -> list[ColumnElement[bool]]:
    return [rollups.c[name] == value for name, value in key.items()]


def current_sums(connection: Connection, hour: AnyRow) -> dict[int, list[SketchRef]]:
    """The stored sums of the hour and of its day, by their length in seconds."""
    return {unit: find_sketches(connection, rollups, *_matching(_rollup(hour, unit))) for unit in (HOUR, DAY)}


def postpone(connection: Connection, hour: AnyRow, now: float) -> None:
    """Gives up the lease, and leaves the hour for another try."""
    release(connection, hour)
    connection.execute(update(hours).where(*_is_hour(hour)).values(touched=int(now) + RETRY_SECONDS))


def unrolled_parts(connection: Connection, hour: AnyRow) -> list[SketchRef]:
    """The hour's parts that no sum holds yet."""
    return find_sketches(connection, parts, *_unrolled(hour))


def replace_sums(connection: Connection, hour: AnyRow, fresh: list[SketchRef], sums: list[NewSum]) -> None:
    """Stores the new sums, and marks the `fresh` parts as counted in them."""
    for seconds, scheme_id, coded, body, views in sums:
        key = _rollup(hour, seconds) | {"scheme_id": scheme_id}
        delete_sketches(connection, rollups, *_matching(key))
        sketch_id = add_sketch(connection, scheme_id, coded, body)
        store_views(connection, sketch_id, views)
        connection.execute(insert(rollups), key | {"sketch_id": sketch_id})
    for first in range(0, len(fresh), _MARKS_AT_ONCE):
        counted = parts.c.sketch_id.in_([ref.sketch_id for ref in fresh[first : first + _MARKS_AT_ONCE]])
        connection.execute(update(parts).where(*_unrolled(hour), counted).values(rolled=True))
    # A part that came while we were adding keeps the hour open.
    done = *_is_hour(hour), hours.c.stage == Stage.OPEN, ~exists().where(*_unrolled(hour))
    connection.execute(update(hours).where(*done).values(stage=Stage.ROLLED))
