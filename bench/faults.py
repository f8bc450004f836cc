"""Is any byte lost, or counted twice, while everything fails? Run as `python -m bench.faults`.

The collector is killed with SIGKILL around uploads, agents are restarted with SIGTERM between bursts, and a
proxy cuts connections, in the middle of an upload or just before its answer.
A third of the records are of long flows. One more router is flooded now and then: each flood must be one
event, told once. With --cluster, three collectors share PostgreSQL and a bucket, and are killed in turn.
"""

import argparse
import contextlib
import json
import random
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bench import netflow
from bench.faults_floods import FIRST_QUIET, ROUTER, FloodedRouter
from bench.faults_proxy import CuttingProxy
from bench.postgres import Postgres, find_programs
from bench.processes import PATIENCE, Agent, Collector, exporter_socket, stored_periods, until
from bench.receivers import Webhook
from bench.seaweed import Seaweed
from flowmon.api.client import CollectorClient

AGENTS = 2
CLUSTER_COLLECTORS = 3
EXPORTERS_PER_AGENT = 3
LARGEST_BURST = 4096  # datagrams; enough pairs for a coded sketch
LONGEST_FLOW_MILLISECONDS = 3000
LONGEST_CALM_SECONDS = 3


@dataclass
class Outcome:
    sent: Counter[str] = field(default_factory=Counter)
    stored: Counter[str] = field(default_factory=Counter)
    faults: Counter[str] = field(default_factory=Counter)
    in_views: Counter[str] = field(default_factory=Counter)
    set_aside: int = 0
    events_of_floods: list[int] = field(default_factory=list)  # how many events name each flood's victim
    notices: Counter[int] = field(default_factory=Counter)  # their starts and ends, by the times told
    repeated_notices: int = 0  # of any event


class Site:
    """An agent and its exporters. They send their templates once, so the agent has to keep them."""

    def __init__(self, folder: Path, url: str, number: int, stack: contextlib.ExitStack) -> None:
        self._start: Callable[..., Agent] = lambda *flags: stack.enter_context(Agent(folder, url, *flags))
        self.agent = self._start()
        addresses = [f"127.0.{number}.{host + 2}" for host in range(EXPORTERS_PER_AGENT)]
        self._exporters = {address: stack.enter_context(exporter_socket(address)) for address in addresses}
        self._sequences = dict.fromkeys(addresses, 1)
        for exporter in self._exporters.values():
            exporter.sendto(netflow.template(), self.agent.address)

    def burst(self, rng: np.random.Generator, sent: Counter[str]) -> None:
        target = self.agent.address
        for address, exporter in self._exporters.items():
            datagrams = netflow.random_datagrams(LARGEST_BURST if rng.random() < 0.05 else 20, rng)
            datagrams["sequence"] = self._sequences[address] + np.arange(len(datagrams))
            shape = datagrams["records"].shape
            datagrams["records"]["last"] = rng.integers(0, LONGEST_FLOW_MILLISECONDS, shape) * (
                rng.random(shape) < 1 / 3
            )
            self._sequences[address] += len(datagrams)
            for count, payload in enumerate(netflow.payloads(datagrams)):
                if count % 64 == 0:  # so that the smallest receive buffer never overflows
                    _wait_until_read(target[1])
                exporter.sendto(payload, target)
            sent[address] += netflow.total_bytes(datagrams)

    def stop(self) -> None:
        if status := self.agent.stop():
            raise ChildProcessError(f"an agent ended with status {status}:\n{self.agent.log()}")

    def stop_sending(self) -> None:
        until(lambda: not _is_spreading(self.agent), "the long flows to run out")
        self.stop()

    def drain(self) -> None:
        """With an agent that closes no more periods, since new parts would go ahead of the old."""
        self.agent = self._start("--period", "1h")
        _wait_until_delivered(self.agent)
        self.agent.stop(signal.SIGKILL)

    def restart(self) -> None:
        self.stop()
        self.agent = self._start()


def _is_spreading(agent: Agent) -> bool:
    """Records that have just arrived are not in the file until their period closes."""
    parts = agent.metric("parts_total")
    until(lambda: agent.metric("parts_total") > parts, "a period to close")
    return (agent.state / "long-flows").exists()


