"""Deletes aged traffic in three steps: an hour's periods, then a day's hourly sums, then the day.

Age counts from an hour's end or from its last upload, whichever is later. Only an hour whose parts are all in
its committed sums is ever ROLLED, so nothing goes before its roll-up.
"""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Select,
    Table,
    bindparam,
    delete,
    exists,
    or_,
    select,
    update,
)

from flowmon.collector.store import comparisons, events
from flowmon.collector.store.receipts import receipt
from flowmon.collector.store.routers import Router, lock_router
from flowmon.collector.store.schema import (
    DRIFT_KINDS,
    VIEW_KINDS,
    AnyRow,
    Kind,
    Stage,
    hours,
    parts,
    periods,
    points,
    rollups,
    routers,
)
from flowmon.collector.store.sketches import delete_sketches
from flowmon.times import DAY, HOUR

_NEVER = 2**62  # every hour was last touched before this
_ANY_AGED = select(
    or_(
        *(
            exists().where(hours.c.stage == stage, hours.c.touched < bindparam(stage.name))
            for stage in (Stage.ROLLED, Stage.HOURLY, Stage.DAILY)
        )
    )
)


def any_aged(connection: Connection, cutoffs: Mapping[Stage, int]) -> bool:
    """A quick look. If it is false, `oldest_aged` finds nothing at any of these stages."""
    return bool(connection.scalar(_ANY_AGED, {stage.name: before for stage, before in cutoffs.items()}))


def oldest_aged(connection: Connection, stage: Stage, before: int) -> AnyRow | None:
    """The oldest hour that has stayed at this stage since `before`, and so is due for its next step."""
    return connection.execute(_due(stage, before)).first()


def expire(connection: Connection, hour: AnyRow, stage: Stage, before: int) -> None:
    """Takes the next step for an hour that `oldest_aged` found."""
    lock_router(connection, hour.name)
    # An upload, or another collector, may have changed the hour since it was found.
    if still_due := connection.execute(_due(stage, before).where(*_within(hours, hour, HOUR))).first():
        steps = {Stage.ROLLED: _expire_periods, Stage.HOURLY: _expire_hours, Stage.DAILY: _expire_day}
        steps[stage](connection, still_due)


def oldest_detail(connection: Connection, before: int) -> tuple[AnyRow, Stage] | None:
    """What goes first when room is short: the oldest periods, then hourly sums, then daily sums.

    Nothing after `before` goes, and no sum goes while older periods still wait for their roll-up.
    """
    oldest = _hours().where(hours.c.start + HOUR <= before).order_by(hours.c.start).limit(1)
    if hour := connection.execute(oldest.where(hours.c.stage == Stage.ROLLED)).first():
        return hour, Stage.ROLLED
    if connection.execute(oldest.where(hours.c.stage == Stage.OPEN)).first():
        return None
    for stage in (Stage.HOURLY, Stage.DAILY):
        ended = _aged_day(stage, _NEVER).where(hours.c.start < before - before % DAY)
        if hour := connection.execute(ended.order_by(None).order_by(hours.c.start)).first():
            return hour, stage
    return None


def expire_early(connection: Connection, hour: AnyRow, stage: Stage) -> None:
    """Takes the next step for an hour that `oldest_detail` found."""
    expire(connection, hour, stage, _NEVER)


def delete_oldest_day(connection: Connection, router: Router) -> bool:
    """Deletes all of a router's oldest day, whatever its age. False if the router has nothing left."""
    lock_router(connection, router.name)
    oldest = _hours().where(hours.c.router_id == router.id).order_by(hours.c.start).limit(1)
    if not (hour := connection.execute(oldest).first()):
        return False
    delete_sketches(connection, parts, *_within(parts, hour, DAY))
    connection.execute(delete(periods).where(*_within(periods, hour, DAY)))
    _expire_hours(connection, hour)
    _expire_day(connection, hour)
    return True


def _due(stage: Stage, before: int) -> Select[*tuple[Any, ...]]:
    return _aged(stage, before) if stage == Stage.ROLLED else _aged_day(stage, before)


def _hours() -> Select[*tuple[Any, ...]]:
    return select(hours.c.router_id, hours.c.start, hours.c.receipts, routers.c.name).join(routers)


def _aged(stage: Stage, before: int) -> Select[*tuple[Any, ...]]:
    return _hours().where(hours.c.stage == stage, hours.c.touched < before).order_by(hours.c.touched).limit(1)


def _aged_day(stage: Stage, before: int) -> Select[*tuple[Any, ...]]:
    """An hour of a day whose hours have all come this far."""
    other, day = hours.alias(), hours.c.start - hours.c.start % DAY
    younger = exists().where(
        other.c.router_id == hours.c.router_id,
        other.c.start.between(day, day + DAY - 1),
        (other.c.stage < stage) | (other.c.touched >= before),
    )
    return _aged(stage, before).where(day + DAY <= before, ~younger)


def _during(table: Table, hour: AnyRow, unit: int) -> ColumnElement[bool]:
    start = hour.start - hour.start % unit
    return table.c.start.between(start, start + unit - 1)


def _within(table: Table, hour: AnyRow, unit: int) -> tuple[ColumnElement[bool], ...]:
    """The router's rows in this hour, or in its day."""
    return table.c.router_id == hour.router_id, _during(table, hour, unit)


def _expire_periods(connection: Connection, hour: AnyRow) -> None:
    rows = connection.execute(
        select(parts.c.start, parts.c.name, parts.c.digest).where(*_within(parts, hour, HOUR))
    )
    receipts = (hour.receipts or b"") + b"".join(receipt(*row) for row in rows)
    delete_sketches(connection, parts, *_within(parts, hour, HOUR))
    connection.execute(delete(periods).where(*_within(periods, hour, HOUR)))
    connection.execute(
        update(hours).where(*_within(hours, hour, HOUR)).values(stage=Stage.HOURLY, receipts=receipts)
    )


def _expire_hours(connection: Connection, hour: AnyRow) -> None:
    delete_sketches(connection, rollups, rollups.c.seconds == HOUR, *_within(rollups, hour, DAY))
    for kinds, subjects in (
        ([*DRIFT_KINDS, *VIEW_KINDS.values()], [hour.router_id]),
        ([Kind.COMPARISON], comparisons.led_by(connection, hour.name)),
    ):
        series = points.c.kind.in_(kinds), points.c.subject.in_(subjects)
        connection.execute(delete(points).where(*series, _during(points, hour, DAY)))
    events.delete_day(connection, hour.router_id, hour.start - hour.start % DAY)
    connection.execute(
        update(hours).where(*_within(hours, hour, DAY)).values(stage=Stage.DAILY, sum_expired=True)
    )


def _expire_day(connection: Connection, hour: AnyRow) -> None:
    delete_sketches(connection, rollups, rollups.c.seconds == DAY, *_within(rollups, hour, DAY))
    connection.execute(delete(hours).where(*_within(hours, hour, DAY)))
    anything_left = exists().where(hours.c.router_id == hour.router_id)
    connection.execute(delete(routers).where(routers.c.id == hour.router_id, ~anything_left))
