"""Reads the points of drift and of standing comparisons. tasks.py writes them."""

from collections.abc import Sequence

from sqlalchemy import Connection, Double, bindparam, cast, func, select

from flowmon.collector.store.comparisons import StandingComparison
from flowmon.collector.store.schema import DRIFT_KINDS, AnyRow, Kind, points
from flowmon.collector.store.windows import Span, starts_in
from flowmon.times import DAY, WEEK

_DRIFT_AT = select(points.c.kind, points.c.start).where(
    points.c.kind.in_(DRIFT_KINDS),
    points.c.subject == bindparam("router"),
    points.c.start.in_(bindparam("starts", expanding=True)),
    points.c.seconds == bindparam("seconds"),
)


def lags_of(kind: int, seconds: int, baseline_periods: int) -> Sequence[int]:
    """How many seconds earlier each of the periods starts that a period is compared against."""
    if kind == Kind.BASELINE:
        return range(seconds, (baseline_periods + 1) * seconds, seconds)
    return [{Kind.PREVIOUS: seconds, Kind.DAY: DAY, Kind.WEEK: WEEK}[Kind(kind)]]


def stored_drift(
    connection: Connection, router: int, starts: list[int], seconds: int
) -> set[tuple[int, int]]:
    """The kind and start of each drift point that the router has at these starts."""
    rows = connection.execute(_DRIFT_AT, {"router": router, "starts": starts, "seconds": seconds})
    return {(row.kind, row.start) for row in rows}


def points_in(
    connection: Connection, kind: int, subject: int, span: Span, step: int | None, limit: int
) -> Sequence[AnyRow]:
    """A series' points, oldest first. With a step, only the largest of each step."""
    chosen = select(points).filter_by(kind=kind, subject=subject).where(*starts_in(points, span))
    if step:
        # A complete point goes first: a blind spot must not draw as the peak of its step.
        order = points.c.complete.desc(), cast(points.c.l1, Double).desc(), points.c.start
        place = func.row_number().over(partition_by=points.c.start - points.c.start % step, order_by=order)
        ranked = chosen.add_columns(place.label("place")).subquery()
        chosen = select(ranked).where(ranked.c.place == 1)
    return connection.execute(chosen.order_by("start", "seconds").limit(limit)).all()


def newest_comparison_point(connection: Connection, standing: StandingComparison) -> AnyRow | None:
    query = select(points).filter_by(kind=Kind.COMPARISON, subject=standing.id)
    return connection.execute(query.order_by(points.c.start.desc()).limit(1)).first()
