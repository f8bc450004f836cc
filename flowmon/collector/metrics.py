"""/metrics. Drift is only read here, from the store, so every collector exports the same."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import product
from operator import attrgetter
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import Metric
from prometheus_client.utils import floatToGoString

from flowmon.collector.state import State
from flowmon.collector.store import Connection, events, outbox, rollups, tasks, watches
from flowmon.collector.store.database import size_on_disk
from flowmon.collector.store.errors import Unavailable
from flowmon.collector.store.points import newest_comparison_point
from flowmon.collector.store.recent import newest_periods, newest_points
from flowmon.collector.store.routers import Router, all_routers
from flowmon.collector.store.schema import DRIFT_KINDS, VIEW_KINDS
from flowmon.collector.store.tasks import STALE_PERIODS, is_stale

_POINT_GAUGES = {
    "bytes": ("l1", "L1 of the newest period"),
    "low_bytes": ("low", "Lower end of the 95% interval of the L1"),
    "high_bytes": ("high", "Upper end of the 95% interval of the L1"),
    "ratio": ("ratio", "L1 over the bytes of both sides"),
    "complete": ("complete", "1, or 0 if either side has a gap or a blind spot"),
    "start_timestamp_seconds": ("start", "Start of the period that was compared"),
}
_VIEW_GAUGES = {
    "bytes": ("l1", "L1 of a view between the newest period and the one before"),
    "ratio": _POINT_GAUGES["ratio"],
}
_AGAINST: dict[str, int] = {kind.name.lower(): kind for kind in DRIFT_KINDS}

_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})

_Samples = Iterable[tuple[list[str], float]]
_Gauges = Mapping[str, tuple[str, str]]  # by the end of its name, each one's column and meaning
_Point = tuple[str, tuple[Any, ...]]  # its labels as text, and its `_columns`


class Metrics:
    def __init__(self, state: State) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._of_store = _StoreGauges(state)
        own: dict[str, Any] = {"namespace": "flowmon_collector", "registry": registry}
        self.parts = Counter("parts", "Uploads", ["outcome"], **own)
        self.received = Counter("received_bytes", "Size of the parts stored", **own)
        self.requests = Counter("requests", "HTTP requests", ["route", "status"], **own)
        buckets = 0.01, 0.03, 0.1, 0.3, 1, 3, 10
        self.durations = Histogram("request_seconds", "Time to answer", ["route"], buckets=buckets, **own)
        self._jobs = Counter("jobs", "Background work", ["task", "outcome"], **own)
        self.notifications = Counter("notifications", "Attempts to notify", ["receiver", "outcome"], **own)
        self.event_delay = Histogram(
            "event_delay_seconds",
            "From a live period's end until it is judged",
            buckets=(5, 15, 60, 300),
            **own,
        )
        for receiver, outcome in product(state.settings.receivers, ("delivered", "failed")):
            self.notifications.labels(receiver, outcome)
        for outcome in ("stored", "repeated", "refused"):
            self.parts.labels(outcome)
        for task in ("events", "drift", "rollup", "expiry"):
            self.count_jobs(task, 0, 0)

    def export_expiries(self, expiries: Callable[[], dict[str, float]]) -> None:
        name, meaning = "certificate_expiry_timestamp_seconds", "When a TLS certificate expires"
        gauge = Gauge(name, meaning, ["file"], namespace="flowmon_collector", registry=self._registry)
        for key in expiries():
            gauge.labels(key).set_function(partial(lambda key: expiries().get(key, math.nan), key))

    def count_jobs(self, task: str, done: int, failed: int) -> int:
        self._jobs.labels(task, "done").inc(done)
        self._jobs.labels(task, "failed").inc(failed)
        return done + failed

    def render(self) -> bytes:
        return self._of_store.text().encode() + generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        """Without the library's `_created` series, which only a global switch turns off."""
        for family in self._registry.collect():
            family.samples = [sample for sample in family.samples if sample.name != f"{family.name}_created"]
            yield family


