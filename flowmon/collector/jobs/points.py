"""Works out points of drift and of standing comparisons. It only reads: drift.py stores the results."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

from flowmon.api import models
from flowmon.collector.queries.view_drift import period_view, view_point
from flowmon.collector.refusals import Refusal
from flowmon.collector.settings import CollectorSettings
from flowmon.collector.store import Connection, comparisons
from flowmon.collector.store.database import Database
from flowmon.collector.store.errors import Unavailable
from flowmon.collector.store.periods import parts_of
from flowmon.collector.store.points import lags_of, stored_drift
from flowmon.collector.store.routers import find_routers
from flowmon.collector.store.schema import AnyRow, Kind
from flowmon.collector.store.schemes import StoredScheme, all_schemes, common_scheme
from flowmon.collector.store.sketches import SketchRef, read_sketches
from flowmon.collector.store.tasks import NoResult, PointKey, Result, view_points
from flowmon.collector.store.views import stream_views
from flowmon.collector.store.windows import Span, expired_starts
from flowmon.errors import FlowmonError
from flowmon.sketch import InputError, Sketch, compare
from flowmon.sketch.keys import MAX_BYTES
from flowmon.sketch.overlap import compare_tables

_SHARED_BYTES = 8 * 2**20  # of sketches that are kept for a period's other points


class Outcome(NamedTuple):
    results: dict[PointKey, Result]
    failures: dict[PointKey, str]  # why a task has no result, if that is a fault


def work_out(database: Database, settings: CollectorSettings, keys: Sequence[PointKey]) -> Outcome:
    outcome = Outcome({}, {})
    with database.reading() as connection:
        schemes = all_schemes(connection)
        for _, of_one_period in groupby(sorted(keys, key=_period_of), _period_of):
            period = _PeriodPoints(connection, settings, schemes, list(of_one_period))
            for key in period.keys:
                outcome.results[key] = NoResult.NOT_COMPARABLE
                with _noting_failure(outcome, key):
                    outcome.results[key] = period.result(key)
                with _noting_failure(outcome, key):
                    outcome.results.update(period.of_views(key))
    return outcome


@contextmanager
def _noting_failure(outcome: Outcome, key: PointKey) -> Iterator[None]:
    """A damaged sketch must not hold up the queue. Sides that do not compare are no fault."""
    try:
        yield
    except Unavailable:
        raise
    except FlowmonError as error:
        if not isinstance(error, Refusal | InputError):
            outcome.failures[key] = str(error)


def _period_of(key: PointKey) -> tuple[bool, int, int, int]:
    return key.kind == Kind.COMPARISON, key.subject, key.start, key.seconds


class _PeriodPoints:
    """The points of one subject in one period. They share sketches, and each is read once."""

    def __init__(
        self,
        connection: Connection,
        settings: CollectorSettings,
        schemes: dict[int, StoredScheme],
        keys: list[PointKey],
    ) -> None:
        self.keys = keys
        self._connection, self._schemes = connection, schemes
        self._lags = partial(lags_of, seconds=keys[0].seconds, baseline_periods=settings.baseline_periods)
        self._read: dict[tuple[SketchRef, int], Sketch] = {}
        self._room = _SHARED_BYTES
        self._parts: Sequence[AnyRow] = []
        if (first := keys[0]).kind != Kind.COMPARISON:
            starts = {first.start - lag for key in keys for lag in (0, *self._lags(key.kind))}
            self._parts = parts_of(connection, [first.subject], list(starts), first.seconds)
        # Only this period and the one before serve several points. Keeping more would only cool the caches.
        self._shared = {row.id for row in self._parts if row.start >= first.start - first.seconds}

    def result(self, key: PointKey) -> Result:
        return self._standing(key) if key.kind == Kind.COMPARISON else self._drift(key)

    def of_views(self, key: PointKey) -> dict[PointKey, Result]:
        """The points that go along with this one. A view that either period lacks has none."""
        if not (points := view_points(key)):
            return {}
        a, b = ([row for row in self._parts if row.start == key.start - lag] for lag in (key.seconds, 0))
        if not a or not b or any(row.partly_expired for row in a + b):
            return dict.fromkeys(points.values(), NoResult.SIDE_GONE)
        read = list(stream_views(self._connection, [row.id for row in a + b]))
        results: dict[PointKey, Result] = {}
        for name, point in points.items():
            earlier = period_view(a, [views[name] for views in read[: len(a)] if name in views])
            later = period_view(b, [views[name] for views in read[len(a) :] if name in views])
            if earlier and later:
                results[point] = view_point([earlier], later, "bytes", wanted=1)
        return results

    def _drift(self, key: PointKey) -> Result:
        earlier = {key.start - lag for lag in self._lags(key.kind)}
        a, b = ([row for row in self._parts if row.start in starts] for starts in (earlier, {key.start}))
        if not a or not b or any(row.partly_expired for row in a + b):
            return NoResult.SIDE_GONE
        lacking = earlier - {row.start for row in a}
        if lacking and self._baseline_has_expired(key, lacking):
            return NoResult.SIDE_GONE
        return self._point(a, b, whole=not lacking, mean_of=len(earlier) - len(lacking))

    def _baseline_has_expired(self, key: PointKey, lacking: set[int]) -> bool:
        """Whether a baseline's point is stored, and some of the periods that it lacks now have expired."""
        if (key.kind, key.start) not in stored_drift(self._connection, key.subject, [key.start], key.seconds):
            return False
        expired = expired_starts(self._connection, [key.subject], Span(min(lacking), key.start))
        return not lacking.isdisjoint(expired)

    def _standing(self, key: PointKey) -> Result:
        """No point until every router has the period: a missing one would pass for a change."""
        names_a, names_b, normalize = comparisons.definition(self._connection, key.subject)
        known = find_routers(self._connection, names_a + names_b)
        rows = parts_of(self._connection, [router.id for router in known.values()], [key.start], key.seconds)
        all_there = len({row.router_id for row in rows}) == len({*names_a, *names_b})
        if not all_there or any(row.partly_expired for row in rows):
            return NoResult.SIDE_GONE
        ids_a, ids_b = ({known[name].id for name in names} for names in (names_a, names_b))
        a, b = ([row for row in rows if row.router_id in ids] for ids in (ids_a, ids_b))
        # A side with no traffic cannot be normalized. Bytes are compared instead, so that it still shows.
        shaped = all(any(row.bytes for row in side) for side in (a, b))
        return self._point(a, b, normalize=normalize and shaped)

    def _point(
        self,
        a: list[AnyRow],
        b: list[AnyRow],
        *,
        whole: bool = True,
        mean_of: int = 1,
        normalize: bool = False,
    ) -> dict[str, Any]:
        under = common_scheme(self._schemes, {(row.scheme_id, row.coded) for row in a + b})
        sides = [self._sketches(_refs(side), under) for side in (a, b)]
        only_tables = all(row.scheme_id == under.id and not row.coded for row in a + b)
        if only_tables and len(b) == 1 and not normalize and sum(row.bytes for row in a) <= MAX_BYTES:
            found = compare_tables(sides[0], next(sides[1]), mean_of=mean_of)
        else:
            found = compare(sides[0], sides[1], under.scheme, top=0, mean_of=mean_of, normalize=normalize)
        return {name: getattr(found, name) for name in models.Estimate.model_fields} | {
            "complete": whole and all(row.complete for row in a + b),
            "start_a": min(row.start for row in a),
            "mean_of": mean_of,
        }

    def _sketches(self, refs: list[SketchRef], under: StoredScheme) -> Iterator[Sketch]:
        unread = [ref for ref in refs if (ref, under.id) not in self._read]
        stream = read_sketches(self._connection, unread, under)
        for ref in refs:
            sketch = self._read.get((ref, under.id))
            if sketch is None:
                sketch = next(stream)
                if ref.sketch_id in self._shared and ref.size <= self._room:
                    self._read[ref, under.id] = sketch
                    self._room -= ref.size
            yield sketch


def _refs(parts: list[AnyRow]) -> list[SketchRef]:
    return sorted(SketchRef._make(row[: len(SketchRef._fields)]) for row in parts)
