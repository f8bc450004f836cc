"""Notifications that wait for delivery: one row for each event and receiver, until the end is delivered.

The row is written in the transaction that stores the event, so none is lost or queued twice.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, delete, func, insert, select, update

from flowmon.api.events import Event
from flowmon.collector.store.database import Database
from flowmon.collector.store.event_tables import events, outbox
from flowmon.collector.store.events import event_of

LEASE_SECONDS = 15  # longer than a request may take

_HAS_NEWS = ~outbox.c.start_delivered | events.c.end.is_not(None)


class Letter(NamedTuple):
    event: Event
    first_kind: str
    start_delivered: bool
    failures: int

    @property
    def tells_end(self) -> bool:
        return self.start_delivered and self.event.end is not None


def queue(connection: Connection, event: Event, receivers: Iterable[str], now: float) -> None:
    row = {"event_id": event.id, "first_kind": event.kind, "start_delivered": False}
    row |= {"not_before": int(now), "failures": 0}
    if rows := [row | {"receiver": receiver} for receiver in receivers]:
        connection.execute(insert(outbox), rows)


def claim(database: Database, receiver: str, count: int, now: float) -> list[Letter]:
    """Leases what is due for this receiver, the longest due first."""
    due = (
        select(events, *outbox.c["first_kind", "start_delivered", "failures"])
        .join_from(outbox, events)
        .where(outbox.c.receiver == receiver, outbox.c.not_before <= int(now))
        .where(_HAS_NEWS | (outbox.c.repeat_at <= int(now)))
        .order_by(outbox.c.not_before, events.c.start)
        .limit(count)
    )
    with database.reading() as connection:  # an idle collector should not keep taking the write lock
        if not connection.execute(due.limit(1)).first():
            return []
    with database.writing() as connection:
        rows = connection.execute(due.with_for_update(skip_locked=True, of=outbox)).all()
        leased = _rows(receiver, [row.event_id for row in rows])
        connection.execute(update(outbox).where(leased).values(not_before=int(now) + LEASE_SECONDS))
    return [Letter(event_of(row), row.first_kind, row.start_delivered, row.failures) for row in rows]


def note_start_delivered(
    connection: Connection, receiver: str, event_id: str, not_before: float, repeat_at: float | None
) -> None:
    changes = {"not_before": int(not_before), "repeat_at": repeat_at and int(repeat_at), "failures": 0}
    connection.execute(
        update(outbox).where(_rows(receiver, [event_id])).values(start_delivered=True, **changes)
    )


def note_end_delivered(connection: Connection, receiver: str, event_id: str) -> None:
    connection.execute(delete(outbox).where(_rows(receiver, [event_id])))


def note_failure(connection: Connection, receiver: str, event_id: str, retry_at: float) -> None:
    changes = {"not_before": int(retry_at), "failures": outbox.c.failures + 1}
    connection.execute(update(outbox).where(_rows(receiver, [event_id])).values(changes))


def waiting(connection: Connection) -> dict[str, int]:
    """By receiver, how many events have a start or an end that it has not been told."""
    query = select(outbox.c.receiver, func.count()).join_from(outbox, events).where(_HAS_NEWS)
    return dict(connection.execute(query.group_by(outbox.c.receiver)).all())


def _rows(receiver: str, event_ids: Collection[str]) -> ColumnElement[bool]:
    return (outbox.c.receiver == receiver) & outbox.c.event_id.in_(event_ids)
