"""The web application: every request passes the access check, and every error is a problem document."""

import logging
import time

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from flowmon.api import models
from flowmon.api.names import BadName
from flowmon.collector.http import page
from flowmon.collector.http.access import Access, Need
from flowmon.collector.http.handlers import GRANT, Handlers
from flowmon.collector.http.routes import ROUTES
from flowmon.collector.metrics import Metrics
from flowmon.collector.refusals import Cause, Refusal
from flowmon.collector.store.database import Unavailable
from flowmon.logs import ThrottledLog
from flowmon.times import BadTime

log = logging.getLogger(__name__)

_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_ADVICE = {
    401: {"WWW-Authenticate": 'Bearer realm="flowmon"'},
    429: {"Retry-After": "2"},
    503: {"Retry-After": "2"},
}


def make_app(handlers: Handlers, access: Access, metrics: Metrics) -> web.Application:
    app = web.Application(middlewares=[_gate(access, metrics)])
    for route in ROUTES:
        add = app.router.add_get if route.method == "GET" else app.router.add_put
        add(route.path, getattr(handlers, route.name), name=route.name)
    page.add_routes(app)
    return app


def _gate(access: Access, metrics: Metrics) -> Middleware:
    routes = {route.name: route for route in ROUTES}
    throttled = ThrottledLog(interval=30)

    @web.middleware
    async def gate(request: web.Request, handler: Handler) -> web.StreamResponse:
        began = time.monotonic()
        route = routes.get(request.match_info.route.name or "")
        need: Need = route.need if route else "none"  # the page's files, and paths that lead nowhere
        try:
            request[GRANT] = access.admit(
                need, request.headers.get("Authorization"), request.headers.get("Host")
            )
            response = await handler(request)
        except Exception as error:
            if isinstance(error, Unavailable):
                throttled.error("requests are refused", error)
            response = _problem(request, error)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        label = route.path if route else "other"
        metrics.requests.labels(label, response.status).inc()
        metrics.durations.labels(label).observe(time.monotonic() - began)
        log.debug("%s %s from %s: %d", request.method, request.path, request.remote, response.status)
        return response

    return gate


def _problem(request: web.Request, error: Exception) -> web.Response:
    cause, detail = _explain(request, error)
    headers = dict(_ADVICE.get(cause.status, {}))
    if isinstance(error, web.HTTPMethodNotAllowed):
        headers["Allow"] = error.headers["Allow"]
    detail = detail.encode(errors="replace").decode()  # it may quote a URL that is not valid UTF-8
    problem = models.Problem(
        type=f"urn:flowmon:problem:{cause.word}", title=cause.title, status=cause.status, detail=detail
    )
    return web.Response(
        body=problem.model_dump_json().encode(),
        status=cause.status,
        headers=headers,
        content_type="application/problem+json",
    )


def _explain(request: web.Request, error: Exception) -> tuple[Cause, str]:
    match error:
        case Refusal():
            return error.cause, str(error)
        case BadName() | BadTime():
            return Cause.BAD_REQUEST, str(error)
        case web.HTTPNotFound():
            return (
                Cause.NOT_FOUND,
                f"there is nothing at {request.path[:200]}; /openapi.json lists the routes",
            )
        case web.HTTPMethodNotAllowed():
            return Cause.METHOD_NOT_ALLOWED, f"this route takes {error.headers['Allow']}"
        case Unavailable():
            return (
                Cause.DATABASE_UNAVAILABLE,
                "the database cannot be used just now; the collector's log says why",
            )
    log.error("%s %s failed", request.method, request.path, exc_info=error)
    return Cause.INTERNAL, "the collector failed; its log says why"
