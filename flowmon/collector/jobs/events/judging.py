"""Claims the watches that have something to judge, and stores what their turns found."""

import logging
import time

from flowmon.api.events import Event
from flowmon.collector.jobs.events.following import Turn
from flowmon.collector.jobs.events.replaying import ReplayTurn
from flowmon.collector.jobs.events.turns import Outcome, take_turns
from flowmon.collector.jobs.worker import Workplace
from flowmon.collector.metrics import Metrics
from flowmon.collector.state import State
from flowmon.collector.store import Connection, events, outbox, watches
from flowmon.collector.store.errors import Unavailable

log = logging.getLogger(__name__)

# Agents retry at least every 15 s. Until they have had that chance, a silence may be the collector's own.
RETURN_SECONDS = 30
WATCHES_AT_ONCE = 50
_LOADED_FROM = 20  # watches that are due at once, from which a process takes their turns
_RETRY_SECONDS = 60


class Judging:
    def __init__(self, state: State, metrics: Metrics, now: float) -> None:
        self._state, self._metrics = state, metrics
        self._working_since = now
        self._workplace = Workplace(state, "events")

    def close(self) -> None:
        self._workplace.close()

    def work(self, now: float) -> tuple[int, int]:
        """Returns how many watches had their turn, and how many failed."""
        try:
            return self._work(now)
        except Unavailable:
            self._working_since = time.time()
            raise

    def _work(self, now: float) -> tuple[int, int]:
        database, standing, began = self._state.database, self._state.standing.values(), time.monotonic()
        if self._state.health.write_fault:
            self._working_since = now
        may_be_silent = now - self._working_since >= RETURN_SECONDS
        watches.add_missing(database, standing)
        claimed = watches.claim(database, standing, WATCHES_AT_ONCE, now, may_be_silent)
        self._workplace.note_load(len(claimed) >= _LOADED_FROM)
        if not claimed:
            return 0, 0
        outcome = self._workplace.run(take_turns, claimed, now, may_be_silent)
        with database.writing() as connection:
            self._store(connection, outcome, now)
        for turn in outcome.turns:
            if isinstance(turn, Turn) and turn.judged and turn.watch.live:
                self._metrics.event_delay.observe(max(now + time.monotonic() - began - turn.watch.until, 0))
        return len(outcome.turns), len(outcome.failed)

    def _store(self, connection: Connection, outcome: Outcome, now: float) -> None:
        for claim in outcome.put_off:
            watches.release(connection, claim, 0)
        for claim in outcome.failed:
            watches.release(connection, claim, now + _RETRY_SECONDS)
        for turn in outcome.turns:
            if isinstance(turn, ReplayTurn):
                _store_replay(connection, turn)
            elif watches.save(connection, turn.watch):
                for event in turn.changed.values():
                    self._store_event(connection, turn, event, now)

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
