"""Events end to end, in real time: NetFlow v9 exporters, agents, a collector and a webhook.

Each router has one story. A flood must be one event that names its victim and lasts as long as it does,
though it loses a datagram every period and the collector is killed in the middle. No other story may blame an
address.
"""

import argparse
import random
import signal
import socket
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bench.processes import Agent, Collector, exporter_socket
from bench.receivers import Webhook
from flowmon.times import parse_time
from tests.flows import datagrams

CALM, FLOOD, AFTER = 40, 110, 25  # periods
TICKS = 5  # datagrams from each exporter in a period
VICTIM = "192.0.2.80"
RATE = 1000
ADDRESS_VIEWS = ("src", "dst", "src_net", "dst_net")
# The last two have agents of their own.
STORIES = (
    "flood",
    "calm",
    "exporter-stops",
    "late-rate",
    "late-unnamed-rate",
    "agent-stops",
    "agent-restarts",
)
_FIELDS = [(8, 4), (12, 4), (1, 8), (2, 4), (4, 1), (7, 2), (11, 2), (48, 4)]
_SAMPLER = [(1, 4)], [(48, 4), (34, 4)]


class Exporter:
    def __init__(self, story: str, address: str, agent: tuple[str, int]) -> None:
        self._story, self._agent = story, agent
        self.socket = exporter_socket(address)
        self._noise = random.Random(story)
        self._sequence = 0

    def tick(self, period: int, tick: int) -> None:
        story, troubled = self._story, CALM <= period < CALM + FLOOD
        if story == "exporter-stops" and troubled:
            return
        sampler = int(story == "late-rate")
        rows = [
            self._row(f"10.0.{n}.1", f"198.51.100.{n}", 443, 500_000 / (n + 1), sampler) for n in range(30)
        ]
        sets = [datagrams.template(9, 256, _FIELDS)]
        if story.startswith("late") and period >= CALM:
            sets.append(datagrams.options_template(9, 300, *_SAMPLER))
            sets.append(datagrams.data(300, [*_SAMPLER[0], *_SAMPLER[1]], [(0, sampler, RATE)]))
        if story == "flood" and troubled:
            rows += [self._row(f"203.0.113.{n}", VICTIM, 123, 500_000, 0) for n in range(50)]
            self._sequence += tick == 0  # as if a datagram had been lost
        sets.append(datagrams.data(256, _FIELDS, rows))
        self.socket.sendto(datagrams.v9(*sets, sequence=self._sequence), self._agent)
        self._sequence += 1

    def _row(self, src: str, dst: str, port: int, size: float, sampler: int) -> tuple[object, ...]:
        size = int(size * self._noise.uniform(0.8, 1.2))
        return src, dst, size, size // 1000, 17 if port == 123 else 6, port, 40_000, sampler


def free_address(kind: socket.SocketKind) -> str:
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def play(folder: Path, webhook: Webhook, seconds: int, stack: ExitStack) -> tuple[int, list[dict[str, Any]]]:
    """The start of the first period, and the events."""
    (folder / "collector.yaml").write_text(f"receivers: {{chat: {{kind: webhook, url: '{webhook.url}'}}}}")
    addresses = {story: f"127.0.0.{number}" for number, story in enumerate(STORIES, 2)}
    listen = free_address(socket.SOCK_STREAM)
    ports = {name: free_address(socket.SOCK_DGRAM) for name in ("shared", *STORIES[-2:])}

    def start_collector() -> Collector:
        flags = "--config", folder / "collector.yaml", "--listen", listen
        return stack.enter_context(Collector(folder / "collector", *flags))

    def start_agent(name: str) -> Agent:
        own = [story for story in STORIES if (story if story in ports else "shared") == name]
        names = ", ".join(f"{addresses[story]}: {{router: {story}}}" for story in own)
        (config := folder / f"{name}.yaml").write_text(f"exporters: {{{names}}}")
        flags = "--config", config, "--listen", ports[name], "--period", seconds
        return stack.enter_context(Agent(folder / name, f"http://{listen}", *flags))

    collector = start_collector()
    collector.logged("listening on")
    agents = {name: start_agent(name) for name in ports}
    exporters = [
        Exporter(story, addresses[story], agents.get(story, agents["shared"]).address) for story in STORIES
    ]
    for exporter in exporters:
        stack.enter_context(exporter.socket)
    first = int(time.time()) // seconds * seconds + seconds
    for period in range(CALM + FLOOD + AFTER):
        for tick in range(TICKS):
            time.sleep(max(first + (period + (tick + 0.3) / TICKS) * seconds - time.time(), 0))
            for exporter in exporters:
                exporter.tick(period, tick)
            if (period, tick) == (CALM, 1):
                for name in STORIES[-2:]:
                    agents[name].process.send_signal(signal.SIGTERM)
        if period == CALM + 4:
            agents["agent-restarts"].process.wait()
            start_agent("agent-restarts")
        if period == CALM + 50:
            collector.stop(signal.SIGKILL)
        if period == CALM + 55:
            collector = start_collector()
    return first, list(collector.client.events())[::-1]


def faults(
    events: list[dict[str, Any]], notified: list[tuple[str, str]], first: int, seconds: int
) -> list[str]:
    found = []
    floods = [event for event in events if event["router"] == "flood"]
    onset, end = (first + periods * seconds for periods in (CALM, CALM + FLOOD))
    if len(floods) != 1 or VICTIM not in [key["key"] for key in floods[0]["keys"]]:
        found.append("the flood is not one event that names its victim")
    elif parse_time(floods[0]["detected"]) > onset + 3 * seconds:
        found.append("the flood was not raised within three periods")
    elif not floods[0]["end"] or abs(parse_time(floods[0]["end"]) - end) > seconds:
        found.append("the flood's event did not end with it")
    for event in events:
        if event["router"] != "flood" and any(key["view"] in ADDRESS_VIEWS for key in event["keys"]):
            found.append(f"{event['router']} blames an address")
        told = [status for event_id, status in notified if event_id == event["id"]]
        if told != (["started", "ended"] if event["end"] else ["started"]):
            found.append(f"the {event['kind']} of {event['router']} was notified as {told}")
    routers = {event["router"] for event in events}
    found += [
        f"{story} raised nothing" for story in ("exporter-stops", "agent-stops") if story not in routers
    ]
    return found + ["calm traffic raised an event"] * ("calm" in routers)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--period", type=int, default=2, help="seconds; the run takes 175 periods")
    seconds = parser.parse_args().period
    with TemporaryDirectory(prefix="flowmon-bench-") as folder, Webhook() as webhook, ExitStack() as stack:
        first, events = play(Path(folder), webhook, seconds, stack)
        notified = [(body["event"]["id"], body["status"]) for body in webhook.bodies]
    print(f"The trouble lasts from period {CALM} until period {CALM + FLOOD}.\n")
    print("| Router | Kind | Start | Detected | End | Summary |\n|" + " --- |" * 6)
    for event in events:
        times = [
            event[name] and (parse_time(event[name]) - first) // seconds
            for name in ("start", "detected", "end")
        ]
        print("|", " | ".join(map(str, (event["router"], event["kind"], *times, event["summary"]))), "|")
    if found := faults(events, notified, first, seconds):
        sys.exit("\n".join(found))


if __name__ == "__main__":
    main()
