"""Takes the turns of the watches that have something to judge, and stores what they found."""

import logging
import time

from flowmon.api.events import Event
from flowmon.collector.jobs.events.following import Turn, follow
from flowmon.collector.jobs.events.replaying import ReplayTurn, open_events_of, replay
from flowmon.collector.jobs.events.subjects import subject_of
from flowmon.collector.metrics import Metrics
from flowmon.collector.state import State
from flowmon.collector.store import Connection, events, outbox, watches
from flowmon.collector.store.database import Unavailable
from flowmon.collector.store.watches import Watch
from flowmon.logs import ThrottledLog

log = logging.getLogger(__name__)

# Agents retry at least every 15 s. Until they have had that chance, a silence may be the collector's own.
RETURN_SECONDS = 30
WATCHES_AT_ONCE = 50
_SECONDS_AT_ONCE = 1.0
_RETRY_SECONDS = 60


class Judging:
    def __init__(self, state: State, metrics: Metrics, now: float) -> None:
        self._state, self._metrics = state, metrics
        self._working_since = now
        self._throttled = ThrottledLog(interval=300)

    def work(self, now: float) -> tuple[int, int]:
        """Returns how many watches had their turn, and how many failed."""
        try:
            return self._work(now)
        except Unavailable:
            self._working_since = time.time()
            raise

    def _work(self, now: float) -> tuple[int, int]:
        database, standing = self._state.database, self._state.standing.values()
        began = time.monotonic()
        may_be_silent = now - self._working_since >= RETURN_SECONDS
        watches.add_missing(database, standing)
        if not (claimed := watches.claim(database, standing, WATCHES_AT_ONCE, now, may_be_silent)):
            return 0, 0
        deadline = time.monotonic() + _SECONDS_AT_ONCE
        turns: list[Turn | ReplayTurn] = []
        put_off: list[tuple[Watch, float]] = []
        failed = 0
        for claim in claimed:
            if turns and time.monotonic() > deadline:
                put_off.append((claim, 0))
                continue
            try:
                if turn := self._take_turn(claim, now, deadline, may_be_silent):
                    turns.append(turn)
            except Unavailable:
                raise
            except Exception as error:  # one router must not hold up the others
                self._throttled.error(f"{claim.subject} cannot be judged, and will be tried again", error)
                put_off.append((claim, now + _RETRY_SECONDS))
                failed += 1
        with database.writing() as connection:
            for claim, not_before in put_off:
                watches.release(connection, claim, not_before)
            for turn in turns:
                if isinstance(turn, ReplayTurn):
                    _store_replay(connection, turn)
                elif watches.save(connection, turn.watch):
                    for event in turn.changed.values():
                        self._store_event(connection, turn, event, now)
        delay = time.monotonic() - began
        for turn in turns:
            if isinstance(turn, Turn) and turn.judged and turn.watch.live:
                self._metrics.event_delay.observe(max(now + delay - turn.watch.until, 0))
        return len(turns), failed

    def _take_turn(
        self, claim: Watch, now: float, deadline: float, may_be_silent: bool
    ) -> Turn | ReplayTurn | None:
        with self._state.database.reading() as connection:
            watch = watches.load(connection, claim.subject, claim.series, claim.replay)
            if not watch or watch.ticket != claim.ticket:
                return None
            subject = subject_of(self._state, connection, watch)
            if watch.replay:
                return replay(connection, subject, watch, now, deadline)
            # No detector knows these any more, so nothing else would end them.
            orphans = open_events_of(connection, watch) if subject.lost_state else []
            ended = {event.id: event.model_copy(update={"end": watch.until}) for event in orphans}
            turn = follow(subject, watch, now, deadline, may_be_silent)
            turn.changed = ended | turn.changed
            return turn

    def _store_event(self, connection: Connection, turn: Turn, event: Event, now: float) -> None:
        was_announced = events.is_announced(connection, event.id)
        events.save(connection, turn.watch.router_id, event, was_announced or event.id in turn.news)
        if event.id in turn.news and not was_announced:
            receivers = self._state.settings.receivers.items()
            outbox.queue(
                connection, event, [name for name, one in receivers if one.wants(event.kind, turn.names)], now
            )
            log.info("event %s on %s: %s", event.id, event.router, event.summary)


def _store_replay(connection: Connection, turn: ReplayTurn) -> None:
    if turn.taught and not watches.holds(connection, turn.taught):
        watches.release(connection, turn.watch, 0)  # the watch moved on meanwhile, so the turn is taken again
    elif watches.save(connection, turn.watch):
        for event in turn.found:
            events.save(connection, turn.watch.router_id, event, announced=False)
        if turn.taught:
            watches.save(connection, turn.taught)
        if turn.finished:
            watches.remove(connection, turn.watch)
