"""Watches: how far each router and standing comparison has been judged, and its detector's state.

Any collector may take a watch's next turn. The lease keeps two from doing the same work, and the ticket
keeps the result right: a turn's state and events are stored together, and only by the last to claim it.
"""

import secrets
from collections.abc import Collection
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Select,
    and_,
    bindparam,
    delete,
    exists,
    func,
    insert,
    select,
    tuple_,
    update,
)

from flowmon.collector.store.comparisons import StandingComparison
from flowmon.collector.store.database import Database, take_turns, upsert
from flowmon.collector.store.event_tables import detectors, watches
from flowmon.collector.store.schema import Kind, points, routers

LEASE_SECONDS = 10
NO_SERIES = 0  # the watch is of a router


@dataclass(slots=True)
class Watch:
    """A row of `watches`, with its detector's state. event_tables.py explains each field."""

    subject: str
    series: int
    replay: bool
    router_id: int
    since: int | None = None
    until: int = 0
    seconds: int = 0
    parts: int = 0
    live: bool = False
    overdue_at: int | None = None
    awaited: int | None = None
    waiting_since: int | None = None
    late_from: int | None = None
    late_until: int | None = None
    not_before: float = 0
    ticket: int = 0
    state: bytes | None = None


_Series = tuple[tuple[str, int], ...]  # the name and id of each standing comparison

_FIELDS = [field.name for field in fields(Watch) if field.name != "state"]
_KEY = ("subject", "series", "replay")
_IS_KEY = [watches.c[name] == bindparam(f"key_{name}") for name in _KEY]
_IS_HELD = [*_IS_KEY, watches.c.ticket == bindparam("key_ticket")]
_ONE = (
    select(watches, detectors.c.state)
    .outerjoin(detectors, and_(*(detectors.c[name] == watches.c[name] for name in _KEY)))
    .where(*_IS_KEY)
    .execution_options(blobs=True)
)
_LEASE = update(watches).where(*_IS_KEY)
_SAVE = update(watches).where(*_IS_HELD)
_UNWATCHED = select(routers.c.id, routers.c.name).where(
    ~exists().where(watches.c.subject == routers.c.name, watches.c.series == NO_SERIES, ~watches.c.replay)
)


def _key(watch: Watch) -> dict[str, Any]:
    return {f"key_{name}": getattr(watch, name) for name in (*_KEY, "ticket")}


def _row(watch: Watch) -> dict[str, Any]:
    return {name: getattr(watch, name) for name in _FIELDS}


def add_missing(database: Database, standing: Collection[StandingComparison]) -> None:
    """Starts a watch for each router and standing comparison that has none."""
    with database.reading() as connection:
        if not _missing(connection, standing):
            return
    with database.writing() as connection:
        take_turns(connection)
        if missing := _missing(connection, standing):
            connection.execute(insert(watches), [_row(watch) for watch in missing])


def _missing(connection: Connection, standing: Collection[StandingComparison]) -> list[Watch]:
    missing = [Watch(row.name, NO_SERIES, False, row.id) for row in connection.execute(_UNWATCHED)]
    if standing:
        query = select(watches.c.subject, watches.c.series).where(watches.c.series != NO_SERIES)
        watched = {tuple(row) for row in connection.execute(query.where(~watches.c.replay))}
        for one in standing:
            if (one.name, one.id) not in watched:
                leader = connection.scalar(select(routers.c.id).filter_by(name=one.leader))
                missing += [Watch(one.name, one.id, False, leader)] if leader else []
    return missing


def claim(
    database: Database, standing: Collection[StandingComparison], count: int, now: float, overdue: bool
) -> list[Watch]:
    """Leases watches that have something to judge: live ones first, and a replay only if there is no other.

    With `overdue`, a watch whose next period is late has something to judge too.
    """
    due = _due(tuple((one.name, one.id) for one in standing), overdue)
    times = {"now": now, "second": int(now)}
    with database.reading() as connection:  # an idle collector should not keep taking the write lock
        if not connection.execute(due, times | {"count": 1}).first():
            return []
    with database.writing() as connection:
        rows = connection.execute(
            due.with_for_update(skip_locked=True, of=watches), times | {"count": count}
        ).all()
        rows = [row for row in rows if not row.replay] or rows[:1]
        ticket = secrets.randbits(63)
        claimed = [Watch(row.subject, row.series, row.replay, 0, ticket=ticket) for row in rows]
        if claimed:
            lease = {"ticket": ticket, "not_before": now + LEASE_SECONDS}
            connection.execute(_LEASE, [_key(watch) | lease for watch in claimed])
    return claimed


