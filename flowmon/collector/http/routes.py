"""The table of routes. The server, the access check and /openapi.json all read it."""

from dataclasses import dataclass

from pydantic import BaseModel

from flowmon.api import models, views
from flowmon.api.events import Event, Events, EventsQuery
from flowmon.collector.http.access import Need


@dataclass(frozen=True, slots=True)
class Route:
    method: str
    path: str
    name: str  # of its handler, and its operationId
    need: Need
    summary: str
    answer: type[BaseModel] | str  # a model, or a media type
    query: type[models.Query] | None = None


# fmt: off
ROUTES = (
    Route("GET", "/api/v1/scheme", "scheme", "either", "The current scheme", models.SchemeInfo),
    Route("PUT", "/api/v1/routers/{router}/periods/{start}/parts/{id}", "put_part", "write",
          "Store a part", models.Receipt),
    Route("GET", "/api/v1/routers/{router}/periods/{start}/parts", "parts", "write",
          "Which of these parts have been counted", models.PartIds, models.PartsQuery),
    Route("GET", "/api/v1/routers", "routers", "read", "The routers and groups", models.Routers),
    Route("GET", "/api/v1/routers/{router}/periods", "periods", "either",
          "A router's periods. A writer may list only its own routers'", models.Periods, models.RangeQuery),
    Route("GET", "/api/v1/diff", "diff", "read", "One comparison", models.Diff, models.DiffQuery),
    Route("GET", "/api/v1/top", "top", "read", "A view's largest keys", views.Top, views.TopQuery),
    Route("GET", "/api/v1/series", "series", "read", "One key over time",
          views.KeySeries, views.KeySeriesQuery),
    Route("GET", "/api/v1/stack", "stack", "read", "A view's largest keys over time",
          views.Stack, views.StackQuery),
    Route("GET", "/api/v1/search", "search", "read", "Where a key or a name has had traffic lately",
          views.Matches, views.SearchQuery),
    Route("GET", "/api/v1/drift", "drift", "read", "A router's drift series",
          models.Drift, models.DriftQuery),
    Route("GET", "/api/v1/comparisons/{name}", "comparison", "read",
          "A standing comparison's series", models.ComparisonSeries, models.RangeQuery),
    Route("GET", "/api/v1/overview", "overview", "read",
          "Every router and standing comparison at a glance", models.Overview, models.OverviewQuery),
    Route("GET", "/api/v1/matrix", "matrix", "read",
          "Every router against every other", models.Matrix, models.MatrixQuery),
    Route("GET", "/api/v1/events", "events", "read", "Events, newest first", Events, EventsQuery),
    Route("GET", "/api/v1/events/{id}", "event", "read", "One event", Event),
    Route("GET", "/metrics", "metrics", "read", "Metrics for Prometheus", "text/plain"),
    Route("GET", "/healthz", "healthz", "none", "Whether the process runs", models.Health),
    Route("GET", "/readyz", "readyz", "none", "Whether the store answers and takes uploads",
          models.Health, models.ReadyQuery),
    Route("GET", "/openapi.json", "openapi", "none", "This document", "application/json"),
)
# fmt: on
