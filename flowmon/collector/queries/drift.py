"""Answers /drift: from the stored points, or by working them out for a view."""

from collections.abc import Iterable
from typing import Any

from flowmon.api import models
from flowmon.api.names import check_name
from flowmon.collector.queries.listings import asked_span, drift_point, paged, stored_points
from flowmon.collector.queries.summing import require_view_of
from flowmon.collector.queries.view_drift import worked_out_points
from flowmon.collector.refusals import Cause, Refusal, refusing_bad_input
from flowmon.collector.state import State
from flowmon.collector.store import Connection
from flowmon.collector.store.routers import Router, require_router
from flowmon.collector.store.schema import VIEW_KINDS, Kind
from flowmon.collector.store.windows import kept_at


def drift_series(state: State, query: models.DriftQuery, now: float) -> models.Drift:
    if query.measure != "bytes" and not query.view:
        raise Refusal(Cause.BAD_REQUEST, f"pairs count only bytes: for {query.measure}, give a `view`")
    with state.database.reading() as connection:
        router = require_router(connection, check_name(query.router))
        points = _points(state, connection, router, query, now)
        page, following = paged((drift_point(router.name, point) for point in points), query.limit)
        if query.view and not page:
            _check_view(connection, router, query.view, query.measure)
    of_view = query.model_dump(include={"view", "measure"}) if query.view else {}
    return models.Drift(router=router.name, against=query.against, points=page, next=following, **of_view)


def _points(
    state: State, connection: Connection, router: Router, query: models.DriftQuery, now: float
) -> Iterable[dict[str, Any]]:
    if query.view and (query.against, query.measure) != ("previous", "bytes"):
        span = asked_span(query, now, router.latest)
        return worked_out_points(connection, state.settings, router.id, span, query)
    kind = VIEW_KINDS[query.view] if query.view else Kind[query.against.upper()]
    return (row._asdict() for row in stored_points(connection, kind, router.id, query, now, router.latest))


def _check_view(connection: Connection, router: Router, name: str, measure: str) -> None:
    """Says why a series is empty, if it is because the router's newest period lacks the view or measure."""
    if refs := kept_at(connection, [router.id], router.latest)[1]:
        with refusing_bad_input():
            require_view_of(connection, router.name, name, refs[-1].sketch_id).column(measure)
