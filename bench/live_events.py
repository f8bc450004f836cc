"""Events end to end, in real time: NetFlow v9 exporters, agents, collectors, a webhook and Alertmanager.

Each router has one story. A flood must be one event that names its victim and lasts as long as it does,
though it loses a datagram every period. No other story may blame an address. Halfway through, all collectors
are killed, and Alertmanager is only started then. Both receivers must hear of each live event once.
"""

import argparse
import json
import random
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bench.collector_store import KINDS, scratch_database
from bench.processes import FLOWMON, Agent, Collector, exporter_socket
from bench.receivers import Alertmanager, Webhook
from flowmon.times import parse_time
from tests.flows import datagrams

# In periods, from the first live one.
TROUBLE, OUTAGE, LAST = range(40, 150), range(90, 102), 175
FLOODS = {"flood": TROUBLE, "spooled-flood": range(93, 98), "pushed-flood": range(-20, -10)}
# What is pushed, by the period in which it is: history, and late parts of an open event.
PUSHES = {10: ("pushed-flood", range(-50, 0)), 50: ("flood", TROUBLE[:3])}
TICKS = 5  # datagrams from each exporter in a period
VICTIM = "192.0.2.80"
RATE = 1000
ADDRESS_VIEWS = ("src", "dst", "src_net", "dst_net")
AGENTS = {
    "shared": (*FLOODS, "calm", "exporter-stops", "late-rate", "late-unnamed-rate"),
    "agent-stops": ("agent-stops",),
    "agent-restarts": ("agent-restarts",),
}
_FIELDS = [(8, 4), (12, 4), (1, 8), (2, 4), (4, 1), (7, 2), (11, 2), (48, 4)]
_SAMPLER = [(1, 4)], [(48, 4), (34, 4)]

Json = dict[str, Any]


class Exporter:
    def __init__(self, story: str, address: str, agent: tuple[str, int]) -> None:
        self._story, self._agent = story, agent
        self.socket = exporter_socket(address)
        self._noise = random.Random(story)
        self._sequence = 0

    def tick(self, period: int, tick: int) -> None:
        story = self._story
        if story == "exporter-stops" and period in TROUBLE:
            return
        sets = [datagrams.template(9, 256, _FIELDS)]
        if story.startswith("late") and period >= TROUBLE.start:
            sets.append(datagrams.options_template(9, 300, *_SAMPLER))
            sets.append(
                datagrams.data(300, [*_SAMPLER[0], *_SAMPLER[1]], [(0, int(story == "late-rate"), RATE)])
            )
        if period in FLOODS.get(story, ()):
            self._sequence += tick == 0  # as if a datagram had been lost
        sets.append(datagrams.data(256, _FIELDS, self._rows(period)))
        self.socket.sendto(datagrams.v9(*sets, sequence=self._sequence), self._agent)
        self._sequence += 1

    def push(self, collector: Collector, periods: range, first: int, seconds: int) -> subprocess.Popen[bytes]:
        """Starts `flowmon push` on a file of what it would have sent in these periods."""
        lines = ["time,src,dst,bytes,packets,proto,src_port,dst_port"]
        for period in periods:
            rows = (row for _ in range(TICKS) for row in self._rows(period))
            lines += [",".join(map(str, (first + period * seconds, *row[:-1]))) for row in rows]
        (file := collector.state.parent / f"{self._story}.csv").write_text("\n".join(lines))
        flags = "--router", self._story, "--period", f"{seconds}s", "--collector", collector.url
        return subprocess.Popen([*FLOWMON, "push", file, *flags], stdout=subprocess.DEVNULL)

    def _rows(self, period: int) -> list[tuple[object, ...]]:
        rows = [self._row(f"10.0.{n}.1", f"198.51.100.{n}", 443, 500_000 / (n + 1)) for n in range(30)]
        if period in FLOODS.get(self._story, ()):
            rows += [self._row(f"203.0.113.{n}", VICTIM, 123, 500_000) for n in range(50)]
        return rows

    def _row(self, src: str, dst: str, port: int, size: float) -> tuple[object, ...]:
        size, sampler = int(size * self._noise.uniform(0.8, 1.2)), int(self._story == "late-rate")
        return src, dst, size, size // 1000, 17 if port == 123 else 6, port, 40_000, sampler


