"""Answers /overview: every series at a glance, each judged against its own recent history."""

from collections.abc import Callable, Sequence
from functools import partial
from statistics import median, median_low
from typing import Any

from flowmon.api import models
from flowmon.collector.queries.listings import (
    comparison_point,
    drift_point,
    period_info,
)
from flowmon.collector.state import State
from flowmon.collector.store import Connection
from flowmon.collector.store.comparisons import StandingComparison
from flowmon.collector.store.points import newest_comparison_point
from flowmon.collector.store.recent import newest_periods, recent_bytes, recent_drift, recent_points
from flowmon.collector.store.routers import Router, all_routers
from flowmon.collector.store.schema import AnyRow, Kind
from flowmon.collector.store.tasks import is_stale

SPARKLINE_PERIODS = 60
MIN_HISTORY = 5
_MAD_TO_SIGMA = 1.4826
# A flood makes two spikes, where it starts and where it ends. The first is the one to show.
_PEAK_SHARE = 0.8


def overview(state: State, query: models.OverviewQuery, now: float) -> models.Overview:
    trends = []
    with state.database.reading() as connection:
        routers = all_routers(connection)
        by_id, newest = {router.id: router for router in routers}, newest_periods(connection, routers)
        totals = recent_bytes(connection, routers, SPARKLINE_PERIODS)
        for router_id, rows in recent_drift(
            connection, routers, Kind[query.against.upper()], SPARKLINE_PERIODS
        ):
            router = by_id[router_id]
            trend = _trend(rows, router.latest, router.seconds, now, partial(_drift_point, router.name))
            trend["traffic"] = _bit_rates(router, totals[router_id])
            period = period_info(newest[router_id]) if router_id in newest else None
            trends.append(
                models.RouterTrend(name=router.name, period=period, last_end=router.last_end, **trend)
            )
        comparisons = [_comparison_trend(connection, standing, now) for standing in state.standing.values()]
    trends.sort(key=lambda trend: (trend.stale, -(trend.score or 0), trend.name))
    return models.Overview(now=int(now), against=query.against, routers=trends, comparisons=comparisons)


def _drift_point(router: str, row: AnyRow) -> models.Point:
    return drift_point(router, row._asdict())


def _bit_rates(router: Router, totals: dict[int, int]) -> list[int | None]:
    starts = range(router.last_end - SPARKLINE_PERIODS * router.seconds, router.last_end, router.seconds)
    return [8 * totals[start] // router.seconds if start in totals else None for start in starts]


def _comparison_trend(
    connection: Connection, standing: StandingComparison, now: float
) -> models.ComparisonTrend:
    newest = newest_comparison_point(connection, standing)
    latest, seconds = (newest.start, newest.seconds) if newest else (0, 1)
    rows = recent_points(connection, Kind.COMPARISON, [standing.id], latest, seconds, SPARKLINE_PERIODS)
    trend = _trend(rows, latest, seconds, now, partial(comparison_point, standing))
    return models.ComparisonTrend(name=standing.name, a=standing.a, b=standing.b, **trend)


def _trend(
    rows: Sequence[AnyRow],
    latest: int,
    seconds: int,
    now: float,
    as_point: Callable[[AnyRow], models.Point],
) -> dict[str, Any]:
    whole = [row for row in rows if row.complete]
    sparkline: list[int | None] = [None] * SPARKLINE_PERIODS
    for row in whole:
        sparkline[(row.start - latest) // seconds - 1] = row.l1
    trend: dict[str, Any] = {
        "stale": is_stale(latest, seconds, now),
        "point": as_point(rows[-1]) if rows else None,
    }
    trend |= {"sparkline": sparkline} | dict.fromkeys(["usual", "score", "peak", "peak_score"])
    earlier = whole[:-1] if rows and rows[-1].complete else whole
    if len(earlier) < MIN_HISTORY:
        return trend
    scores = _scores(whole, earlier)
    if rows[-1].complete and not is_stale(rows[-1].start, seconds, now):
        trend["score"] = scores[-1]
    high = _PEAK_SHARE * max(scores)
    peak = next(index for index, score in enumerate(scores) if score >= high)
    usual = median_low(row.l1 for row in earlier)
    return trend | {"usual": usual, "peak": as_point(whole[peak]), "peak_score": scores[peak]}


def _scores(rows: list[AnyRow], history: list[AnyRow]) -> list[float]:
    """The ratio shows a reroute at any volume. The bytes show a flood where the ratio is always near 1.

    The floors keep a series that barely moves from making a trifle look huge.
    """
    changes, ratios = [row.l1 for row in history], [row.ratio for row in history]
    traffic = median(row.bytes_a + row.bytes_b for row in history)
    usual_change, usual_ratio = median(changes), median(ratios)
    change_spread = max(_spread(changes, usual_change), 0.1 * usual_change, 0.01 * traffic, 1)
    ratio_spread = max(_spread(ratios, usual_ratio), 0.01)
    return [
        round(max((row.l1 - usual_change) / change_spread, (row.ratio - usual_ratio) / ratio_spread, 0), 2)
        for row in rows
    ]


def _spread(values: list[float], middle: float) -> float:
    return _MAD_TO_SIGMA * median(abs(value - middle) for value in values)
