"""Decodes what arrives, adds it to its router's open period, and counts what was lost on the way."""

import threading
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from flowmon.agent.aggregate.periods import Periods
from flowmon.agent.aggregate.routers import Routers
from flowmon.agent.settings import AgentSettings
from flowmon.coverage import Coverage
from flowmon.flows.protocols import Datagrams, Decoder
from flowmon.logs import ThrottledLog

if TYPE_CHECKING:
    from flowmon.flows.text import ExporterRecords


class Intake:
    def __init__(self, settings: AgentSettings, routers: Routers, periods: Periods) -> None:
        self.decoder = Decoder(
            limits=settings.limits.for_decoder(),
            options={network: settings.for_exporters_in(network).options() for network in settings.exporters},
            allow=settings.allow,
            sampling=settings.sampling,
            fields=settings.record_fields(),
        )
        self.dropped = 0
        self._settings = settings
        self._routers = routers
        self._periods = periods
        self._throttled = ThrottledLog()
        self._decoding = threading.Lock()
        self._counted_as = lru_cache(settings.limits.exporters)(settings.counted_as)

    @property
    def refused(self) -> int:
        """The number of datagrams so far that were counted for no router."""
        return sum(self._rejections())

    def report(self) -> dict[str, Any]:
        """What `flowmon inspect` shows. Any thread may ask."""
        with self._decoding:
            exporters = self.decoder.report()
        for each in exporters:
            each["router"] = self._settings.router_of(self._counted_as(each["exporter"], each["sender"]))
        return {
            "exporters": exporters,
            "period": self._settings.period,
            "dropped": self.dropped,
            "refused": self.refused,
        }

    def take_datagrams(self, datagrams: Datagrams, now: float) -> int:
        """Returns the number of exporters that sent them."""
        before = self._rejections()
        try:
            with self._decoding:
                exporters = self.decoder.decode(datagrams, now)
        except Exception:  # a bug that a sender can reach must not let it stop the agent
            self._throttled.warn("decoder", "the decoder failed on a batch of datagrams", exc_info=True)
            self._periods.add_shared_loss(Coverage(undecodable=len(datagrams)))
            return 0
        for decoded in exporters:
            router = self._routers.of_exporter(self._counted_as(decoded.exporter, decoded.sender), now)
            router.name_interfaces(decoded.exporter, decoded.interface_names)
            self._periods.add(router, decoded.records, decoded.coverage)
            for kind, text in decoded.warnings:
                self._throttled.warn((decoded.exporter, kind), "exporter %s: %s", decoded.exporter, text)
        self._report_rejections(*(new - old for new, old in zip(self._rejections(), before, strict=True)))
        return len(exporters)

    def take_drops(self, count: int) -> None:
        if count:
            self.dropped += count
            self._periods.add_shared_loss(Coverage(dropped=count))
            self._throttled.warn(
                "dropped",
                "the kernel dropped %d datagrams; raise receive_buffer, or give the agent more CPU",
                count,
            )

    def take_lines(self, lines: "ExporterRecords", now: float) -> None:
        for text in lines.warnings:
            self._throttled.warn(("stdin", lines.exporter), "standard input: %s", text)
        if lines.exporter is None:  # a line that could not be read may have been any router's
            self._periods.add_shared_loss(Coverage(undecodable=lines.coverage.undecodable))
        if not lines.coverage.records:
            return
        if self._routers.has_room_for(lines.exporter, self._settings.limits.exporters):
            coverage = replace(lines.coverage, undecodable=0) if lines.exporter is None else lines.coverage
            self._periods.add(self._routers.of_exporter(lines.exporter, now), lines.records, coverage)
        else:
            self._refuse(lines.coverage.records, lines.exporter)

    def _rejections(self) -> tuple[int, int, int]:
        return self.decoder.denied, self.decoder.refused, self.decoder.strangers

    def _report_rejections(self, denied: int, refused: int, strangers: int) -> None:
        sender = self.decoder.last_rejected
        if denied:
            self._throttled.warn("denied", "ignoring senders that are not in `allow`, such as %s", sender)
        if strangers:
            self._throttled.warn(
                "strangers", "ignoring what is not NetFlow v5 or v9, IPFIX or sFlow v5, from %s", sender
            )
        if refused:
            self._refuse(refused, sender)

    def _refuse(self, count: int, sender: str | None) -> None:
        self._throttled.warn(
            "refused",
            "ignoring exporters past the first %d, such as %s; raise limits.exporters, or set `allow`",
            self._settings.limits.exporters,
            sender,
        )
        if self._settings.named_routers():  # an unnamed exporter is its own router, whose periods are missing
            self._periods.add_shared_loss(Coverage(over_limit=count))