def _wait_until_delivered(agent: Agent) -> None:
    """Waits for the parts that are spooled now, however many more come meanwhile."""
    for part in reversed(agent.spooled()):
        until(partial(_is_gone, part), "a spooled part to be delivered")


def _is_gone(path: Path) -> bool:
    return not path.exists()


def _wait_until_read(port: int) -> None:
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        sockets = (line.split() for line in Path("/proc/net/udp").read_text().splitlines())
        if all(row[4].endswith(":00000000") for row in sockets if row[1] == f"0100007F:{port:04X}"):
            return
        time.sleep(0.002)
    raise TimeoutError("an agent has stopped reading")


def run(
    folder: Path, kills: int, seed: int, *, floods: bool = True, shared: dict[str, str] | None = None
) -> Outcome:
    """With floods it takes over a minute. `shared` has the settings of a cluster's store."""
    outcome, rng = Outcome(), np.random.default_rng(seed)
    with contextlib.ExitStack() as stack:
        proxy = stack.enter_context(CuttingProxy(outcome.faults))
        threading.Thread(target=proxy.serve_forever, args=[0.05], daemon=True).start()
        stack.callback(proxy.shutdown)
        webhook = stack.enter_context(Webhook())
        (folder / "yaml").write_text(
            json.dumps({"receivers": {"hook": {"kind": "webhook", "url": webhook.url}}, **(shared or {})})
        )

        def start_collector(number: int) -> Collector:
            return stack.enter_context(Collector(folder / f"collector{number}", "--config", folder / "yaml"))

        collectors = [start_collector(number) for number in range(CLUSTER_COLLECTORS if shared else 1)]
        watched: list[Agent] = []
        if floods:
            flooded_agent = stack.enter_context(Agent(folder / "flooded", proxy.url))
            watched.append(flooded_agent)
            _connect(proxy, collectors, watched)
            flooded = FloodedRouter(flooded_agent.address)
            flooded.start()
            # What a router sent before it was first heard live is history, of which nobody is told.
            until(
                lambda: len(stored_periods(collectors[0].client, ROUTER)) > FIRST_QUIET // 2, "a live router"
            )
        sites = [Site(folder / f"agent{number}", proxy.url, number, stack) for number in range(AGENTS)]
        for kill in range(kills):
            if floods:  # a calm, so that kills also fall among judging and notifying
                proxy.cutting = False
                _connect(proxy, collectors, watched)
                _wait_until_delivered(flooded_agent)
                time.sleep(rng.uniform(0, LONGEST_CALM_SECONDS))
            proxy.cutting = True
            for site in sites:
                site.burst(rng, outcome.sent)
            _connect(proxy, collectors, [*watched, *(site.agent for site in sites)])
            victim = kill % len(collectors)
            _kill_during_uploads(proxy, collectors[victim], delay=rng.uniform(0, 0.04))
            outcome.faults["collector kills"] += 1
            collectors[victim] = start_collector(victim)
            site = sites[kill % AGENTS]
            site.burst(rng, outcome.sent)
            site.restart()
            outcome.faults["agent restarts"] += 1
        proxy.cutting = False
        _connect(proxy, collectors, [*watched, *(site.agent for site in sites)])
        for site in sites:
            site.stop_sending()
        for site in sites:
            site.drain()
            outcome.set_aside += len(list(site.agent.state.glob("set-aside/*.sketch")))
        if floods:
            flooded.finish()
            outcome.sent[ROUTER] = flooded.sent
            until(lambda: not _is_spreading(flooded_agent), "the long flows to run out")
            _wait_until_delivered(flooded_agent)
            with contextlib.suppress(TimeoutError):  # the count below then shows what is missing
                until(lambda: _has_told_end(webhook, flooded.victims[-1]), "the last flood's end")
            flooded_agent.stop()
            _count_events(collectors[0].client, flooded.victims, webhook, outcome)
        for router in outcome.sent:
            outcome.stored[router], outcome.in_views[router] = _stored_bytes(collectors[0].client, router)
    return outcome


