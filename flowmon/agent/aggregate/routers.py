"""The routers that an agent speaks for, and which of them have fallen silent.

A period without a datagram may be quiet, or the exporter may be gone; only time tells them apart. So a
router's empty periods are sent as empty sketches until it has been unheard for `silent_after`. From then on
they stay missing.
"""

import logging
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field

from flowmon.config.durations import format_duration
from flowmon.coverage import Coverage

log = logging.getLogger(__name__)

# After this many seconds of silence, a router that the settings do not name is dropped from the metrics.
FORGET_AFTER = 86400.0


@dataclass(slots=True)
class Router:
    name: str
    last_heard: float  # Unix seconds; the agent's start if it has not been heard since
    silent: bool = False
    coverage: Coverage = field(default_factory=Coverage)  # summed since the agent's start
    bytes: float = 0.0
    expected_pairs: tuple[int, int] = (0, 0)  # IPv4 and IPv6, as in its last part; saves growing a table
    _interface_names: dict[str, Mapping[int, str]] = field(default_factory=dict)  # by exporter

    def name_interfaces(self, exporter: str, names: Mapping[int, str]) -> None:
        if names and self._interface_names.get(exporter) is not names:
            self._interface_names = self._interface_names | {exporter: names}  # the sealer may be reading

    def interface_names(self) -> dict[int, str]:
        return {index: name for names in self._interface_names.values() for index, name in names.items()}


class Routers:
    def __init__(
        self, named: Iterable[str], name_of: Callable[[str | None], str], silent_after: float, now: float
    ) -> None:
        self._named = frozenset(named)
        self._name_of = name_of
        self._silent_after = silent_after
        self._by_name = {name: Router(name, now) for name in sorted(self._named)}
        self._by_exporter: dict[str | None, Router] = {}

    def all(self) -> list[Router]:
        return list(self._by_name.values())

    def has_room_for(self, exporter: str | None, limit: int) -> bool:
        return exporter in self._by_exporter or len(self._by_exporter) < limit

    def named(self, name: str, now: float) -> Router:
        return self._by_name.get(name) or self._by_name.setdefault(name, Router(name, now))

    def of_exporter(self, exporter: str | None, now: float) -> Router:
        router = self._by_exporter.get(exporter)
        if router is None:
            name = self._name_of(exporter)
            router = self._by_exporter[exporter] = self.named(name, now)
            log.info("records from %s count as router %s", exporter or "standard input", name)
        return router

    def live_exporters(self) -> list[str]:
        """The exporters that are not silent, which the agent expects to hear again after a restart."""
        return sorted(
            exporter for exporter, router in self._by_exporter.items() if exporter and not router.silent
        )

    def note_silence(self, until: float, heard: Container[str]) -> None:
        """Marks as silent the routers not in `heard` that had been quiet for too long by the time `until`."""
        for router in self.all():
            if router.name in heard:
                continue
            unheard = until - router.last_heard
            if unheard > self._silent_after and not router.silent:
                router.silent = True
                log.warning(
                    "router %s has sent nothing for %s; its periods stay missing until it does",
                    router.name,
                    format_duration(round(unheard)),
                )
            if router.silent and unheard > FORGET_AFTER and router.name not in self._named:
                del self._by_name[router.name]
        self._by_exporter = {
            exporter: router for exporter, router in self._by_exporter.items() if router.name in self._by_name
        }

    def follow_clock(self, step: float) -> None:
        """Shifts the times last heard, so that a step of the clock does not look like silence."""
        for router in self._by_name.values():
            router.last_heard += step
