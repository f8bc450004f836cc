"""The queue of points to work out, shared by every collector on the database.

A lease keeps two collectors from doing the same work. The ticket keeps the result right: a point is
stored only if no part changed its sides after it was claimed.
"""

import secrets
from collections.abc import Iterable, Mapping
from enum import Enum, auto
from typing import Any, NamedTuple

from sqlalchemy import Connection, Table, bindparam, delete, func, select, update

from flowmon.collector.store.database import Database, upsert
from flowmon.collector.store.schema import VIEW_KINDS, Kind, points, tasks

LEASE_SECONDS = 15
STALE_PERIODS = 3
STALE_GRACE_SECONDS = 10


class PointKey(NamedTuple):
    """One point of one series."""

    kind: int
    subject: int
    start: int
    seconds: int


class NoResult(Enum):
    """Why a point cannot be worked out, which decides the fate of the one that is stored."""

    SIDE_GONE = auto()  # it cannot be worked out again, so the stored point stays, marked incomplete
    NOT_COMPARABLE = auto()  # the stored point is deleted


Result = dict[str, Any] | NoResult


def _is_key(table: Table) -> list[Any]:
    return [table.c[name] == bindparam(f"key_{name}") for name in PointKey._fields]


def _bound(key: PointKey) -> dict[str, int]:
    return {f"key_{name}": value for name, value in key._asdict().items()}


_FREE = select(tasks).where(tasks.c.leased_until <= bindparam("now"))
_ORDER = tasks.c.rank, tasks.c.start.desc(), tasks.c.subject, tasks.c.kind
_NEXT = _FREE.order_by(*_ORDER).limit(bindparam("count"))
_CLAIM = _NEXT.with_for_update(skip_locked=True)
_LEASE = update(tasks).where(*_is_key(tasks))
_FINISH = delete(tasks).where(*_is_key(tasks), tasks.c.ticket == bindparam("ticket"))
_INSTEAD = {
    NoResult.SIDE_GONE: update(points).where(*_is_key(points)).values(complete=False),
    NoResult.NOT_COMPARABLE: delete(points).where(*_is_key(points)),
}


def view_points(task: PointKey) -> dict[str, PointKey]:
    """By view, the points that are worked out along with this one."""
    kinds = VIEW_KINDS if task.kind == Kind.PREVIOUS else {}
    return {view: task._replace(kind=kind) for view, kind in kinds.items()}


def is_stale(start: int, seconds: int, now: float) -> bool:
    """Whether a period is too old to stand for the present."""
    return now > start + seconds + STALE_PERIODS * seconds + STALE_GRACE_SECONDS


def queue(connection: Connection, keys: Iterable[PointKey], now: float) -> None:
    fresh = {"ticket": secrets.randbits(63), "leased_until": 0}
    # Everyone locks these rows in the same order, so nobody deadlocks.
    upsert(connection, tasks, [key._asdict() | fresh | {"rank": _rank(key, now)} for key in sorted(keys)])


def _rank(key: PointKey, now: float) -> int:
    """What alerts need comes first, then the history that people look at first."""
    if not is_stale(key.start, key.seconds, now):
        return 0
    return 1 if key.kind in (Kind.PREVIOUS, Kind.COMPARISON) else 2


def claim(database: Database, count: int, now: float) -> dict[PointKey, int]:
    """Leases the most urgent tasks, newest first. Returns each one's ticket."""
    with database.reading() as connection:  # an idle collector should not keep taking the write lock
        if not connection.execute(_NEXT, {"now": int(now), "count": 1}).first():
            return {}
    with database.writing() as connection:
        rows = connection.execute(_CLAIM, {"now": int(now), "count": count})
        tickets = {PointKey(row.kind, row.subject, row.start, row.seconds): row.ticket for row in rows}
        if tickets:
            lease = {"leased_until": int(now) + LEASE_SECONDS}
            connection.execute(_LEASE, [_bound(key) | lease for key in tickets])
    return tickets


def finish(
    connection: Connection, tickets: Mapping[PointKey, int], results: Mapping[PointKey, Result]
) -> None:
    """Stores each result whose ticket is unchanged. The others stay queued."""
    found = []
    for key in sorted(tickets):
        if not connection.execute(_FINISH, _bound(key) | {"ticket": tickets[key]}).rowcount:
            continue
        for point in (key, *view_points(key).values()):
            if isinstance(result := results.get(point), NoResult):
                connection.execute(_INSTEAD[result], _bound(point))
            elif result:
                found.append(point._asdict() | result)
    upsert(connection, points, found)


def backlog(connection: Connection) -> int:
    return connection.execute(select(func.count()).select_from(tasks)).scalar_one()