def _has_told_end(webhook: Webhook, victim: str) -> bool:
    return any(body["status"] == "ended" and _names(body["event"], victim) for body in webhook.bodies)


def _names(event: dict[str, Any], victim: str) -> bool:
    return any(key["key"] == victim for key in event["keys"])


def _count_events(client: CollectorClient, victims: list[str], webhook: Webhook, outcome: Outcome) -> None:
    heard = Counter((body["event"]["id"], body["status"]) for body in webhook.bodies)
    events = list(client.events(ROUTER))
    for victim in victims:
        own = [event for event in events if _names(event, victim)]
        outcome.events_of_floods.append(len(own))
        outcome.notices.update(heard[event["id"], status] for event in own for status in ("started", "ended"))
    outcome.repeated_notices = heard.total() - len(heard)


def _stored_bytes(client: CollectorClient, router: str) -> tuple[int, int]:
    """What the sketches hold, and a view. The periods' totals are kept apart from them, and must agree."""
    if not (periods := stored_periods(client, router)):
        return 0, 0
    window = f"{router}@{periods[0]['start']}..{periods[-1]['end']}"
    sketched = int(client.get("/api/v1/diff", {"a": window, "b": f"{router}@latest", "top": 0})["bytes_a"])
    if sketched != (listed := sum(period["bytes"] for period in periods)):
        raise AssertionError(
            f"{window}: the sketches hold {sketched:,} bytes, but the periods list {listed:,}"
        )
    return sketched, client.get("/api/v1/top", {"of": window, "view": "dst_net"})["total"]["bytes"]


def _port(collector: Collector) -> int:
    return int(collector.url.rpartition(":")[2])


def _connect(proxy: CuttingProxy, collectors: list[Collector], agents: list[Agent]) -> None:
    proxy.ports = [_port(collector) for collector in collectors]
    proxy.uploading.clear()
    for agent in agents:
        agent.logged("listening for flows")
        agent.process.send_signal(signal.SIGHUP)  # makes it retry its uploads at once


def _kill_during_uploads(proxy: CuttingProxy, collector: Collector, delay: float) -> None:
    for _ in range(3):
        if not proxy.uploading.wait(PATIENCE):
            raise TimeoutError("no agent uploads")
        proxy.uploading.clear()
    time.sleep(delay)
    proxy.ports = [port for port in proxy.ports if port != _port(collector)]
    collector.stop(signal.SIGKILL)


def _start_shared_store(stack: contextlib.ExitStack) -> dict[str, str]:
    postgres, weed = find_programs(), shutil.which("weed")
    if not (postgres and weed):
        sys.exit("--cluster needs PostgreSQL and SeaweedFS")
    return {
        "database": stack.enter_context(Postgres(postgres)).new_database(),
        "bucket": stack.enter_context(Seaweed(weed)).new_bucket(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--cluster", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        shared = _start_shared_store(stack) if arguments.cluster else None
        outcome = run(Path(folder), arguments.kills, arguments.seed, shared=shared)
    wrong = sum(
        not outcome.stored[router] == outcome.in_views[router] == sent
        for router, sent in outcome.sent.items()
    )
    print(f"| Seed {arguments.seed} | Target | Result |\n| --- | --- | --- |")
    for fault, count in sorted(outcome.faults.items()):
        print(f"| {fault.capitalize()} | | {count} |")
    print(f"| Bytes stored | {outcome.sent.total():,}, as sent | {outcome.stored.total():,} |")
    print(f"| Routers whose sketches or views differ, of {len(outcome.sent)} | 0 | {wrong} |")
    print(f"| Parts set aside | 0 | {outcome.set_aside} |")
    floods, raised_once = len(outcome.events_of_floods), outcome.events_of_floods.count(1)
    print(f"| Floods that are one event | {floods} | {raised_once} |")
    print(f"| Their starts and ends that were told once | {2 * floods} | {outcome.notices[1]} |")
    print(f"| Notices of any event that were repeated | 0 | {outcome.repeated_notices} |")
    events_are_right = raised_once == floods and outcome.notices == {1: 2 * floods}
    sys.exit(bool(wrong or outcome.set_aside or outcome.repeated_notices or not events_are_right))


if __name__ == "__main__":
    main()
