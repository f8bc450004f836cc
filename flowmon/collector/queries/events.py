"""Answers the questions about events."""

import re

from flowmon.api import models
from flowmon.api.events import Event, Events, EventsQuery
from flowmon.api.names import check_name
from flowmon.collector.queries.listings import asked_span
from flowmon.collector.refusals import Cause, Refusal
from flowmon.collector.state import State
from flowmon.collector.store import Connection, events
from flowmon.collector.store.routers import all_routers, find_routers, unknown_router

_ID = "[0-9a-f]{1,64}"


def list_events(state: State, query: EventsQuery, now: float) -> Events:
    with state.database.reading() as connection:
        subjects = _subjects(state, connection, check_name(query.router)) if query.router else None
        span = None
        if query.start or query.to:
            times = models.RangeQuery.model_validate({"from": query.start, "to": query.to})
            span = asked_span(times, now, _latest(connection, subjects))
        found = events.list_events(
            connection, subjects, span, is_open=query.open, after=_position(query.page), limit=query.limit + 1
        )
    page = found[: query.limit]
    return Events(events=page, next=f"{page[-1].start}-{page[-1].id}" if len(found) > len(page) else None)


def one_event(state: State, event_id: str) -> Event:
    with state.database.reading() as connection:
        if re.fullmatch(_ID, event_id) and (event := events.find_event(connection, event_id)):
            return event
    raise Refusal(
        Cause.UNKNOWN_EVENT,
        f"there is no event {event_id[:80]!r}. Events expire with the hourly sums (retention.hours)",
    )


def _subjects(state: State, connection: Connection, name: str) -> events.Subjects:
    routers = state.settings.members([name])
    comparisons = [
        one.name for one in state.standing.values() if one.name == name or not one.routers.isdisjoint(routers)
    ]
    if not (comparisons or name in state.settings.groups or find_routers(connection, routers)):
        raise unknown_router(connection, name, state.settings.groups)
    return events.Subjects(routers, comparisons)


def _latest(connection: Connection, subjects: events.Subjects | None) -> int:
    chosen = find_routers(connection, subjects.routers).values() if subjects else ()
    return max((router.latest for router in chosen or all_routers(connection)), default=0)


def _position(page: str | None) -> tuple[int, str] | None:
    if page is None:
        return None
    if not (found := re.fullmatch(f"([0-9]{{1,12}})-({_ID})", page)):
        raise Refusal(Cause.BAD_REQUEST, "page: expected the `next` of an earlier answer")
    return int(found[1]), found[2]
