"""The web application: every request passes the access check, and every error is a problem document."""

import logging
import time
from http import HTTPStatus

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from flowmon.collector.http import page
from flowmon.collector.http.access import Access, Need
from flowmon.collector.http.handlers import GRANT, Handlers
from flowmon.collector.http.problems import problem_response
from flowmon.collector.http.routes import ROUTES
from flowmon.collector.metrics import Metrics
from flowmon.collector.store.errors import Unavailable
from flowmon.logs import ThrottledLog

log = logging.getLogger(__name__)

_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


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
    refused = ThrottledLog(interval=60, most=20)  # by the client's address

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
            response = problem_response(request, error)
            if response.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
                refused.warn(request.remote, "refused a request from %s: %s", request.remote, error)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        label = route.path if route else "other"
        metrics.requests.labels(label, response.status).inc()
        metrics.durations.labels(label).observe(time.monotonic() - began)
        log.debug("%s %s from %s: %d", request.method, request.path, request.remote, response.status)
        return response

    return gate
