"""Answers /drift for a view where no points are stored: it compares the periods that are kept."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from flowmon.api import models
from flowmon.collector.queries import sides
from flowmon.collector.queries.summing import summed
from flowmon.collector.refusals import refusing_bad_input
from flowmon.collector.settings import CollectorSettings
from flowmon.collector.store import Connection
from flowmon.collector.store.periods import parts_in
from flowmon.collector.store.points import lags_of
from flowmon.collector.store.schema import Kind
from flowmon.collector.store.views import stream_views
from flowmon.collector.store.windows import Span
from flowmon.sketch import Period
from flowmon.sketch.views import View, compare_views

_PERIODS_AT_ONCE = 100


class PeriodView(NamedTuple):
    """One view of one period."""

    start: int
    view: View
    complete: bool  # the period has no blind spot, and all its traffic is in the view


def period_view(parts: Sequence[Any], views: list[View]) -> PeriodView | None:
    """From the rows of a period's parts, which carry its totals, and the views that those parts have."""
    if (view := summed(views)) is None:
        return None
    return PeriodView(parts[0].start, view, parts[0].complete and view.totals["bytes"] >= parts[0].bytes)


def view_point(earlier: list[PeriodView], period: PeriodView, measure: str, wanted: int) -> dict[str, Any]:
    """A point's columns: a period against the mean of the earlier ones, of which `wanted` were sought."""
    mean = summed(one.view for one in earlier)
    assert mean is not None
    found = compare_views(mean, period.view, measure=measure, top=0, mean_of=len(earlier))
    return {name: getattr(found, name) for name in models.Estimate.model_fields} | {
        "complete": len(earlier) == wanted and all(one.complete for one in (*earlier, period)),
        "start_a": min(one.start for one in earlier),
        "mean_of": len(earlier),
    }


def worked_out_points(
    connection: Connection, settings: CollectorSettings, router: int, span: Span, query: models.DriftQuery
) -> Iterator[dict[str, Any]]:
    """Oldest first. With a step, only the largest of each step, and a complete one before any other."""
    points = _every_point(connection, settings, router, span, query)
    if not (step := query.step):
        return points
    steps = groupby(points, lambda point: point["start"] // step)
    return (max(some, key=lambda point: (point["complete"], point["l1"])) for _, some in steps)


def _every_point(
    connection: Connection, settings: CollectorSettings, router: int, span: Span, query: models.DriftQuery
) -> Iterator[dict[str, Any]]:
    assert query.view
    kind = Kind[query.against.upper()]

    def earlier_than(period: Period) -> list[Period]:
        lags = lags_of(kind, period.seconds, settings.baseline_periods)
        return [Period(period.start - lag, period.seconds) for lag in lags]

    asked = _parts_by_period(connection, settings, router, span)
    if not (periods := list(asked)):
        return
    others = [one.start for period in (periods[0], periods[-1]) for one in earlier_than(period)]
    parts = _parts_by_period(connection, settings, router, Span(min(others), max(others) + 1)) | asked
    sides.check_count(len(periods) * len(earlier_than(periods[0])), settings)
    for first in range(0, len(periods), _PERIODS_AT_ONCE):
        some = periods[first : first + _PERIODS_AT_ONCE]
        needed = {one for period in some for one in (period, *earlier_than(period))} & parts.keys()
        views = _read(connection, {period: parts[period] for period in needed}, query.view)
        views = {period: one for period, one in views.items() if query.measure in one.view.measures}
        for period in some:
            wanted = earlier_than(period)
            if period in views and (earlier := [views[one] for one in wanted if one in views]):
                with refusing_bad_input():
                    point = view_point(earlier, views[period], query.measure, len(wanted))
                yield point | {"kind": kind, "start": period.start, "seconds": period.seconds}


def _parts_by_period(
    connection: Connection, settings: CollectorSettings, router: int, span: Span
) -> dict[Period, list[Any]]:
    rows = parts_in(connection, router, span, settings.limits.query_sketches + 1)
    sides.check_count(len(rows), settings)
    found = defaultdict(list)
    for row in rows:
        found[Period(row.start, row.seconds)].append(row)
    return dict(found)


def _read(connection: Connection, parts: dict[Period, list[Any]], name: str) -> dict[Period, PeriodView]:
    stream = stream_views(connection, [row.id for rows in parts.values() for row in rows], [name])
    found = {
        period: period_view(rows, [view for _ in rows for view in next(stream).values()])
        for period, rows in parts.items()
    }
    return {period: one for period, one in found.items() if one}