class _StoreGauges:
    """Written as text here: a router has 47, and with the library a scrape takes far longer."""

    def __init__(self, state: State) -> None:
        self._state = state

    def text(self) -> str:
        try:
            with self._state.database.reading() as connection:
                found = list(self._read(connection, time.time()))
        except Unavailable:
            found = []
        health = self._state.health
        values = {
            "database_up": (
                "1 if the store answers and takes uploads",
                bool(found) and not health.write_fault,
            ),
            "retention_bytes": ("Size that the store will reach at today's rate", health.needed),
            "capacity_bytes": ("Size that the database's disk has room for", health.capacity),
            "disk_free_bytes": ("Free space on the database's disk", health.disk_free),
        }
        found += [
            _gauge(f"collector_{name}", meaning, [], [([], value)])
            for name, (meaning, value) in values.items()
            if value is not None
        ]
        return "".join(found)

    def _read(self, connection: Connection, now: float) -> Iterator[str]:
        routers = all_routers(connection)
        live = [router for router in routers if not is_stale(router.latest, router.seconds, now)]
        yield from _period_gauges(connection, routers, live)
        for prefix, label, kinds, gauges in (
            ("drift", "against", _AGAINST, _POINT_GAUGES),
            ("view_drift", "view", VIEW_KINDS, _VIEW_GAUGES),
        ):
            yield from _point_gauges(
                prefix, gauges, _newest_drift(connection, live, label, kinds, gauges), now
            )
        standing = self._state.standing.values()
        newest = [
            (_label_text(["name"], [one.name]), attrgetter(*_columns(_POINT_GAUGES))(row))
            for one in standing
            if (row := newest_comparison_point(connection, one))
        ]
        yield from _point_gauges("comparison", _POINT_GAUGES, newest, now)
        sides = [([one.name, one.a, one.b, str(one.normalize).lower()], 1) for one in standing]
        yield _gauge(
            "comparison_info", "Sides of a standing comparison", ["name", "a", "b", "normalize"], sides
        )
        counts = [([row.subject, row.kind], row.open) for row in events.count_open(connection, int(now))]
        yield _gauge("events_open", "Events that are going on", ["router", "kind"], counts)
        queued = outbox.waiting(connection)
        undelivered = [([name], queued.get(name, 0)) for name in self._state.settings.receivers]
        yield _gauge(
            "collector_outbox", "Events that a receiver has yet to hear of", ["receiver"], undelivered
        )
        waiting = [(["drift"], tasks.backlog(connection)), (["rollup"], rollups.backlog(connection, now))]
        waiting.append((["events"], watches.backlog(connection)))
        yield _gauge(
            "collector_backlog", "Points, hours and routers that wait to be worked out", ["task"], waiting
        )
        yield _gauge("collector_routers", "Routers in the store", [], [([], len(routers))])
        yield _gauge("collector_database_bytes", "Size of the database", [], [([], size_on_disk(connection))])


def _period_gauges(connection: Connection, routers: list[Router], live: list[Router]) -> Iterator[str]:
    by_id = newest_periods(connection, live)
    rows = [([router.name], by_id[router.id]) for router in live if router.id in by_id]
    for name, meaning, samples in (
        ("period_bytes", "Bytes in", [(labels, row.bytes) for labels, row in rows]),
        ("period_records", "Records in", [(labels, row.coverage.records) for labels, row in rows]),
        ("period_complete", "1, or 0 for a blind spot in", [(labels, row.complete) for labels, row in rows]),
        ("period_seconds", "Length of", [([router.name], router.seconds) for router in routers]),
        (
            "last_period_end_timestamp_seconds",
            "End of",
            [([router.name], router.last_end) for router in routers],
        ),
    ):
        yield _gauge(name, f"{meaning} the newest period", ["router"], samples)


def _newest_drift(
    connection: Connection, live: list[Router], label: str, kinds: Mapping[str, int], gauges: _Gauges
) -> list[_Point]:
    """The newest period's point may still be queued. Until it is stale, the one before stands."""
    found = newest_points(connection, live, kinds.values(), _columns(gauges), STALE_PERIODS + 1)
    return [
        (_label_text(["router", label], [router.name, name]), found[kind, router.id])
        for name, kind in kinds.items()
        for router in live
        if (kind, router.id) in found
    ]


def _columns(gauges: _Gauges) -> list[str]:
    return list(dict.fromkeys(["start", "seconds", *(column for column, _ in gauges.values())]))


def _point_gauges(prefix: str, gauges: _Gauges, newest: list[_Point], now: float) -> Iterator[str]:
    fresh = [(labels, row) for labels, row in newest if not is_stale(row[0], row[1], now)]
    for suffix, (column, meaning) in gauges.items():
        place = _columns(gauges).index(column)
        yield _family(f"{prefix}_{suffix}", meaning, ((labels, row[place]) for labels, row in fresh))


def _gauge(name: str, meaning: str, label_names: list[str], samples: _Samples) -> str:
    return _family(name, meaning, ((_label_text(label_names, labels), value) for labels, value in samples))


def _family(name: str, meaning: str, samples: Iterable[tuple[str, float]]) -> str:
    lines = (f"flowmon_{name}{labels} {floatToGoString(value)}\n" for labels, value in samples)  # type: ignore[no-untyped-call]
    return f"# HELP flowmon_{name} {meaning}\n# TYPE flowmon_{name} gauge\n{''.join(lines)}"


def _label_text(names: list[str], values: list[str]) -> str:
    """In the order of their names, as the library writes them."""
    labels = [
        f'{name}="{value.translate(_ESCAPES)}"' for name, value in sorted(zip(names, values, strict=True))
    ]
    return f"{{{','.join(labels)}}}" if labels else ""
