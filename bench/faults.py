"""Is any byte lost, or counted twice, while everything fails? Run as `python -m bench.faults`.

The collector is killed with SIGKILL around uploads, agents are restarted with SIGTERM between bursts, and a
proxy cuts connections, in the middle of an upload or just before its answer.
"""

import argparse
import contextlib
import random
import signal
import socket
import socketserver
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bench import netflow
from bench.processes import PATIENCE, Agent, Collector, exporter_socket, stored_periods, until
from flowmon.api.client import CollectorClient

AGENTS = 2
EXPORTERS_PER_AGENT = 3
LARGEST_BURST = 1024  # datagrams; enough pairs for a coded sketch


@dataclass
class Outcome:
    sent: Counter[str] = field(default_factory=Counter)
    stored: Counter[str] = field(default_factory=Counter)
    faults: Counter[str] = field(default_factory=Counter)
    set_aside: int = 0


class CuttingProxy(socketserver.ThreadingTCPServer):
    """Keeps one address while collectors are restarted behind it, and cuts two uploads in every seven."""

    daemon_threads = True

    def __init__(self, faults: Counter[str]) -> None:
        super().__init__(("127.0.0.1", 0), _Relay)
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        self.target: int | None = None
        self.cutting = True
        self.uploading = threading.Event()
        self._faults = faults
        self._uploads = 0
        self._lock = threading.Lock()

    def fault_for_next_upload(self) -> str | None:
        with self._lock:
            self._uploads += 1
            fault = {2: "uploads cut", 5: "answers cut"}.get(self._uploads % 7) if self.cutting else None
            if fault:
                self._faults[fault] += 1
        self.uploading.set()
        return fault


class _Relay(socketserver.StreamRequestHandler):
    server: CuttingProxy

    def handle(self) -> None:
        with contextlib.suppress(OSError):
            request = self._read_request()
            if not request or (port := self.server.target) is None:
                return
            with socket.create_connection(("127.0.0.1", port), PATIENCE) as collector:
                fault = self.server.fault_for_next_upload() if request.startswith(b"PUT") else None
                if fault == "uploads cut":
                    collector.sendall(request[:-20])
                    return
                collector.sendall(request)
                while (answer := collector.recv(2**16)) and fault is None:
                    self.wfile.write(answer)

    def _read_request(self) -> bytes:
        head, length = b"", 0
        while (line := self.rfile.readline()).strip():
            head += line
            if line.lower().startswith(b"content-length:"):
                length = int(line.partition(b":")[2])
        return head and head + b"Connection: close\r\n\r\n" + self.rfile.read(length)


class Site:
    """An agent and its exporters. They send their templates once, so the agent has to keep them."""

    def __init__(self, folder: Path, url: str, number: int, stack: contextlib.ExitStack) -> None:
        self._start: Callable[[], Agent] = lambda: stack.enter_context(Agent(folder, url))
        self.agent = self._start()
        addresses = [f"127.0.{number}.{host + 2}" for host in range(EXPORTERS_PER_AGENT)]
        self._exporters = {address: stack.enter_context(exporter_socket(address)) for address in addresses}
        self._sequences = dict.fromkeys(addresses, 1)
        for exporter in self._exporters.values():
            exporter.sendto(netflow.template(), self.agent.address)

    def burst(self, rng: np.random.Generator, sent: Counter[str]) -> None:
        target = self.agent.address
        for address, exporter in self._exporters.items():
            datagrams = netflow.random_datagrams(LARGEST_BURST if rng.random() < 0.2 else 20, rng)
            datagrams["sequence"] = self._sequences[address] + np.arange(len(datagrams))
            self._sequences[address] += len(datagrams)
            for count, payload in enumerate(netflow.payloads(datagrams)):
                if count % 64 == 0:  # so that the smallest receive buffer never overflows
                    _wait_until_read(target[1])
                exporter.sendto(payload, target)
            sent[address] += netflow.total_bytes(datagrams)

    def stop(self) -> None:
        if status := self.agent.stop():
            raise ChildProcessError(f"an agent ended with status {status}:\n{self.agent.log()}")

    def drain(self) -> None:
        until(lambda: not self.agent.spooled(), "the spool to empty")
        self.stop()

    def restart(self) -> None:
        self.stop()
        self.agent = self._start()


