"""Adds the parts of a finished hour to its hourly and its daily sum."""

import logging
from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, exists, func, insert, select, update

from flowmon.collector.store.database import Database, Unavailable
from flowmon.collector.store.schema import AnyRow, Stage, hours, parts, rollups, routers
from flowmon.collector.store.schemes import all_schemes
from flowmon.collector.store.sketches import Piece, add_sketch, delete_pieces, find_pieces, read_sketches
from flowmon.errors import FlowmonError
from flowmon.sketch import Sketch, merge
from flowmon.times import DAY, HOUR, format_time

log = logging.getLogger(__name__)

SETTLE_SECONDS = 5  # without an upload to the hour
LEASE_SECONDS = 60
RETRY_SECONDS = 600
_MARKS_AT_ONCE = 5_000


class _Sum(NamedTuple):
    seconds: int
    scheme_id: int
    coded: bool
    body: bytes


def _due(now: float) -> tuple[ColumnElement[bool], ...]:
    return hours.c.stage == Stage.OPEN, hours.c.touched <= int(now) - SETTLE_SECONDS


def backlog(connection: Connection, now: float) -> int:
    return connection.execute(select(func.count()).where(*_due(now))).scalar_one()


def work(database: Database, now: float) -> tuple[int, int]:
    """Rolls up one hour, if any is due. Returns how many were done, and how many failed."""
    if not (hour := _claim(database, now)):
        return 0, 0
    try:
        with database.reading() as connection:
            fresh = find_pieces(connection, parts, *_unrolled(hour))
            former = _sums(connection, hour)
            sums = list(_added_up(connection, fresh, former))
    except Unavailable:
        raise
    except FlowmonError as error:  # the hour stays open, so nothing of it is deleted
        log.error("cannot roll up %s@%s: %s", hour.name, format_time(hour.start), error)
        with database.writing() as connection:
            _release(connection, hour)
            connection.execute(update(hours).where(*_is_hour(hour)).values(touched=int(now) + RETRY_SECONDS))
        return 0, 1
    with database.writing() as connection:
        # If the lease ran out, another collector may have counted these parts meanwhile.
        if _release(connection, hour) and _sums(connection, hour) == former:
            _commit(connection, hour, fresh, sums)
    return 1, 0


def _claim(database: Database, now: float) -> AnyRow | None:
    """Leases the whole router, since the hours of a day share its sum."""
    free = routers.c.leased_until <= int(now)
    query = select(hours.c.router_id, hours.c.start, routers.c.name).join(routers).where(*_due(now), free)
    while True:
        with database.reading() as connection:
            hour = connection.execute(query.order_by(hours.c.touched).limit(1)).first()
        if not hour:
            return None
        with database.writing() as connection:
            still_due = exists().where(*_is_hour(hour), *_due(now))
            lease = update(routers).where(routers.c.id == hour.router_id, free, still_due)
            if connection.execute(lease.values(leased_until=int(now) + LEASE_SECONDS)).rowcount:
                return hour


def _release(connection: Connection, hour: AnyRow) -> bool:
    """This also locks the router. False if it is gone."""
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


def _sums(connection: Connection, hour: AnyRow) -> dict[int, list[Piece]]:
    return {unit: find_pieces(connection, rollups, *_matching(_rollup(hour, unit))) for unit in (HOUR, DAY)}


def _added_up(connection: Connection, fresh: list[Piece], former: dict[int, list[Piece]]) -> Iterator[_Sum]:
    for under in all_schemes(connection).values():
        if own := [piece for piece in fresh if piece.scheme_id == under.id]:
            gain = merge(read_sketches(connection, own, under), under.scheme)
            for unit, pieces in former.items():
                so_far = read_sketches(
                    connection, [piece for piece in pieces if piece.scheme_id == under.id], under
                )
                total = merge([*so_far, gain], under.scheme)
                body = total.to_bytes()
                Sketch.from_bytes(body)  # the parts will be deleted on the strength of it
                yield _Sum(unit, under.id, total.coded, body)


def _commit(connection: Connection, hour: AnyRow, fresh: list[Piece], sums: list[_Sum]) -> None:
    for seconds, scheme_id, coded, body in sums:
        key = _rollup(hour, seconds) | {"scheme_id": scheme_id}
        delete_pieces(connection, rollups, *_matching(key))
        connection.execute(
            insert(rollups), key | {"sketch_id": add_sketch(connection, scheme_id, coded, body)}
        )
    for first in range(0, len(fresh), _MARKS_AT_ONCE):
        counted = parts.c.sketch_id.in_([piece.sketch_id for piece in fresh[first : first + _MARKS_AT_ONCE]])
        connection.execute(update(parts).where(*_unrolled(hour), counted).values(rolled=True))
    # A part that came while we were adding keeps the hour open.
    done = *_is_hour(hour), hours.c.stage == Stage.OPEN, ~exists().where(*_unrolled(hour))
    connection.execute(update(hours).where(*done).values(stage=Stage.ROLLED))
