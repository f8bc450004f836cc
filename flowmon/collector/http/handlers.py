"""One handler for each route: read the request, hand the work to a lane, and answer."""

import json
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar

from aiohttp import web
from pydantic import BaseModel, ValidationError

from flowmon.api import models, views
from flowmon.api.events import EventsQuery
from flowmon.api.names import check_name
from flowmon.collector import uploads
from flowmon.collector.http import openapi
from flowmon.collector.http.access import Grant
from flowmon.collector.http.answers import as_json, json_answer
from flowmon.collector.http.bodies import Bodies
from flowmon.collector.http.lanes import HeavyLane, Lane
from flowmon.collector.metrics import Metrics
from flowmon.collector.queries import comparing, drift, events, listings, matrix, overview, search, series
from flowmon.collector.refusals import Cause, Refusal
from flowmon.collector.state import State, WriteFault
from flowmon.collector.store.errors import Unavailable
from flowmon.collector.store.schemes import current_scheme
from flowmon.sketch import Scheme, fileformat
from flowmon.times import parse_time

_HEAVY = "heavy queries"
LANE_THREADS = {
    "uploads": 4,
    "comparisons": 4,
    "series": 2,
    _HEAVY: 2,
    "listings": 2,
    "scrapes": 1,
    "probes": 1,
}
_LANE_PATIENCE = {"uploads": 10.0, "probes": 2.0}  # seconds; the other lanes have limits.queries
# The most that a query may ask of these lanes. One that asks more starts again among the heavy queries.
_LIGHT_LIMITS = {
    "comparisons": {"query_sketches": 250, "query_size": 16 * 2**20, "matrix_routers": 5},
    "series": {"query_sketches": 4_000},
}
_MAY_PASS_AS_HEAVY = (Cause.QUERY_TOO_LARGE, Cause.TOO_MANY_ROUTERS, Cause.MIXED_SCHEMES)
_COMPRESS_FROM = 64 * 2**10
_JSON = "application/json"
_PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"

GRANT = web.RequestKey("grant", Grant)
_Query = TypeVar("_Query", bound=models.Query)


