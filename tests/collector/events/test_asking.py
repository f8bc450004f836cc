"""The routes and the metric of events, on events that are put straight into the store."""

import time

import pytest

from flowmon.api.client import CollectorClient
from flowmon.api.events import Event
from flowmon.collector.store import events
from flowmon.collector.store.database import Database
from tests.collector.events.support import minute, on_both_databases, part

NOW = int(time.time())
STORED = {
    "a1": ("edge1", "rise", minute(10), minute(20)),
    "a2": ("edge2", "fall", minute(10), NOW - 60),
    "a3": ("edge1", "scan", minute(30), None),
    "a4": ("twins", "disagreement", minute(40), None),
    "a5": ("core1", "silence", minute(50), minute(50)),
}


@pytest.fixture
def http(serve, database_url):
    groups, twins = {"edge": ["edge1", "edge2"]}, {"twins": {"a": "edge2", "b": "core1"}}
    http = serve(database=database_url, groups=groups, comparisons=twins)
    http.put("edge1", minute(45), part(minute(45)))
    with Database(database_url) as database, database.writing() as connection:
        for name, (router, kind, start, end) in STORED.items():
            words = {"summary": "a \0 é", "reason": "", "settled": False, "seconds": 60, "keys": []}
            event = Event(id=name, router=router, kind=kind, start=start, detected=start, end=end, **words)
            events.save(connection, 1, event, announced=True)
    return http


@on_both_databases
def test_events_are_chosen_and_paged(http):
    def ids(**query):
        return " ".join(event["id"] for event in http.get("events", **query).json["events"])

    assert ids() == "a5 a4 a3 a2 a1"
    assert (ids(open="true"), ids(open="false")) == ("a4 a3", "a5 a2 a1")
    assert [ids(router=name) for name in ("edge1", "edge", "twins")] == ["a3 a1", "a4 a3 a2 a1", "a4"]
    assert ids(**{"from": minute(20), "to": minute(40)}) == "a3 a2"
    assert ids(**{"from": "latest+5m"}) == "a5 a4 a3 a2"
    first = http.get("events", limit=4).json
    assert ids(limit=4, page=first["next"]) == "a1" and http.get("events", limit=5).json["next"] is None
    client = CollectorClient(http.url)
    assert list(client.events("edge1", open=True)) == [client.event("a3")]
    assert client.event("a3") | {
        "end": None,
        "start": "2024-01-01T00:30:00Z",
        "summary": "a \0 é",
    } == client.event("a3")

    counts = {key[1:]: value for key, value in http.metrics().items() if key[0] == "flowmon_events_open"}
    assert counts == {("scan", "edge1"): 1, ("disagreement", "twins"): 1, ("fall", "edge2"): 0}

    assert http.get("events/ff").problem == http.get("events/%00").problem == (404, "unknown-event")
    assert http.get("events", router="edge9").problem == (404, "unknown-router")
    assert http.get("events", page="x").problem == (400, "bad-request")
