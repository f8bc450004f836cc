"""Turns an error into an HTTP status and a problem document (RFC 9457)."""

import logging

from aiohttp import web

from flowmon.api import models
from flowmon.api.names import BadName
from flowmon.collector.refusals import Cause, Refusal
from flowmon.collector.store.errors import Unavailable
from flowmon.times import BadTime

log = logging.getLogger(__name__)

STATUS = {
    Cause.BAD_REQUEST: 400,
    Cause.BAD_SELECTOR: 400,
    Cause.UNAUTHORIZED: 401,
    Cause.FORBIDDEN: 403,
    Cause.UNKNOWN_HOST: 403,
    Cause.NOT_FOUND: 404,
    Cause.UNKNOWN_ROUTER: 404,
    Cause.UNKNOWN_COMPARISON: 404,
    Cause.UNKNOWN_EVENT: 404,
    Cause.MISSING_PERIOD: 404,
    Cause.MISSING_VIEW: 404,
    Cause.METHOD_NOT_ALLOWED: 405,
    Cause.SLOW_UPLOAD: 408,
    Cause.CONFLICT: 409,
    Cause.TOO_LARGE: 413,
    Cause.BAD_SKETCH: 422,
    Cause.BAD_PERIOD: 422,
    Cause.FUTURE_PERIOD: 422,
    Cause.UNKNOWN_SCHEME: 422,
    Cause.MIXED_SCHEMES: 422,
    Cause.TOO_MANY_ROUTERS: 422,
    Cause.TOO_MANY_PARTS: 422,
    Cause.QUERY_TOO_LARGE: 422,
    Cause.BUSY: 429,
    Cause.INTERNAL: 500,
    Cause.DATABASE_UNAVAILABLE: 503,
}
_EXTRA_HEADERS = {
    401: {"WWW-Authenticate": 'Bearer realm="flowmon"'},
    429: {"Retry-After": "2"},
    503: {"Retry-After": "2"},
}


def problem_response(request: web.Request, error: Exception) -> web.Response:
    cause, detail = _explain(request, error)
    headers = dict(_EXTRA_HEADERS.get(STATUS[cause], {}))
    if isinstance(error, web.HTTPMethodNotAllowed):
        headers["Allow"] = error.headers["Allow"]
    detail = detail.encode(errors="replace").decode()  # it may quote a URL that is not valid UTF-8
    problem = models.Problem(
        type=f"urn:flowmon:problem:{cause.word}", title=cause.value, status=STATUS[cause], detail=detail
    )
    return web.Response(
        body=problem.model_dump_json().encode(),
        status=STATUS[cause],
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
                "the store cannot be used just now; the collector's log says why",
            )
    log.error("%s %s failed", request.method, request.path, exc_info=error)
    return Cause.INTERNAL, "the collector failed; its log says why"
