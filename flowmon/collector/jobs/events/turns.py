"""Takes the turns of claimed watches. It only reads the store, so a worker process can do it."""

import time
from typing import NamedTuple

from flowmon.collector.jobs.events.following import Turn, follow
from flowmon.collector.jobs.events.replaying import ReplayTurn, open_events_of, replay
from flowmon.collector.jobs.events.subjects import subject_of
from flowmon.collector.state import State
from flowmon.collector.store import Connection, watches
from flowmon.collector.store.errors import Unavailable
from flowmon.collector.store.watches import Watch
from flowmon.logs import ThrottledLog

_SECONDS_AT_ONCE = 1.0
_throttled = ThrottledLog(interval=300)


class Outcome(NamedTuple):
    turns: list[Turn | ReplayTurn]
    put_off: list[Watch]  # there was no time for them
    failed: list[Watch]


def take_turns(state: State, claimed: list[Watch], now: float, may_be_silent: bool) -> Outcome:
    outcome, deadline = Outcome([], [], []), time.monotonic() + _SECONDS_AT_ONCE
    for claim in claimed:
        if outcome.turns and time.monotonic() > deadline:
            outcome.put_off.append(claim)
            continue
        try:
            with state.database.reading() as connection:
                watch = watches.load(connection, claim.subject, claim.series, claim.replay)
                if watch and watch.ticket == claim.ticket:
                    outcome.turns.append(_take_turn(state, connection, watch, now, deadline, may_be_silent))
        except Unavailable:
            raise
        except Exception as error:  # one router must not hold up the others
            _throttled.error(f"{claim.subject} cannot be judged, and will be tried again", error)
            outcome.failed.append(claim)
    return outcome


def _take_turn(
    state: State, connection: Connection, watch: Watch, now: float, deadline: float, may_be_silent: bool
) -> Turn | ReplayTurn:
    subject = subject_of(state, connection, watch)
    if watch.replay:
        return replay(connection, subject, watch, now, deadline)
    # No detector knows these any more, so nothing else would end them.
    orphans = open_events_of(connection, watch) if subject.lost_state else []
    ended = {event.id: event.model_copy(update={"end": watch.until}) for event in orphans}
    turn = follow(subject, watch, now, deadline, may_be_silent)
    turn.changed = ended | turn.changed
    return turn