def free_address(kind: socket.SocketKind) -> str:
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def play(
    folder: Path, count: int, alertmanager: Alertmanager, seconds: int, stack: ExitStack
) -> tuple[int, list[Json]]:
    """With `count` collectors. Returns the start of the first period, and the events."""
    stories = [story for own in AGENTS.values() for story in own]
    addresses = {story: f"127.0.0.{number}" for number, story in enumerate(stories, 2)}
    listens = [free_address(socket.SOCK_STREAM) for _ in range(count)]
    ports = {name: free_address(socket.SOCK_DGRAM) for name in AGENTS}

    def start_collectors() -> list[Collector]:
        flags = "--config", folder / "collector.yaml", "--listen"
        return [stack.enter_context(Collector(folder / one, *flags, one)) for one in listens]

    def start_agent(name: str) -> Agent:
        names = ", ".join(f"{addresses[story]}: {{router: {story}}}" for story in AGENTS[name])
        (config := folder / f"{name}.yaml").write_text(f"exporters: {{{names}}}")
        flags = "--config", config, "--listen", ports[name], "--period", seconds
        listen = listens[list(AGENTS).index(name) % count]
        return stack.enter_context(Agent(folder / name, f"http://{listen}", *flags))

    collectors = start_collectors()
    for collector in collectors:
        collector.logged("listening on")
    agents = {name: start_agent(name) for name in AGENTS}
    exporters = {
        story: Exporter(story, addresses[story], agents[name].address)
        for name, own in AGENTS.items()
        for story in own
    }
    for exporter in exporters.values():
        stack.enter_context(exporter.socket)
    first, pushes = int(time.time()) // seconds * seconds + seconds, []
    for period in range(LAST):
        for tick in range(TICKS):
            time.sleep(max(first + (period + (tick + 0.3) / TICKS) * seconds - time.time(), 0))
            for exporter in exporters.values():
                exporter.tick(period, tick)
            if (period, tick) == (TROUBLE.start, 1):
                for name in ("agent-stops", "agent-restarts"):
                    agents[name].process.send_signal(signal.SIGTERM)
        if period == TROUBLE.start + 4:
            agents["agent-restarts"].process.wait()
            start_agent("agent-restarts")
        if period in PUSHES:
            story, periods = PUSHES[period]
            pushes.append(stack.enter_context(exporters[story].push(collectors[-1], periods, first, seconds)))
        if period == OUTAGE.start:
            for collector in collectors:
                collector.stop(signal.SIGKILL)
            # Waiting for it would hold up the exporters, whose catching up is a rise of its own.
            stack.enter_context(ThreadPoolExecutor(1)).submit(alertmanager.start)
        if period == OUTAGE.stop:
            collectors = start_collectors()
    assert not any(push.wait() for push in pushes), "a push failed; on a busy machine, raise --period"
    return first, list(collectors[0].client.events())[::-1]


def wrong_events(events: list[Json], first: int, seconds: int) -> list[str]:
    found = []
    for story, periods in FLOODS.items():
        own = [event for event in events if event["router"] == story]
        onset, end = first + periods.start * seconds, first + periods.stop * seconds
        if len(own) != 1 or not names_victim(own[0]):
            found.append(f"{story} is not one event that names its victim")
        elif parse_time(own[0]["detected"]) > onset + 3 * seconds:
            found.append(f"{story} was not raised within three periods")
        elif not own[0]["end"] or abs(parse_time(own[0]["end"]) - end) > seconds:
            found.append(f"the event of {story} did not end with it")
    for event in events:
        if event["router"] not in FLOODS and any(key["view"] in ADDRESS_VIEWS for key in event["keys"]):
            found.append(f"{event['router']} blames an address")
    routers = {event["router"] for event in events}
    found += [f"{one} raised nothing" for one in ("exporter-stops", "agent-stops") if one not in routers]
    return found + ["calm traffic raised an event"] * ("calm" in routers)


def wrong_notices(events: list[Json], chat: Webhook, pager: Webhook) -> list[str]:
    alerts = [alert for body in pager.bodies for alert in body["alerts"]]
    heard = {
        "the webhook": [(body["event"]["id"], body["status"] == "ended") for body in chat.bodies],
        "Alertmanager": [(alert["labels"]["event"], alert["status"] == "resolved") for alert in alerts],
    }
    found = []
    for event in events:
        due = [] if event["router"] == "pushed-flood" else [False, True] if event["end"] else [False]
        for receiver, notices in heard.items():
            if (told := [is_end for event_id, is_end in notices if event_id == event["id"]]) != due:
                words = [("start", "end")[is_end] for is_end in told]
                found.append(f"of the {event['kind']} on {event['router']}, {receiver} heard {words}")
    if not all(names_victim(body["event"]) for body in chat.bodies if body["event"]["router"] in FLOODS):
        found.append("a flood's notification does not name its victim")
    return found


def names_victim(event: Json) -> bool:
    return VICTIM in [key["key"] for key in event["keys"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--period", type=int, default=2, help=f"seconds; the run takes {LAST} periods")
    parser.add_argument("--database", choices=KINDS, default="sqlite", help="postgresql has three collectors")
    options = parser.parse_args()
    if not (program := shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")):
        sys.exit("Alertmanager is not installed")
    seconds, count = options.period, 1 if options.database == "sqlite" else 3
    with (
        scratch_database(options.database) as (folder, url),
        Webhook() as chat,
        Webhook() as pager,
        Alertmanager(program, folder / "alertmanager", pager.url) as alertmanager,
        ExitStack() as stack,
    ):
        urls = {"webhook": chat.url, "alertmanager": alertmanager.url}
        receivers = {kind: {"kind": kind, "url": address} for kind, address in urls.items()}
        (folder / "collector.yaml").write_text(json.dumps({"database": url, "receivers": receivers}))
        first, events = play(folder, count, alertmanager, seconds, stack)
    print(f"The trouble lasts from period {TROUBLE.start} until period {TROUBLE.stop}.\n")
    print("| Router | Kind | Start | Detected | End | Summary |\n|" + " --- |" * 6)
    for event in events:
        times = [
            event[name] and (parse_time(event[name]) - first) // seconds
            for name in ("start", "detected", "end")
        ]
        print("|", " | ".join(map(str, (event["router"], event["kind"], *times, event["summary"]))), "|")
    if found := wrong_events(events, first, seconds) + wrong_notices(events, chat, pager):
        sys.exit("\n".join(found))


if __name__ == "__main__":
    main()
