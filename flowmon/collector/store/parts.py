"""Stores a part exactly once, and keeps the totals of its period and hour."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, func, insert, select, update

from flowmon.collector.refusals import Cause, Refusal
from flowmon.collector.settings import Limits
from flowmon.collector.store import receipts
from flowmon.collector.store.database import take_turns, upsert
from flowmon.collector.store.routers import Router, lock_router
from flowmon.collector.store.schema import AnyRow, Stage, hours, parts, periods, routers
from flowmon.collector.store.sketches import add_sketch
from flowmon.collector.store.views import store_views
from flowmon.coverage import Coverage
from flowmon.sketch import Period
from flowmon.times import HOUR, format_time

_HOUR = select(hours).filter_by(router_id=bindparam("router"), start=bindparam("start"))
_PERIOD = select(periods).filter_by(
    router_id=bindparam("router"), start=bindparam("start"), seconds=bindparam("seconds")
)
_OVERLAPPED = select(periods.c.start, periods.c.seconds, periods.c.complete).where(
    periods.c.router_id == bindparam("router"),
    periods.c.start >= bindparam("hour"),  # no period crosses an hour
    periods.c.start < bindparam("end"),
    periods.c.start + periods.c.seconds > bindparam("start"),
    periods.c.seconds != bindparam("seconds"),
)
_DIGEST = select(parts.c.digest).filter_by(
    router_id=bindparam("router"), start=bindparam("start"), name=bindparam("name")
)
_ADD_PART = insert(parts)
_SET_LATEST = update(routers).filter_by(id=bindparam("router"))


@dataclass(frozen=True, slots=True)
class NewPart:
    """An upload that has passed its checks."""

    router: str
    start: int
    seconds: int
    name: str
    digest: bytes
    total: int
    coverage: Coverage
    scheme_id: int
    coded: bool
    body: bytes  # the pairs
    views: Mapping[str, bytes] = field(default_factory=dict)


class AddedPart(NamedTuple):
    router: Router
    changed: list[Period]  # the part's own period, and those that it overlaps and so has made incomplete


def add_part(connection: Connection, part: NewPart, limits: Limits, now: float) -> AddedPart | None:
    """Returns None if the store has counted this part before."""
    router = lock_router(connection, part.router) or _add_router(connection, part, limits)
    hour = connection.execute(_HOUR, {"router": router.id, "start": part.start - part.start % HOUR}).first()
    key = {"router": router.id, "start": part.start, "seconds": part.seconds, "name": part.name}
    expired = receipts.expired_parts(hour.receipts if hour else None, part.start)
    known = connection.scalar(_DIGEST, key) or expired.get(receipts.digest(part.name.encode()))
    if known == part.digest:
        return None
    where = f"{part.router}@{format_time(part.start)}"
    if known:
        raise Refusal(Cause.CONFLICT, f"{where} already has a part {part.name}, with other content")
    before = connection.execute(_PERIOD, key).first()
    if len(expired) + (before.parts if before else 0) >= limits.parts_per_period:
        raise Refusal(
            Cause.TOO_MANY_PARTS,
            f"{where} already has {limits.parts_per_period:,} parts (limits.parts_per_period)",
        )

    sketch_id = add_sketch(connection, part.scheme_id, part.coded, part.body)
    store_views(connection, sketch_id, part.views)
    place = {"router_id": router.id, "start": part.start, "seconds": part.seconds}
    content = {"name": part.name, "digest": part.digest, "sketch_id": sketch_id, "rolled": False}
    connection.execute(_ADD_PART, place | content)
    period: dict[str, Any] = place | _totals(before, part) | {"partly_expired": bool(expired)}
    overlaps, overlapped = _mark_overlaps(connection, hour, part) if hour else (False, [])
    period["complete"] = not (expired or overlaps or period["coverage"].faults(part.seconds))
    upsert(connection, periods, [period])
    upsert(connection, hours, [_updated_hour(hour, before, period, part, len(overlapped), now)])
    if (part.start, -part.seconds) > (router.latest, -router.seconds):
        connection.execute(_SET_LATEST, {"router": router.id, "latest": part.start, "seconds": part.seconds})
    return AddedPart(router, [Period(part.start, part.seconds), *overlapped])


def counted_parts(connection: Connection, router: str, start: int, names: list[str]) -> list[str]:
    """Those of the names that the period has had, even if they have expired since."""
    key = {"router": connection.scalar(select(routers.c.id).filter_by(name=router)), "start": start}
    hour = connection.execute(_HOUR, key | {"start": start - start % HOUR}).first()
    expired = receipts.expired_parts(hour.receipts if hour else None, start)
    stored = set(connection.scalars(select(parts.c.name).filter_by(router_id=key["router"], start=start)))
    return [name for name in names if name in stored or receipts.digest(name.encode()) in expired]


def _mark_overlaps(connection: Connection, hour: AnyRow, part: NewPart) -> tuple[bool, list[Period]]:
    """Whether the part overlaps periods of another length, and which of them were complete until now.

    It is not refused: an agent that restarts with another length overlaps once, and must lose nothing.
    """
    where = {"router": hour.router_id, "hour": hour.start, "start": part.start, "seconds": part.seconds}
    rows = connection.execute(_OVERLAPPED, where | {"end": part.start + part.seconds}).all()
    overlapped = [Period(row.start, row.seconds) for row in rows if row.complete]
    for start, seconds in overlapped:
        own = update(periods).filter_by(router_id=hour.router_id, start=start, seconds=seconds)
        connection.execute(own.values(complete=False))
    # Of the hour's expired periods only the mean length is known, so any other length counts as an overlap.
    unlike_the_expired = hour.receipts is not None and hour.seconds != hour.periods * part.seconds
    return bool(rows) or unlike_the_expired, overlapped


def _add_router(connection: Connection, part: NewPart, limits: Limits) -> Router:
    take_turns(connection)
    if added_meanwhile := lock_router(connection, part.router):
        return added_meanwhile
    if connection.execute(select(func.count()).select_from(routers)).scalar_one() >= limits.routers:
        raise Refusal(
            Cause.TOO_MANY_ROUTERS,
            f"no room for {part.router}: the store holds {limits.routers:,} routers (limits.routers)",
        )
    row = {"name": part.router, "latest": part.start, "seconds": part.seconds, "leased_until": 0}
    router_id = connection.execute(insert(routers).returning(routers.c.id), row).scalar_one()
    return Router(router_id, part.router, part.start, part.seconds)


def _totals(row: AnyRow | None, part: NewPart) -> dict[str, Any]:
    """The totals of a period or an hour, with the part added."""
    if row is None:
        return {"bytes": part.total, "parts": 1, "coverage": part.coverage}
    return {"bytes": row.bytes + part.total, "parts": row.parts + 1, "coverage": row.coverage + part.coverage}


def _updated_hour(
    hour: AnyRow | None,
    before: AnyRow | None,
    period: dict[str, Any],
    part: NewPart,
    overlapped: int,
    now: float,
) -> dict[str, Any]:
    """The hour's row once `part` has turned the period `before` into `period`, and overlapped some others."""
    start = part.start - part.start % HOUR
    seconds, count, incomplete = (hour.seconds, hour.periods, hour.incomplete) if hour else (0, 0, 0)
    if period["partly_expired"]:  # the hour has counted this period already, perhaps as complete
        incomplete += before is None
    else:
        incomplete += not period["complete"]
        if before:
            incomplete -= not before.complete
        else:
            seconds, count = seconds + part.seconds, count + 1
    return _totals(hour, part) | {
        "router_id": period["router_id"],
        "start": start,
        "seconds": seconds,
        "periods": count,
        "incomplete": min(incomplete + overlapped, count),
        "stage": Stage.OPEN,
        "touched": max(start + HOUR, int(now)),
        "sum_expired": bool(hour and hour.sum_expired),
    }
