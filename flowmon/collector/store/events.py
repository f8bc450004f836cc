"""Events in the store. A row always holds the newest word on its event."""

import json
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, case, delete, exists, func, or_, select, tuple_

from flowmon.api.events import Event
from flowmon.collector.store.database import upsert
from flowmon.collector.store.event_tables import events, watches
from flowmon.collector.store.schema import AnyRow
from flowmon.collector.store.tasks import STALE_GRACE_SECONDS, STALE_PERIODS
from flowmon.collector.store.windows import Span
from flowmon.times import DAY, HOUR

_COLUMNS = {"id", "router", "kind", "start", "end"}  # the other fields of an event are its `details`
_WATCHES_IT = (
    watches.c.subject == events.c.subject,
    watches.c.router_id == events.c.router_id,
    ~watches.c.replay,
)


class Subjects(NamedTuple):
    """Whose events to list. A router and a standing comparison may have the same name."""

    routers: Collection[str]
    comparisons: Collection[str]


def event_of(row: AnyRow) -> Event:
    details = json.loads(row.details)
    return Event(id=row.event_id, router=row.subject, kind=row.kind, start=row.start, end=row.end, **details)


def save(connection: Connection, router_id: int, event: Event, announced: bool) -> None:
    details = json.dumps(event.model_dump(exclude=_COLUMNS, exclude_unset=True))
    row = {"event_id": event.id, "router_id": router_id, "subject": event.router, "kind": event.kind}
    row |= {"start": event.start, "end": event.end, "announced": announced, "details": details}
    upsert(connection, events, [row])


def delete_day(connection: Connection, router_id: int, day: int) -> None:
    """Deletes the events that ended that day, and those that began in it and will never be given an end."""
    may_end = exists().where(*_WATCHES_IT, watches.c.overdue_at.is_not(None))
    last_word = func.coalesce(events.c.end, case((~may_end, events.c.start)))
    connection.execute(
        delete(events).where(events.c.router_id == router_id, last_word.between(day, day + DAY))
    )


def is_announced(connection: Connection, event_id: str) -> bool:
    return bool(connection.scalar(select(events.c.announced).filter_by(event_id=event_id)))


def find_event(connection: Connection, event_id: str) -> Event | None:
    row = connection.execute(select(events).filter_by(event_id=event_id)).first()
    return event_of(row) if row else None


def list_events(
    connection: Connection,
    subjects: Subjects | None,
    span: Span | None = None,
    *,
    is_open: bool | None = None,
    after: tuple[int, str] | None = None,
    limit: int | None = None,
) -> list[Event]:
    """Those that overlap the span, newest first. `after` is the start and id of the last one seen."""
    query = select(events).order_by(events.c.start.desc(), events.c.event_id.desc()).limit(limit)
    if subjects:
        query = query.where(_belongs_to(subjects))
    if span:
        lasts = or_(events.c.end.is_(None), events.c.end > span.start, events.c.start >= span.start)
        query = query.where(events.c.start < span.end, lasts)
    if is_open is not None:
        query = query.where(events.c.end.is_(None) if is_open else events.c.end.is_not(None))
    if after:
        query = query.where(tuple_(events.c.start, events.c.event_id) < after)
    return [event_of(row) for row in connection.execute(query)]


def _belongs_to(subjects: Subjects) -> ColumnElement[bool]:
    of_comparison = events.c.kind == "disagreement"
    return or_(
        events.c.subject.in_(subjects.routers) & ~of_comparison,
        events.c.subject.in_(subjects.comparisons) & of_comparison,
    )


def count_open(connection: Connection, now: int) -> Sequence[AnyRow]:
    """Each subject and kind, with its count of open events. Those that ended in the last hour count as 0.

    An event that is open at the end of old history is left out, since it must raise no alert.
    """
    is_open = events.c.end.is_(None)
    judged_to_the_present = exists().where(
        *_WATCHES_IT, watches.c.until + STALE_PERIODS * watches.c.seconds + STALE_GRACE_SECONDS >= now
    )
    query = (
        select(events.c.subject, events.c.kind, func.sum(case((is_open, 1), else_=0)).label("open"))
        .where(is_open | (events.c.end >= now - HOUR), events.c.announced | judged_to_the_present)
        .group_by(events.c.subject, events.c.kind)
    )
    return connection.execute(query).all()
