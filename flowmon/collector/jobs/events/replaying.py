"""A replay judges periods that arrived after their watch had passed them, such as history pushed later.

It has a detector of its own, stores only events that are not there already, and notifies nobody. If
its history is older than all that the watch has seen, it goes on to the present and hands its detector
over, so that the watch has learned from that history.
"""

import time
from dataclasses import dataclass, field, replace

from flowmon.api.events import Event
from flowmon.collector.jobs.events.following import PERIODS_IN_TURN, STRAGGLER_SECONDS, judge
from flowmon.collector.jobs.events.subjects import Subject
from flowmon.collector.state import State
from flowmon.collector.store import Connection, events, unjudged, watches
from flowmon.collector.store.routers import Router
from flowmon.collector.store.watches import NO_SERIES, Watch
from flowmon.collector.store.windows import Span
from flowmon.events import ARRIVED_LATE
from flowmon.times import LAST_TIME, WEEK

WARM_UP_PERIODS = 360


@dataclass(slots=True)
class ReplayTurn:
    watch: Watch
    found: list[Event] = field(default_factory=list)
    judged: int = 0
    finished: bool = False
    taught: Watch | None = None  # the watch that it ran beside, with the replay's detector


def note_late_part(
    state: State, connection: Connection, router: Router, start: int, seconds: int, now: float
) -> None:
    """Call this in the transaction that stores a part. A period that has been judged is not judged again."""
    if start < router.latest and unjudged.has_one_part(connection, router.id, start, seconds):
        standing = [(one.name, one.id) for one in state.standing.values() if router.name in one.routers]
        for subject, series in (router.name, NO_SERIES), *standing:
            watches.request_replay(connection, subject, series, start, seconds, now + STRAGGLER_SECONDS)


def replay(connection: Connection, subject: Subject, watch: Watch, now: float, deadline: float) -> ReplayTurn:
    turn, main = ReplayTurn(watch), watches.load(connection, watch.subject, watch.series, replay=False)
    assert main and watch.late_from is not None and watch.late_until is not None
    late = range(watch.late_from + 1, watch.late_until + 1)  # when its own events are detected
    teaches = main.since is not None and max(watch.late_from, main.until - WEEK) < main.since
    watch.until = watch.until or max(watch.late_from - WARM_UP_PERIODS * watch.seconds, 0)
    ahead = [period for period in subject.ahead(PERIODS_IN_TURN) if period.start < main.until]
    watch.not_before = now + 1 if subject.held_up else now
    for period in ahead:
        if period.start >= watch.until:
            ended = [event for event in judge(subject, watch, period) if event.end is not None]
            turn.found += [subject.describe(event) for event in ended if event.detected in late]
            turn.judged += 1
        if time.monotonic() > deadline:
            break
    turn.found = [event for event in turn.found if not _is_known(connection, event)]
    watch.state = subject.detector.to_bytes()
    still_open = [subject.describe(event) for event in subject.detector.open_events]
    caught_up = watch.until >= main.until or not (ahead or subject.held_up)
    if not teaches:
        awaits_an_end = any(event.detected in late for event in still_open)
        turn.finished = caught_up or (watch.until >= watch.late_until and not awaits_an_end)
    elif caught_up:
        _hand_over(connection, turn, main, still_open, now)
    if turn.finished and watch.series == NO_SERIES:
        turn.found += _filled_silences(connection, watch, Span(watch.late_from, watch.late_until))
    return turn


def _filled_silences(connection: Connection, watch: Watch, late: Span) -> list[Event]:
    """Takes back each silence whose periods have all come from an agent since."""
    filled = []
    for event in events.list_events(connection, events.Subjects([watch.subject], []), late, is_open=False):
        if event.kind == "silence" and event.end and (length := event.end - event.start):
            periods = unjudged.periods_from(connection, watch.router_id, event.start, length // event.seconds)
            heard = (one for one in periods if one.coverage.datagrams or one.coverage.records)
            if sum(one.seconds for one in heard if one.start < event.end and not one.pushed) >= length:
                filled.append(event.model_copy(update={"end": event.start, "summary": ARRIVED_LATE}))
    return filled


def _hand_over(
    connection: Connection, turn: ReplayTurn, main: Watch, still_open: list[Event], now: float
) -> None:
    """Waits for a moment when the change of detector would neither cut an event short nor repeat one."""
    if open_events_of(connection, main) or any(_is_known(connection, event) for event in still_open):
        turn.watch.not_before = now + max(main.seconds, STRAGGLER_SECONDS)
        turn.finished = not main.overdue_at  # no period is expected, so no such moment will come
        return
    turn.taught = replace(main, state=turn.watch.state, since=turn.watch.since)
    turn.found += still_open
    turn.finished = True


def open_events_of(connection: Connection, watch: Watch) -> list[Event]:
    own = events.Subjects([], [watch.subject]) if watch.series else events.Subjects([watch.subject], [])
    return events.list_events(connection, own, is_open=True)


def _is_known(connection: Connection, event: Event) -> bool:
    """Whether a stored event overlaps this one and tells of the same thing."""
    keys = {(key.view, key.key) for key in event.keys}
    span = Span(event.start, max(event.end or LAST_TIME, event.start + 1))
    return any(
        other.kind == event.kind == "silence" or any((key.view, key.key) in keys for key in other.keys)
        for other in events.list_events(connection, events.Subjects([event.router], [event.router]), span)
    )
