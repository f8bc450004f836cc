"""Works out the points of drift and of standing comparisons, and knows which ones a part changes."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

from flowmon.api import models
from flowmon.collector.refusals import Refusal
from flowmon.collector.state import State
from flowmon.collector.store import Connection, comparisons, tasks
from flowmon.collector.store.periods import parts_of, stored_starts
from flowmon.collector.store.points import stored_drift
from flowmon.collector.store.routers import Router, find_routers
from flowmon.collector.store.schema import DRIFT_KINDS, AnyRow, Kind
from flowmon.collector.store.sketches import SketchRef, compare_stored
from flowmon.collector.store.tasks import NoResult, PointKey, Result
from flowmon.collector.store.windows import Span, expired_starts
from flowmon.errors import FlowmonError
from flowmon.times import DAY, WEEK

log = logging.getLogger(__name__)

# Tasks share a transaction, since each commit waits for the disk; but few, so that a new part is soon served.
_TASKS_AT_ONCE = 8


def _lags(state: State, kind: int, seconds: int) -> Sequence[int]:
    """How many seconds earlier each of the periods starts that a period is compared against."""
    if kind == Kind.BASELINE:
        return range(seconds, (state.settings.baseline_periods + 1) * seconds, seconds)
    return [{Kind.PREVIOUS: seconds, Kind.DAY: DAY, Kind.WEEK: WEEK}[Kind(kind)]]


def points_touched(
    state: State, connection: Connection, router: Router, start: int, seconds: int
) -> Iterator[PointKey]:
    """Every point that has this period on either side."""
    lags = {kind: _lags(state, kind, seconds) for kind in DRIFT_KINDS}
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


def work(state: State, now: float) -> tuple[int, int]:
    """Works out the most urgent points. Returns how many were done, and how many failed."""
    tickets = tasks.claim(state.database, _TASKS_AT_ONCE, now)
    if not tickets:
        return 0, 0
    results: dict[PointKey, Result] = dict.fromkeys(tickets, NoResult.NOT_COMPARABLE)
    failed = 0
    with state.database.reading() as connection:
        for key in tickets:
            try:
                results[key] = (
                    _standing(connection, key)
                    if key.kind == Kind.COMPARISON
                    else _drift(state, connection, key)
                )
            except Refusal as refusal:
                log.debug("no point for %s: %s", key, refusal)
            except FlowmonError as error:  # a damaged sketch must not hold up the queue
                log.error("no point for %s: %s", key, error)
                failed += 1
    with state.database.writing() as connection:
        tasks.finish(connection, tickets, results)
    return len(tickets) - failed, failed


def _drift(state: State, connection: Connection, key: PointKey) -> Result:
    earlier = [key.start - lag for lag in _lags(state, key.kind, key.seconds)]
    rows = parts_of(connection, [key.subject], [key.start, *earlier], key.seconds)
    a, b = [row for row in rows if row.start != key.start], [row for row in rows if row.start == key.start]
    if not a or not b or any(row.partly_expired for row in rows):
        return NoResult.SIDE_GONE
    lacking = set(earlier) - {row.start for row in a}
    if lacking and _baseline_has_expired(connection, key, lacking):
        return NoResult.SIDE_GONE
    return _point(connection, a, b, whole=not lacking, mean_of=len(earlier) - len(lacking))


def _baseline_has_expired(connection: Connection, key: PointKey, lacking: set[int]) -> bool:
    """Whether a baseline's point is stored, and some of the periods that it lacks now have expired."""
    if (key.kind, key.start) not in stored_drift(connection, key.subject, [key.start], key.seconds):
        return False
    return not lacking.isdisjoint(expired_starts(connection, [key.subject], Span(min(lacking), key.start)))


def _standing(connection: Connection, key: PointKey) -> Result:
    """No point until every router has the period: a missing one would pass for a change."""
    names_a, names_b, normalize = comparisons.definition(connection, key.subject)
    known = find_routers(connection, names_a + names_b)
    rows = parts_of(connection, [router.id for router in known.values()], [key.start], key.seconds)
    if len({row.router_id for row in rows}) < len({*names_a, *names_b}) or any(
        row.partly_expired for row in rows
    ):
        return NoResult.SIDE_GONE
    ids_a, ids_b = ({known[name].id for name in names} for names in (names_a, names_b))
    a, b = ([row for row in rows if row.router_id in ids] for ids in (ids_a, ids_b))
    # A side with no traffic cannot be normalized. Bytes are compared instead, so that it still shows.
    shaped = all(any(row.bytes for row in side) for side in (a, b))
    return _point(connection, a, b, normalize=normalize and shaped)


def _point(
    connection: Connection,
    a: list[AnyRow],
    b: list[AnyRow],
    *,
    whole: bool = True,
    mean_of: int = 1,
    normalize: bool = False,
) -> dict[str, Any]:
    refs_a, refs_b = (sorted(SketchRef._make(row[:4]) for row in side) for side in (a, b))
    found = compare_stored(connection, refs_a, refs_b, top=0, mean_of=mean_of, normalize=normalize)
    return {name: getattr(found, name) for name in models.Estimate.model_fields} | {
        "complete": whole and all(row.complete for row in a + b),
        "start_a": min(row.start for row in a),
        "mean_of": mean_of,
    }