class Handlers:
    def __init__(self, state: State, metrics: Metrics, on_new_part: Callable[[int], None]) -> None:
        """`on_new_part` is told how many more uploads wait."""
        self._state = state
        self._metrics = metrics
        self._on_new_part = on_new_part
        limits = state.settings.limits
        self._bodies = Bodies(limits)
        self._lanes = {
            name: Lane(name, threads, patience=_LANE_PATIENCE[name])
            if name in _LANE_PATIENCE
            else Lane(name, threads, limits.queries)
            for name, threads in LANE_THREADS.items()
            if name != _HEAVY
        }
        self._heavy = HeavyLane(state, _HEAVY, LANE_THREADS[_HEAVY])
        self._light = {lane: _within(state, most) for lane, most in _LIGHT_LIMITS.items()}

    def close(self) -> None:
        for lane in (*self._lanes.values(), self._heavy):
            lane.close()

    async def put_part(self, request: web.Request) -> web.Response:
        outcome = "refused"
        try:
            router = check_name(request.match_info["router"])
            request[GRANT].require_router(router)
            start, name = (
                parse_time(request.match_info["start"]),
                check_name(request.match_info["id"], "part id"),
            )
            async with self._bodies.read(request) as body:
                try:
                    receipt, is_new = await self._lanes["uploads"].run(
                        lambda: uploads.accept(self._state, router, start, name, body, time.time())
                    )
                except Unavailable as error:
                    self._state.health.write_fault = WriteFault(str(error), len(body))
                    raise
            outcome = "stored" if is_new else "repeated"
        finally:
            self._metrics.parts.labels(outcome).inc()
        if is_new:
            self._metrics.received.inc(len(body))
            self._on_new_part(self._lanes["uploads"].waiting)
        return web.json_response(text=receipt.model_dump_json(), status=201 if is_new else 200)

    async def scheme(self, request: web.Request) -> web.Response:
        scheme = await self._lanes["probes"].run(self._current_scheme)
        info = models.SchemeInfo(
            fingerprint=scheme.fingerprint,
            epsilon=scheme.epsilon,
            ipv4_prefix=scheme.ipv4_prefix,
            ipv6_prefix=scheme.ipv6_prefix,
            seed=scheme.seed.hex() if request[GRANT].writes else None,
            networks=self._state.settings.networks,
            sketch_version=fileformat.VERSION,
        )
        return web.json_response(text=info.model_dump_json(exclude_none=True))

    def _current_scheme(self) -> Scheme:
        with self._state.database.reading() as connection:
            return current_scheme(connection).scheme

    async def routers(self, request: web.Request) -> web.Response:
        return await self._answer("listings", lambda: listings.list_routers(self._state))

    async def periods(self, request: web.Request) -> web.Response:
        router, grant = check_name(request.match_info["router"]), request[GRANT]
        if not grant.reads:
            grant.require_router(router)
        query = _parse(request, models.RangeQuery)
        try:
            return await self._answer(
                "listings", lambda: listings.list_periods(self._state, router, query, time.time())
            )
        except Refusal as refusal:
            if grant.reads or refusal.cause is not Cause.UNKNOWN_ROUTER:
                raise
            # The usual message lists the other routers.
            raise Refusal(refusal.cause, f"nothing has arrived from a router named {router}") from None

    async def parts(self, request: web.Request) -> web.Response:
        router, start = check_name(request.match_info["router"]), parse_time(request.match_info["start"])
        request[GRANT].require_router(router)
        ids = _parse(request, models.PartsQuery).ids.split(",")
        return await self._answer("listings", lambda: uploads.counted(self._state, router, start, ids))

    async def drift(self, request: web.Request) -> web.Response:
        return await self._ask("series", drift.drift_series, _parse(request, models.DriftQuery))

    async def comparison(self, request: web.Request) -> web.Response:
        name, query = request.match_info["name"], _parse(request, models.RangeQuery)
        return await self._answer(
            "listings", lambda: listings.comparison_series(self._state, name, query, time.time())
        )

    async def overview(self, request: web.Request) -> web.Response:
        query = _parse(request, models.OverviewQuery)
        return await self._answer("listings", lambda: overview.overview(self._state, query, time.time()))

    async def diff(self, request: web.Request) -> web.Response:
        return await self._ask("comparisons", comparing.diff, _parse(request, models.DiffQuery))

    async def top(self, request: web.Request) -> web.Response:
        return await self._ask("comparisons", comparing.top, _parse(request, views.TopQuery))

    async def series(self, request: web.Request) -> web.Response:
        return await self._ask("series", series.key_series, _parse(request, views.KeySeriesQuery))

    async def stack(self, request: web.Request) -> web.Response:
        return await self._ask("series", series.stack, _parse(request, views.StackQuery))

    async def search(self, request: web.Request) -> web.Response:
        return await self._ask("series", search.search, _parse(request, views.SearchQuery))

    async def matrix(self, request: web.Request) -> web.Response:
        return await self._ask("comparisons", matrix.matrix, _parse(request, models.MatrixQuery))

    async def events(self, request: web.Request) -> web.Response:
        query = _parse(request, EventsQuery)
        return await self._answer("listings", lambda: events.list_events(self._state, query, time.time()))

    async def event(self, request: web.Request) -> web.Response:
        return await self._answer("listings", lambda: events.one_event(self._state, request.match_info["id"]))

    async def metrics(self, request: web.Request) -> web.Response:
        return _response(await self._lanes["scrapes"].run(self._metrics.render), _PROMETHEUS_TEXT)

    async def healthz(self, request: web.Request) -> web.Response:
        return web.json_response(text=models.Health().model_dump_json())

    async def readyz(self, request: web.Request) -> web.Response:
        await self._lanes["probes"].run(self._current_scheme)
        fault = self._state.health.write_fault
        if fault and request.query.get("for") != "queries":
            raise Unavailable(fault.cause)
        return await self.healthz(request)

    async def openapi(self, request: web.Request) -> web.Response:
        return _response(await self._lanes["listings"].run(lambda: self._openapi), _JSON)

    @cached_property
    def _openapi(self) -> bytes:
        return json.dumps(openapi.document()).encode()

    async def _ask(
        self, lane: str, question: Callable[[State, _Query, float], BaseModel], query: _Query
    ) -> web.Response:
        """Tries under the lane's low limits, which refuse a heavy query before it has read a sketch."""
        now = time.time()
        try:
            return await self._answer(lane, lambda: question(self._light[lane], query, now))
        except Refusal as refusal:
            if refusal.cause not in _MAY_PASS_AS_HEAVY:
                raise
        return _response(await self._heavy.ask(partial(json_answer, question, query, now)), _JSON)

    async def _answer(self, lane: str, work: Callable[[], BaseModel]) -> web.Response:
        return _response(await self._lanes[lane].run(lambda: as_json(work())), _JSON)


def _within(state: State, most: dict[str, int]) -> State:
    limits = state.settings.limits
    lower = limits.model_copy(update={name: min(getattr(limits, name), one) for name, one in most.items()})
    return replace(state, settings=state.settings.model_copy(update={"limits": lower}))


def _response(body: bytes, content_type: str) -> web.Response:
    response = web.Response(
        body=body, headers={"Content-Type": content_type}, zlib_executor_size=_COMPRESS_FROM
    )
    if len(body) > _COMPRESS_FROM:
        response.enable_compression()
    return response


def _parse(request: web.Request, model: type[_Query]) -> _Query:
    if repeated := {name for name in request.query if len(request.query.getall(name)) > 1}:
        raise Refusal(Cause.BAD_REQUEST, f"the parameter {min(repeated)[:80]!r} is given twice")
    known = [field.alias or name for name, field in model.model_fields.items()]
    # Forms and dashboards send a field that was left blank.
    given = {name: text for name, text in request.query.items() if text or name not in known}
    try:
        return model.model_validate(given)
    except ValidationError as error:
        faults = [
            f"{str(fault['loc'][0] if fault['loc'] else 'query')[:80]}: "
            + (
                f"no such parameter; there are {', '.join(known)}"
                if fault["type"] == "extra_forbidden"
                else fault["msg"]
            )
            for fault in error.errors()
        ]
        raise Refusal(Cause.BAD_REQUEST, "; ".join(faults)) from None
