"""Works out the points of drift and of standing comparisons, and knows which ones a part changes."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, bindparam, select

from flowmon.api import models
from flowmon.collector.refusals import Refusal
from flowmon.collector.state import State
from flowmon.collector.store import comparisons, tasks
from flowmon.collector.store.routers import Router, find_routers
from flowmon.collector.store.schema import DRIFT_KINDS, AnyRow, Kind, parts, periods, points, sketches
from flowmon.collector.store.sketches import Piece, compare_pieces
from flowmon.collector.store.tasks import Key, NoResult, Result
from flowmon.collector.store.windows import Span, expired_starts
from flowmon.errors import FlowmonError
from flowmon.times import DAY, WEEK

log = logging.getLogger(__name__)

# Tasks share a transaction, since each commit waits for the disk; but few, so that a new part is soon served.
_BATCH = 8

_CHOSEN = (
    periods.c.router_id.in_(bindparam("routers", expanding=True)),
    periods.c.start.in_(bindparam("starts", expanding=True)),
    periods.c.seconds == bindparam("seconds"),
)
_STARTS = select(periods.c.start).where(*_CHOSEN)
_POINTS = select(points.c.kind, points.c.start).where(
    points.c.kind.in_(DRIFT_KINDS),
    points.c.subject == bindparam("router"),
    points.c.start.in_(bindparam("starts", expanding=True)),
    points.c.seconds == bindparam("seconds"),
)
_PARTS = (
    select(sketches.c.id, sketches.c.scheme_id, sketches.c.coded, sketches.c.size)
    .add_columns(periods.c.router_id, periods.c.start, periods.c.bytes, periods.c.complete, periods.c.revived)
    .join_from(
        periods,
        parts,
        (parts.c.router_id == periods.c.router_id)
        & (parts.c.start == periods.c.start)
        & (parts.c.seconds == periods.c.seconds),
    )
    .join(sketches, sketches.c.id == parts.c.sketch_id)
    .where(*_CHOSEN)
)


def _lags(state: State, kind: int, seconds: int) -> Sequence[int]:
    """How long before a period each of those that it is compared against starts."""
    if kind == Kind.BASELINE:
        return range(seconds, (state.settings.baseline_periods + 1) * seconds, seconds)
    return [{Kind.PREVIOUS: seconds, Kind.DAY: DAY, Kind.WEEK: WEEK}[Kind(kind)]]


def points_touched(
    state: State, connection: Connection, router: Router, start: int, seconds: int
) -> Iterator[Key]:
    """Every point that has this period on either side."""
    lags = {kind: _lags(state, kind, seconds) for kind in DRIFT_KINDS}
    near = {start + sign * lag for some in lags.values() for lag in some for sign in (-1, 1)}
    there = set(
        connection.scalars(_STARTS, {"routers": [router.id], "starts": list(near), "seconds": seconds})
    )
    # A point outlives its periods.
    stored = _stored(connection, router.id, [start, *(later for later in near if later > start)], seconds)
    for kind, some in lags.items():
        if (kind, start) in stored or any(start - lag in there for lag in some):
            yield Key(kind, router.id, start, seconds)
        for later in (start + lag for lag in some):
            if (kind, later) in stored or later in there:
                yield Key(kind, router.id, later, seconds)
    # The other routers' parts may be arriving this moment, unseen from here. The worker will look.
    for series in {standing.id for standing in state.standing.values() if router.name in standing.routers}:
        yield Key(Kind.COMPARISON, series, start, seconds)


def _stored(connection: Connection, router: int, starts: list[int], seconds: int) -> set[tuple[int, int]]:
    """The kind and start of each drift point that the router has at these starts."""
    rows = connection.execute(_POINTS, {"router": router, "starts": starts, "seconds": seconds})
    return {(row.kind, row.start) for row in rows}


def work(state: State, now: float) -> tuple[int, int]:
    """Works out the most urgent points. Returns how many were done, and how many failed."""
    tickets = tasks.claim(state.database, _BATCH, now)
    if not tickets:
        return 0, 0
    results: dict[Key, Result] = dict.fromkeys(tickets, NoResult.NOT_COMPARABLE)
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


def _drift(state: State, connection: Connection, key: Key) -> Result:
    earlier = [key.start - lag for lag in _lags(state, key.kind, key.seconds)]
    rows = _parts(connection, [key.subject], [key.start, *earlier], key.seconds)
    a, b = [row for row in rows if row.start != key.start], [row for row in rows if row.start == key.start]
    if not a or not b or any(row.revived for row in rows):
        return NoResult.SIDE_GONE
    lacking = set(earlier) - {row.start for row in a}
    if lacking and _had_more(connection, key, lacking):
        return NoResult.SIDE_GONE
    return _point(connection, a, b, whole=not lacking, mean_of=len(earlier) - len(lacking))


def _had_more(connection: Connection, key: Key, lacking: set[int]) -> bool:
    """Whether a baseline's point is stored, and some of the periods that it lacks now have expired."""
    if (key.kind, key.start) not in _stored(connection, key.subject, [key.start], key.seconds):
        return False
    return not lacking.isdisjoint(expired_starts(connection, [key.subject], Span(min(lacking), key.start)))


def _standing(connection: Connection, key: Key) -> Result:
    """No point until every router has the period: a missing one would pass for a change."""
    names_a, names_b, normalize = comparisons.definition(connection, key.subject)
    known = find_routers(connection, names_a + names_b)
    rows = _parts(connection, [router.id for router in known.values()], [key.start], key.seconds)
    if len({row.router_id for row in rows}) < len({*names_a, *names_b}) or any(row.revived for row in rows):
        return NoResult.SIDE_GONE
    ids_a, ids_b = ({known[name].id for name in names} for names in (names_a, names_b))
    a, b = ([row for row in rows if row.router_id in ids] for ids in (ids_a, ids_b))
    # An empty side has no shape, but a twin that drops everything must show.
    shaped = all(any(row.bytes for row in side) for side in (a, b))
    return _point(connection, a, b, normalize=normalize and shaped)


def _parts(connection: Connection, routers: list[int], starts: list[int], seconds: int) -> Sequence[AnyRow]:
    return connection.execute(_PARTS, {"routers": routers, "starts": starts, "seconds": seconds}).all()


def _point(
    connection: Connection,
    a: list[AnyRow],
    b: list[AnyRow],
    *,
    whole: bool = True,
    mean_of: int = 1,
    normalize: bool = False,
) -> dict[str, Any]:
    pieces_a, pieces_b = (sorted(Piece._make(row[:4]) for row in side) for side in (a, b))
    found = compare_pieces(connection, pieces_a, pieces_b, top=0, mean_of=mean_of, normalize=normalize)
    return {name: getattr(found, name) for name in models.Estimate.model_fields} | {
        "complete": whole and all(row.complete for row in a + b),
        "start_a": min(row.start for row in a),
        "mean_of": mean_of,
    }
