"""A small router whose traffic a test can change period by period, and a detector that watches it."""

import random
from collections import defaultdict
from dataclasses import dataclass, replace

from flowmon.coverage import Coverage
from flowmon.events import Detector, Observation

START = 1_750_032_000  # a midnight
VIEWS = ("src", "dst", "src_as", "out_if", "service")
VICTIM = "192.0.2.80"


@dataclass(frozen=True)
class Flow:
    src: str
    dst: str
    src_as: str
    out_if: str
    service: str
    megabits: float  # a second
    packet_size: int = 800
    records: float = 20  # a second


# 200 Mbit/s in all: five sources, four destinations, five ASes, four interfaces and two services.
USUAL = [
    Flow(
        f"10.1.0.{n % 5}",
        f"10.2.0.{n % 4}",
        f"6450{n // 4}",
        str(1 + n // 5),
        f"tcp/{(80, 443)[n % 3 > 0]}",
        10,
    )
    for n in range(20)
]


def flood(megabits=400, dst=VICTIM, service="udp/123", src="203.0.113.7"):
    return [Flow(src, dst, "64999", "1", service, megabits, 468, 2)]


def scaled(flows, factor):
    return [replace(flow, megabits=flow.megabits * factor) for flow in flows]


def without(view, key, flows=USUAL):
    return [flow for flow in flows if getattr(flow, view) != key]


class Router:
    """Keeps each event's last state. With `restarts`, the detector is saved and loaded in every period."""

    def __init__(self, settings=None, *, seconds=60, noise=0.05, restarts=False, learn=30):
        self.settings, self.seconds, self.noise, self.restarts = settings, seconds, noise, restarts
        self.detector, self.now, self._events = Detector("edge1", settings), START, {}
        self._random = random.Random(1)
        self.run(learn)

    @property
    def events(self):
        return list(self._events.values())

    def run(self, periods, flows=USUAL, *, views=VIEWS, definition="", movers=None, **coverage):
        """Returns the start of the first of these periods."""
        began = self.now
        for _ in range(periods):
            observation = self._observation(flows, dict.fromkeys(views, definition), coverage)
            self.note(self.detector.observe(observation, movers))
            self.now += self.seconds
        return began

    def skip(self, periods):
        began, self.now = self.now, self.now + periods * self.seconds
        return began

    def note(self, events):
        self._events |= {event.id: event for event in events}
        if self.restarts:
            self.detector = Detector.from_bytes(self.detector.to_bytes(), "edge1", self.settings)

    def _observation(self, flows, views, coverage):
        counts = defaultdict(lambda: [0, 0, 0])
        for flow in flows:
            seconds = self.seconds * self._random.gauss(1, self.noise)
            size = flow.megabits * 125_000 * seconds
            for key in ["total", *((view, getattr(flow, view)) for view in views)]:
                count = counts[key]
                count[0] += size
                count[1] += size / flow.packet_size
                count[2] += flow.records * seconds
        total = counts.pop("total", [0, 0, 0])
        usual = {"seconds": self.seconds, "datagrams": 800, "records": 24_000}
        return Observation(
            self.now, self.seconds, total, counts=counts, views=views, coverage=Coverage(**usual | coverage)
        )


def named(event):
    return [(key.view, key.key) for key in event.keys]
