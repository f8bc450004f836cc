"""Two ways to drive a collector: its store under a clock of the test's own, and a real server."""

import asyncio
import http.client
import json
import threading
import time
from collections import Counter
from contextlib import closing, contextmanager
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import func, select

from flowmon.api import models
from flowmon.collector import uploads
from flowmon.collector.daemon import running
from flowmon.collector.jobs import drift, retention, rollups
from flowmon.collector.queries import comparing, listings, matrix
from flowmon.collector.queries.drift import drift_series
from flowmon.collector.refusals import Refusal
from flowmon.collector.settings import CollectorSettings
from flowmon.collector.store import schemes
from flowmon.coverage import Coverage
from flowmon.sketch import FlowTable, Period, Scheme

MONDAY = 1_704_067_200  # 2024-01-01T00:00:00Z
HOUR, DAY = 3600, 86400


def pair(number):
    return f"10.0.{number // 256}.{number % 256}", "192.0.2.1"


def part(traffic, start, seconds=60, scheme=None, coded=None, views=(), **coverage):
    """A sketch file. `traffic` is bytes by pair number, or the bytes of pair 0."""
    table = FlowTable(scheme, views=views)
    if traffic := ({0: traffic} if isinstance(traffic, int) else traffic):
        table.add(*zip(*map(pair, traffic), strict=True), list(traffic.values()))
    covered = Coverage(**{"seconds": coverage.pop("listened", seconds)} | coverage)
    return table.sketch(coded=coded, period=Period(start, seconds), coverage=covered).to_bytes()


def true_l1(side_a, side_b, mean_of=1):
    a, b = (sum(map(Counter, side), Counter()) for side in (side_a, side_b))
    return sum(abs(b[key] - a[key] / mean_of) for key in a | b)


def this_minute():
    return int(time.time()) // 60 * 60


@contextmanager
def refused(word, match=None):
    with pytest.raises(Refusal, match=match) as caught:
        yield
    assert caught.value.cause.word == word


class Store:
    def __init__(self, state):
        self.state = state
        self.database = state.database
        self.now = MONDAY + 30 * DAY

    @property
    def scheme(self):
        with self.database.reading() as connection:
            return schemes.current_scheme(connection).scheme

    def new_scheme(self, **settings):
        with self.database.writing() as connection:
            schemes.add_scheme(connection, Scheme.random(**settings), self.now)
        return self.scheme

    def put(self, router, start, traffic, seconds=60, name="p", **options):
        """True if the part is new."""
        body = part(traffic, start, seconds, **options)
        return uploads.accept(self.state, router, start, name, body, self.now)[1]

    def work_out_drift(self):
        while any(drift.work(self.state, self.now)):
            pass

    def wait(self, seconds):
        """Moves the clock, and does all the rolling up and expiring that is then due."""
        self.now += seconds
        keep = self.state.settings.retention
        while any(rollups.work(self.database, self.now)) or retention.work(self.database, keep, self.now):
            pass

    def diff(self, a, b=None, **options):
        return comparing.diff(self.state, models.DiffQuery(a=a, b=b or a, **options), self.now)

    def matrix(self, **options):
        return matrix.matrix(self.state, models.MatrixQuery(**options), self.now)

    def periods(self, router, **options):
        return listings.list_periods(self.state, router, models.RangeQuery(**options), self.now)

    def drift(self, router, **options):
        self.work_out_drift()
        return drift_series(self.state, models.DriftQuery(router=router, **options), self.now)

    def count(self, table):
        with self.database.reading() as connection:
            return connection.scalar(select(func.count()).select_from(table))


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def problem(self):
        """The status and the cause, once the answer is seen to be a problem document."""
        assert self.headers["Content-Type"] == "application/problem+json"
        assert self.json["status"] == self.status and self.json["title"] and self.json["detail"]
        return self.status, self.json["type"].removeprefix("urn:flowmon:problem:")


class Http:
    def __init__(self, url):
        self.url = url

    def connect(self):
        return http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=60)

    def request(self, method, path, body=None, token=None, headers=None):
        headers = ({"Authorization": f"Bearer {token}"} if token else {}) | (headers or {})
        with closing(self.connect()) as connection:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read())

    def get(self, path, token=None, **query):
        path = path if path.startswith("/") else f"/api/v1/{path}"
        return self.request("GET", f"{path}?{urlencode(query)}", token=token)

    def put(self, router, start, body, name="p", **options):
        return self.request("PUT", f"/api/v1/routers/{router}/periods/{start}/parts/{name}", body, **options)

    def scheme(self):
        found = self.get("scheme").json
        return Scheme(
            bytes.fromhex(found["seed"]), found["epsilon"], found["ipv4_prefix"], found["ipv6_prefix"]
        )

    def metrics(self):
        """Values by name, followed by the label values in the order of the labels' names."""
        return {
            (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
            for family in text_string_to_metric_families(self.get("/metrics").body.decode())
            for sample in family.samples
        }


@contextmanager
def serving(**values):
    """A collector on a thread of its own."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    lifetime = running(CollectorSettings.model_validate(values))
    try:
        collector = asyncio.run_coroutine_threadsafe(lifetime.__aenter__(), loop).result()
        try:
            yield Http(collector.url)
        finally:
            asyncio.run_coroutine_threadsafe(lifetime.__aexit__(None, None, None), loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
