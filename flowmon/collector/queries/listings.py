"""Answers the questions that list what is stored: routers, periods, and series of points."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, TypeVar

from flowmon.api import models
from flowmon.api.names import check_name
from flowmon.collector.queries.selectors import parse_moment
from flowmon.collector.refusals import Cause, Refusal, listing
from flowmon.collector.state import State
from flowmon.collector.store import Connection
from flowmon.collector.store.comparisons import StandingComparison
from flowmon.collector.store.periods import stream_totals
from flowmon.collector.store.points import newest_comparison_point, points_in
from flowmon.collector.store.routers import all_routers, first_starts, require_router
from flowmon.collector.store.schema import AnyRow, Kind
from flowmon.collector.store.windows import Span
from flowmon.coverage import Coverage
from flowmon.times import HOUR, LAST_TIME, format_time

# Said of a period that is incomplete for a reason that its coverage does not show.
UNEXPLAINED = "a part of it was not heard, has expired, or overlaps a period of another length"

_Item = TypeVar("_Item", models.PeriodInfo, models.Point)


def list_routers(state: State) -> models.Routers:
    with state.database.reading() as connection:
        routers, first = all_routers(connection), first_starts(connection)
    return models.Routers(
        routers=[
            models.Router(
                name=router.name, first=first[router.id], latest=router.latest, seconds=router.seconds
            )
            for router in routers
        ],
        groups=state.settings.groups,
    )


def list_periods(state: State, name: str, query: models.RangeQuery, now: float) -> models.Periods:
    """Steps of whole hours come from the hours' totals, which are quicker to read and outlive the periods."""
    step = query.step
    with state.database.reading() as connection:
        router = require_router(connection, check_name(name))
        span = asked_span(query, now, router.latest)
        with stream_totals(connection, router.id, span, by_hour=bool(step and step % HOUR == 0)) as rows:
            page, following = paged(_stepped(rows, step) if step else map(period_info, rows), query.limit)
    return models.Periods(periods=page, next=following)


def period_info(row: AnyRow) -> models.PeriodInfo:
    return _summed([row], row.start, row.seconds)


def _stepped(rows: Iterable[AnyRow], step: int) -> Iterator[models.PeriodInfo]:
    for start, some in groupby(rows, lambda row: row.start - row.start % step):
        yield _summed(list(some), start, step)


def _summed(rows: list[AnyRow], start: int, length: int) -> models.PeriodInfo:
    coverage: Coverage = sum((row.coverage for row in rows[1:]), rows[0].coverage)
    seconds, complete = sum(row.seconds for row in rows), all(row.complete for row in rows)
    return models.PeriodInfo(
        start=start,
        end=start + max(length, seconds if len(rows) == 1 else 0),
        bytes=sum(row.bytes for row in rows),
        parts=sum(row.parts for row in rows),
        seconds=seconds,
        complete=complete,
        faults=[] if complete else coverage.faults(seconds) or [UNEXPLAINED],
        coverage=coverage,
    )


def comparison_series(
    state: State, name: str, query: models.RangeQuery, now: float
) -> models.ComparisonSeries:
    if not (standing := state.standing.get(name)):
        raise Refusal(
            Cause.UNKNOWN_COMPARISON,
            f"no standing comparison is named {name[:200]!r}. Configured: {listing(list(state.standing))}",
        )
    with state.database.reading() as connection:
        newest = newest_comparison_point(connection, standing)
        rows = stored_points(
            connection, Kind.COMPARISON, standing.id, query, now, newest.start if newest else 0
        )
    page, following = paged((comparison_point(standing, row) for row in rows), query.limit)
    return models.ComparisonSeries(name=name, points=page, next=following)


def drift_point(router: str, point: dict[str, Any]) -> models.Point:
    start_a, start = format_time(point["start_a"]), format_time(point["start"])
    a = f"{start_a}..{start}" if point["kind"] == Kind.BASELINE else start_a
    return _point(point, f"{router}@{a}", f"{router}@{start}", normalize=False)


def comparison_point(standing: StandingComparison, row: AnyRow) -> models.Point:
    start = format_time(row.start)
    normalized = standing.normalize and bool(row.bytes_a and row.bytes_b)  # an empty side has no shape
    return _point(row._asdict(), f"{standing.a}@{start}", f"{standing.b}@{start}", normalized)


def _point(point: dict[str, Any], a: str, b: str, normalize: bool) -> models.Point:
    return models.Point(**point, end=point["start"] + point["seconds"], a=a, b=b, normalize=normalize)


def stored_points(
    connection: Connection, kind: int, subject: int, query: models.RangeQuery, now: float, latest: int
) -> Iterable[AnyRow]:
    spare = 50  # to find the next page's start, past the few periods that can share the last one's
    span = asked_span(query, now, latest)
    return points_in(connection, kind, subject, span, query.step, query.limit + spare)


def asked_span(query: models.RangeQuery, now: float, latest: int) -> Span:
    """`from` and `to` as times, with `from` moved back to the start of its step."""
    start = parse_moment(query.start).resolve(now, latest) if query.start else 0
    end = parse_moment(query.to).resolve(now, latest) if query.to else LAST_TIME + 1
    if end < start:
        raise Refusal(Cause.BAD_REQUEST, f"`from` ({format_time(start)}) is after `to` ({format_time(end)})")
    return Span(start - start % (query.step or 1), end)


def paged(items: Iterable[_Item], limit: int) -> tuple[list[_Item], int | None]:
    """A page never ends between two periods with one start, since the next is asked for by its start."""
    page: list[_Item] = []
    for item in items:
        if len(page) >= limit and item.start != page[-1].start:
            return page, item.start
        page.append(item)
    return page, None