@lru_cache(maxsize=4)  # it is asked every second, and building it takes longer than running it
def _due(standing: _Series, overdue: bool) -> Select[*tuple[Any, ...]]:
    has_work = _has_new_period(standing) | watches.c.replay
    if overdue:
        has_work |= watches.c.overdue_at <= bindparam("second")
    return (
        select(*watches.c[_KEY])
        .join_from(watches, routers)
        .where(watches.c.not_before <= bindparam("now"), has_work)
        .order_by(watches.c.replay, watches.c.live.desc(), watches.c.not_before)
        .limit(bindparam("count"))
    )


def _has_new_period(standing: _Series) -> ColumnElement[bool]:
    of_router = (watches.c.series == NO_SERIES) & (routers.c.latest >= watches.c.until)
    if not standing:
        return of_router
    configured = tuple_(watches.c.subject, watches.c.series).in_(standing)
    own = points.c.kind == Kind.COMPARISON, points.c.subject == watches.c.series
    return of_router | (configured & exists().where(*own, points.c.start >= watches.c.until))


def load(connection: Connection, subject: str, series: int, replay: bool) -> Watch | None:
    row = connection.execute(
        _ONE, {"key_subject": subject, "key_series": series, "key_replay": replay}
    ).first()
    return Watch(**row._asdict()) if row else None


def save(connection: Connection, watch: Watch) -> bool:
    """False, and nothing is changed, if the watch has been claimed or restarted since it was read."""
    changes = {name: value for name, value in _row(watch).items() if name not in (*_KEY, "router_id")}
    changes["ticket"] = secrets.randbits(63)
    if not connection.execute(_SAVE, _key(watch) | changes).rowcount:
        return False
    if watch.state:
        row = {name: getattr(watch, name) for name in (*_KEY, "router_id", "state")}
        upsert(connection, detectors, [row])
    return True


def holds(connection: Connection, watch: Watch) -> bool:
    """Whether the watch is as it was read. It then stays so until the transaction ends."""
    return (
        connection.execute(select(watches.c.ticket).where(*_IS_HELD).with_for_update(), _key(watch)).first()
        is not None
    )


def release(connection: Connection, watch: Watch, not_before: float) -> None:
    """Ends the lease of a watch whose turn was not taken."""
    connection.execute(_SAVE, _key(watch) | {"not_before": not_before})


def remove(connection: Connection, watch: Watch) -> None:
    connection.execute(delete(watches).where(*_IS_KEY), _key(watch))
    _forget_state(connection, watch)


def _forget_state(connection: Connection, watch: Watch) -> None:
    connection.execute(delete(detectors).filter_by(**{name: getattr(watch, name) for name in _KEY}))


def request_replay(
    connection: Connection, subject: str, series: int, start: int, seconds: int, not_before: float
) -> None:
    """If the watch has passed this period, starts its replay anew, with the period in its range."""
    columns = select(*watches.c["replay", "router_id", "until", "late_from", "late_until"])
    rows = {row.replay: row for row in connection.execute(columns.filter_by(subject=subject, series=series))}
    if False not in rows or start >= rows[False].until:
        return
    first, last = start, start + seconds
    if begun := rows.get(True):
        first, last = min(first, begun.late_from), max(last, begun.late_until)
    replay = Watch(subject, series, True, rows[False].router_id, seconds=seconds, not_before=not_before)
    replay.late_from, replay.late_until, replay.ticket = first, last, secrets.randbits(63)
    upsert(connection, watches, [_row(replay)])
    _forget_state(connection, replay)


def backlog(connection: Connection) -> int:
    """Routers with periods that wait to be judged, and replays."""
    query = select(func.count()).select_from(watches.join(routers))
    return connection.execute(query.where(_has_new_period(()) | watches.c.replay)).scalar_one()
