"""Steady traffic with a flood in it, and a store whose events are judged under the test's own clock."""

import random

import pytest

from flowmon.api.events import EventsQuery
from flowmon.collector import uploads
from flowmon.collector.jobs.events.following import STRAGGLER_SECONDS
from flowmon.collector.jobs.events.judging import Judging
from flowmon.collector.jobs.notifying import Delivery
from flowmon.collector.metrics import Metrics
from flowmon.collector.queries import events
from flowmon.collector.store import outbox
from flowmon.coverage import Coverage
from flowmon.sketch import FlowTable, Period
from tests.collector.support import MONDAY

VICTIM = "192.0.2.80"
PAGE = "https://flowmon.example.net"
RECEIVERS = {"chat": {"kind": "webhook", "url": "http://127.0.0.1:1/"}}  # for tests that deliver nothing


on_both_databases = pytest.mark.parametrize("database_url", ["sqlite", "postgresql"], indirect=True)


def part(
    start, *, flood=False, sources=50, seconds=60, share=1.0, views=("src", "dst"), scheme=None, **coverage
):
    """About 100 Mbit/s among 20 pairs, and in a flood 1 Gbit/s more to the victim. With a scheme, coded."""
    noise = random.Random(start)
    rows = [(f"10.0.{n}.1", f"198.51.100.{n}", 625_000 * noise.uniform(0.9, 1.1)) for n in range(20)]
    rows += [(f"203.0.113.{n}", VICTIM, 125e6 / sources) for n in range(sources * flood)]
    src, dst, rates = zip(*rows, strict=True)
    table = FlowTable(scheme, views=views)
    table.add(src, dst, [int(rate * seconds * share) for rate in rates])
    listened = coverage.pop("listened", seconds * share)
    covered = Coverage(**{"seconds": listened, "datagrams": 9, "records": len(rows)} | coverage)
    sketch = table.sketch(coded=bool(scheme), period=Period(start, seconds), coverage=covered)
    return sketch.to_bytes() if views else sketch.to_bytes(version=1)


def minute(number):
    return MONDAY + 60 * number


class Site:
    """One collector. Periods go by the number of their minute."""

    def __init__(self, store):
        self.store, self.state = store, store.state
        self.store.now = MONDAY
        self.metrics = Metrics(self.state)
        self.judging = Judging(self.state, self.metrics, now=0)

    def put(self, minutes, router="edge1", name="agent", **traffic):
        for start in map(minute, minutes):
            uploads.accept(self.state, router, start, name, part(start, **traffic), self.store.now)

    def live(self, minutes, router="edge1", **traffic):
        """Each period arrives a second after its end, and is judged."""
        for number in minutes:
            self.store.now = minute(number + 1) + 1
            self.put([number], router, **traffic)
            self.judge()

    def calm_until(self, number, router="edge1", **traffic):
        """Enough calm periods to judge by. The last is live."""
        self.store.now = minute(number) + 1
        self.put(range(number - 24, number), router, **traffic)
        self.judge()

    def judge_at_once(self):
        while (done := self.judging.work(self.store.now))[0]:
            assert not done[1]
        assert not done[1]

    def judge(self):
        """Also sits out the waits for stragglers."""
        for _ in range(3):
            if self.state.standing:
                self.store.work_out_drift()
            self.judge_at_once()
            self.store.now += STRAGGLER_SECONDS

    def events(self, **query):
        return events.list_events(self.state, EventsQuery(**query), self.store.now).events

    def spans(self, **query):
        """Each event's kind, and its start and end in minutes, oldest first."""
        return [
            (event.kind, (event.start - MONDAY) / 60, event.end and (event.end - MONDAY) / 60)
            for event in reversed(self.events(**query))
        ]

    def waiting(self):
        with self.state.database.reading() as connection:
            return outbox.waiting(connection)

    def deliver(self, receiver="chat"):
        """Returns the wait that the last step asked for."""
        delivery = Delivery(self.state, self.metrics, receiver, PAGE)
        while not (wait := delivery.step(self.store.now)):
            pass
        return wait