def _wait_until_read(port: int) -> None:
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        sockets = (line.split() for line in Path("/proc/net/udp").read_text().splitlines())
        if all(row[4].endswith(":00000000") for row in sockets if row[1] == f"0100007F:{port:04X}"):
            return
        time.sleep(0.002)
    raise TimeoutError("an agent has stopped reading")


def run(folder: Path, kills: int, seed: int) -> Outcome:
    outcome, rng = Outcome(), np.random.default_rng(seed)
    with contextlib.ExitStack() as stack:
        proxy = stack.enter_context(CuttingProxy(outcome.faults))
        threading.Thread(target=proxy.serve_forever, args=[0.05], daemon=True).start()
        stack.callback(proxy.shutdown)
        collector = stack.enter_context(Collector(folder / "collector"))
        sites = [Site(folder / f"agent{number}", proxy.url, number, stack) for number in range(AGENTS)]
        for kill in range(kills):
            for site in sites:
                site.burst(rng, outcome.sent)
            _connect(proxy, collector, sites)
            _kill_during_uploads(proxy, collector, delay=rng.uniform(0, 0.04))
            outcome.faults["collector kills"] += 1
            collector = stack.enter_context(Collector(folder / "collector"))
            site = sites[kill % AGENTS]
            site.burst(rng, outcome.sent)
            site.restart()
            outcome.faults["agent restarts"] += 1
        proxy.cutting = False
        _connect(proxy, collector, sites)
        for site in sites:
            site.drain()
            outcome.set_aside += len(list(site.agent.state.glob("set-aside/*.sketch")))
        outcome.stored.update({router: _sketched_bytes(collector.client, router) for router in outcome.sent})
    return outcome


def _sketched_bytes(client: CollectorClient, router: str) -> int:
    """What the stored sketches hold. The periods' totals are kept apart from them, and must agree."""
    if not (periods := stored_periods(client, router)):
        return 0
    window = f"{router}@{periods[0]['start']}..{periods[-1]['end']}"
    sketched = int(client.get("/api/v1/diff", {"a": window, "b": f"{router}@latest", "top": 0})["bytes_a"])
    if sketched != (listed := sum(period["bytes"] for period in periods)):
        raise AssertionError(
            f"{window}: the sketches hold {sketched:,} bytes, but the periods list {listed:,}"
        )
    return sketched


def _connect(proxy: CuttingProxy, collector: Collector, sites: list[Site]) -> None:
    proxy.target = int(collector.url.rpartition(":")[2])
    proxy.uploading.clear()
    for site in sites:
        site.agent.logged("listening for flows")
        site.agent.process.send_signal(signal.SIGHUP)  # makes it retry its uploads at once


def _kill_during_uploads(proxy: CuttingProxy, collector: Collector, delay: float) -> None:
    for _ in range(3):
        if not proxy.uploading.wait(PATIENCE):
            raise TimeoutError("no agent uploads")
        proxy.uploading.clear()
    time.sleep(delay)
    proxy.target = None
    collector.stop(signal.SIGKILL)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        outcome = run(Path(folder), arguments.kills, arguments.seed)
    wrong = sum(outcome.stored[router] != sent for router, sent in outcome.sent.items())
    print(f"| Seed {arguments.seed} | Target | Result |\n| --- | --- | --- |")
    for fault, count in sorted(outcome.faults.items()):
        print(f"| {fault.capitalize()} | | {count} |")
    print(f"| Bytes stored | {outcome.sent.total():,}, as sent | {outcome.stored.total():,} |")
    print(f"| Routers whose bytes differ, of {len(outcome.sent)} | 0 | {wrong} |")
    print(f"| Parts set aside | 0 | {outcome.set_aside} |")
    sys.exit(bool(wrong or outcome.set_aside))


if __name__ == "__main__":
    main()
