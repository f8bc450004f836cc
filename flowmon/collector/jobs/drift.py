"""The queue of points: which ones a part changes, and working them off. points.py does the arithmetic."""

import logging
from collections.abc import Iterator, Sequence

from flowmon.collector.jobs import points
from flowmon.collector.jobs.worker import Workplace
from flowmon.collector.state import State
from flowmon.collector.store import Connection, tasks
from flowmon.collector.store.periods import stored_starts
from flowmon.collector.store.points import lags_of, stored_drift
from flowmon.collector.store.routers import Router
from flowmon.collector.store.schema import DRIFT_KINDS, Kind
from flowmon.collector.store.tasks import PointKey

log = logging.getLogger(__name__)

# Tasks share a transaction, since each commit waits for the disk; but few, so that a new part is soon served.
_TASKS_AT_ONCE = 32


def points_touched(
    state: State, connection: Connection, router: Router, start: int, seconds: int
) -> Iterator[PointKey]:
    """Every point that has this period on either side."""
    lags = {kind: lags_of(kind, seconds, state.settings.baseline_periods) for kind in DRIFT_KINDS}
    near = {start + sign * lag for some in lags.values() for lag in some for sign in (-1, 1)}
    there = stored_starts(connection, router.id, near, seconds)
    # A stored point counts too: it is kept for longer than the periods that it compared.
    stored = stored_drift(
        connection, router.id, [start, *(later for later in near if later > start)], seconds
    )
    for kind, some in lags.items():
        if (kind, start) in stored or any(start - lag in there for lag in some):
            yield PointKey(kind, router.id, start, seconds)
        for later in (start + lag for lag in some):
            if (kind, later) in stored or later in there:
                yield PointKey(kind, router.id, later, seconds)
    # Always queued: the other routers' parts may be in transactions that this one cannot see yet.
    for series in {standing.id for standing in state.standing.values() if router.name in standing.routers}:
        yield PointKey(Kind.COMPARISON, series, start, seconds)


def work(state: State, now: float, workplace: Workplace | None = None) -> tuple[int, int]:
    """Works out the most urgent points. Returns how many were done, and how many failed."""
    tickets = tasks.claim(state.database, _TASKS_AT_ONCE, now)
    if not tickets:
        return 0, 0
    keys = list(tickets)
    results, failures = workplace.run(_work_out, keys) if workplace else _work_out(state, keys)
    for key, why in failures.items():
        log.error("no point for %s: %s", key, why)
    with state.database.writing() as connection:
        tasks.finish(connection, tickets, results)
    return len(tickets) - len(failures), len(failures)


def _work_out(state: State, keys: Sequence[PointKey]) -> points.Outcome:
    return points.work_out(state.database, state.settings, keys)
