"""The agent's own health as Prometheus metrics, read from its stages at each scrape."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from flowmon.agent.aggregate.intake import Intake
from flowmon.agent.aggregate.long_flows import LongFlows
from flowmon.agent.aggregate.periods import Periods
from flowmon.agent.aggregate.routers import Routers
from flowmon.agent.deliver.sealer import Sealer
from flowmon.agent.deliver.spool import Spool
from flowmon.agent.deliver.uploader import Uploader
from flowmon.agent.receive.listeners import Listeners

BLIND_SPOTS = ("missed", "undecodable", "no_template", "unknown_rate", "rate_changes", "over_limit")


@dataclass(eq=False)
class Metrics(Collector):
    listeners: Listeners
    routers: Routers
    intake: Intake
    periods: Periods
    long_flows: LongFlows
    sealer: Sealer
    spool: Spool
    uploader: Uploader
    period: int

    def registry(self) -> CollectorRegistry:
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        return registry

    def collect(self) -> Iterator[Metric]:
        yield from self._of_listeners()
        yield from self._of_routers()
        yield from self._of_intake()
        yield from self._of_delivery()

    def _of_listeners(self) -> Iterator[Metric]:
        tcp, forwarder = self.listeners.tcp, self.listeners.forwarder
        granted = min((each.receive_buffer for each in self.listeners.udp), default=0)
        yield _plain("receive_buffer_bytes", "The receive buffer that the kernel granted.", granted)
        yield _plain("tcp_connections", "Open connections of IPFIX over TCP.", len(tcp))
        yield _plain("refused_connections_total", "Connections not allowed, or past the limit.", tcp.refused)
        forwarded = {
            (str(target.address), outcome): count
            for target in (forwarder.targets if forwarder else ())
            for outcome, count in (("sent", target.sent), ("failed", target.failed))
        }
        yield _labelled("forwarded_datagrams_total", "Datagrams passed on.", ["target", "outcome"], forwarded)

    def _of_routers(self) -> Iterator[Metric]:
        routers = self.routers.all()
        for name, text, values in (
            ("datagrams_total", "Datagrams received.", [router.coverage.datagrams for router in routers]),
            ("records_total", "Records counted.", [router.coverage.records for router in routers]),
            (
                "bytes_total",
                "Bytes of traffic that the records stand for.",
                [router.bytes for router in routers],
            ),
            (
                "last_datagram_timestamp_seconds",
                "When the router was last heard; the agent's start if it has not been since.",
                [router.last_heard for router in routers],
            ),
        ):
            by_router = {(router.name,): value for router, value in zip(routers, values, strict=True)}
            yield _labelled(name, text, ["router"], by_router)
        yield _labelled(
            "blind_spots_total",
            "What made periods incomplete, as their coverage counts it.",
            ["router", "reason"],
            {
                (router.name, reason): getattr(router.coverage, reason)
                for router in routers
                for reason in BLIND_SPOTS
            },
        )

    def _of_intake(self) -> Iterator[Metric]:
        yield _plain("dropped_datagrams_total", "Datagrams that the kernel dropped.", self.intake.dropped)
        yield _plain(
            "refused_datagrams_total",
            "Datagrams from senders that are not allowed, are past the limit, or are no exporters.",
            self.intake.refused,
        )
        yield _plain("pairs", "Pairs in the open period's flow tables.", self.periods.pairs)
        yield _plain("long_flows", "Records that are being spread over later periods.", self.long_flows.count)
        yield _plain("period_seconds", "The length of a period.", self.period)
        yield _plain("clock_steps_total", "Steps of the system clock.", self.periods.clock_steps)

    def _of_delivery(self) -> Iterator[Metric]:
        spool, uploader = self.spool, self.uploader
        yield _plain("parts_total", "Parts encoded and spooled.", self.sealer.parts)
        yield _plain("encode_seconds_total", "CPU time spent encoding parts.", self.sealer.encode_seconds)
        yield _plain("spool_parts", "Parts that wait for the collector.", len(spool))
        yield _plain("spool_bytes", "The disk space that those parts take.", spool.bytes)
        yield _plain("spool_limit_bytes", "The size past which the oldest parts are dropped.", spool.limit)
        yield _plain("spool_write_errors_total", "Failed writes to the spool.", spool.write_errors)
        yield _plain(
            "last_upload_timestamp_seconds", "When a part was last stored; 0 if never.", uploader.last_upload
        )
        outcomes = {(outcome,): count for outcome, count in uploader.outcomes.items()}
        yield _labelled("uploads_total", "Attempts to deliver to the collector.", ["outcome"], outcomes)
        lost = {(reason,): count for reason, count in spool.lost.items()}
        yield _labelled("parts_lost_total", "Parts dropped or set aside.", ["reason"], lost)
        scheme = uploader.terms.scheme.fingerprint if uploader.terms.scheme else ""
        yield _labelled("info", "The fingerprint of the scheme in use.", ["scheme"], {(scheme,): 1})


def _plain(name: str, text: str, value: float) -> Metric:
    return _labelled(name, text, [], {(): value})


def _labelled(name: str, text: str, labels: list[str], values: Mapping[Any, float]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"flowmon_agent_{name}", text, labels=labels)
    for label_values, value in values.items():
        family.add_metric(label_values, value)
    return family
