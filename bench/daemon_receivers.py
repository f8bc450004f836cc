"""The receivers of the daemon benchmark. Each is started, fed, stopped and asked what it counted."""

import csv
import math
import os
import re
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from bench.daemon_sender import queued_bytes
from bench.daemon_traffic import RECORDS_PER_PAIR
from bench.processes import PATIENCE, Agent, Collector, stored_bytes, until
from flowmon.agent.aggregate import long_flows_file
from flowmon.agent.receive.batches import new_batch
from flowmon.times import HOUR

RECEIVE_BUFFER = 2**24
LONGEST_RUN = 20  # seconds


@dataclass
class Receiver:
    process: subprocess.Popen[bytes]
    port: int
    counted: Callable[[], int]  # bytes, once it has stopped
    max_rate: float = math.inf  # records a second, for one that drops records after it has read them
    afterwards: Callable[[], float] = float  # does the work that it leaves undone, and gives its CPU seconds
    _cpu: dict[int, float] = field(default_factory=dict)

    def _pid_and_children(self) -> list[int]:
        pid = self.process.pid
        return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]

    def cpu(self) -> float:
        """CPU seconds so far, children included. A child that has ended counts as it was last seen."""
        for pid in self._pid_and_children():
            with suppress(OSError):
                self._cpu[pid] = time.clock_gettime(~pid << 3 | 2)  # Linux's id for the CPU clock of `pid`
        return sum(self._cpu.values())

    def megabytes(self, key: str) -> float:
        found = re.search(rf"{key}:\s*(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())
        return int(found[1]) * 1024 / 1e6 if found else 0.0

    def settle(self) -> None:
        """Waits until it has nothing left to do. pmacct loses what its plugin has not reached."""

        def idle() -> bool:
            before = self.cpu()
            time.sleep(0.1)
            running = any(") R " in Path(f"/proc/{pid}/stat").read_text() for pid in self._pid_and_children())
            return not running and self.cpu() - before < 0.005

        until(idle, "the receiver to fall idle")

    def stop(self) -> tuple[float, float]:
        """CPU seconds of its whole life, and its peak memory."""
        self.process.send_signal(signal.SIGINT)
        deadline, cpu, peak = time.monotonic() + PATIENCE, 0.0, 0.0
        while self.process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.005)
            cpu, peak = self.cpu(), max(peak, self.megabytes("VmHWM"))  # readable until the process is reaped
        self.process.wait(0)
        return cpu, peak


def _free_port() -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextmanager
def _run(folder: Path, port: int, counted: Callable[[], int], *command: object) -> Iterator[Receiver]:
    with (folder / "log").open("wb") as log:
        process = subprocess.Popen([*map(str, command)], stdout=log, stderr=log, start_new_session=True)
    try:
        until(lambda: queued_bytes(port) is not None, f"{command[0]} to listen")
        yield Receiver(process, port, counted)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextmanager
def agent(folder: Path, collector: Collector, period: str = "1h", views: str = "all") -> Iterator[Receiver]:
    """Each exporter is a router of its own. Stopping closes the period, which is encoded and uploaded."""

    def stored() -> int:
        routers = collector.client.get("/api/v1/routers")["routers"]
        return sum(stored_bytes(collector.client, router["name"]) for router in routers)

    def counted() -> int:
        if left := len(running.spooled()):
            print(f"The agent stopped with {left} parts spooled; their upload is not timed.", file=sys.stderr)
            with Agent(folder, collector.url, "--period", "1h") as again:
                until(lambda: not again.spooled(), "the spool to empty")
        long_flows = running.state / "long-flows"
        carried = long_flows_file.read(long_flows.read_bytes()) if long_flows.exists() else []
        return stored() - before + sum(int(each.flows.bytes.sum()) for each in carried)

    before = stored()
    if (to_the_hour := -time.time() % HOUR) < LONGEST_RUN:  # or there would be two periods to encode
        time.sleep(to_the_hour)
    with Agent(folder, collector.url, "--period", period, "--views", views) as running:
        port = running.address[1]
        until(lambda: list(running.state.glob("scheme*")), "the agent to fetch the scheme")
        yield Receiver(running.process, port, counted)


@contextmanager
def nfcapd(folder: Path) -> Iterator[Receiver]:
    """One file for all exporters, not compressed: its cheapest setting. Summing by pair is left undone."""

    def counted() -> int:
        summary = subprocess.check_output(["nfdump", "-R", flows, "-I"], text=True)
        return sum(map(int, re.findall(r"^Bytes: (\d+)", summary, re.MULTILINE)))

    flows, port = folder / "flows", _free_port()
    flows.mkdir()
    flags = "-4", "-b", "127.0.0.1", "-p", port, "-w", flows, "-t", 3600, "-B", RECEIVE_BUFFER
    with _run(folder, port, counted, "nfcapd", *flags) as receiver:
        receiver.afterwards = lambda: nfdump_seconds(folder)
        yield receiver


def nfdump_seconds(folder: Path) -> float:
    """The CPU that nfdump takes to sum what nfcapd wrote in `folder` by pair and by the nine views' keys."""
    statistics = ("srcip", "dstip", "srcas", "dstas", "inif", "outif", "port:p")
    runs = [[word for name in statistics for word in ("-s", f"{name}/bytes")]]
    runs += [["-A", keys, "-s", "record/bytes"] for keys in ("srcip,dstip", "srcip4/24", "dstip4/24")]
    before = os.times()
    for flags in runs:
        subprocess.run(["nfdump", "-R", folder / "flows", *flags], check=True, stdout=subprocess.DEVNULL)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


@contextmanager
def pmacct(folder: Path, program: str, records: int) -> Iterator[Receiver]:
    """Sums by exporter and pair, in a cache that holds them all, and writes it out when it stops."""

    def counted() -> int:
        with (folder / "sums.csv").open() as sums:
            return sum(int(row["BYTES"]) for row in csv.DictReader(sums) if row["BYTES"] != "BYTES")

    port = _free_port()
    settings = {
        f"{program}_ip": "127.0.0.1",
        f"{program}_port": port,
        f"{program}_pipe_size": RECEIVE_BUFFER,
        f"{program}_renormalize": "true",
        f"{program}_disable_checks": "true",
        "plugins": "print",
        "aggregate": "peer_src_ip, src_host, dst_host",
        "plugin_pipe_size": 2**24 + 200 * records,  # room for half of the records
        "plugin_buffer_size": 2**17,
        # Half as many entries as pairs is enough, since each entry can chain ten more.
        "print_cache_entries": records // RECORDS_PER_PAIR // 2 | 1,
        "print_refresh_time": 3600,
        "print_output": "csv",
        "print_output_file": folder / "sums.csv",
        "print_output_file_append": "true",
    }
    (folder / "conf").write_text("".join(f"{key}: {value}\n" for key, value in settings.items()))
    with _run(folder, port, counted, program, "-f", folder / "conf") as receiver:
        until(lambda: "cache entries" in (folder / "log").read_text(), "the print plugin")
        receiver.max_rate = 500_000  # any faster, and pmacct silently overwrites its plugin's queue
        yield receiver


@contextmanager
def receive_only(folder: Path) -> Iterator[Receiver]:
    """The least that any receiver can cost: a loop that only receives. It counts datagrams, not bytes."""
    port = _free_port()
    command = sys.executable, "-m", "bench.daemon_receivers", port
    with _run(folder, port, lambda: int((folder / "log").read_text()), *command) as receiver:
        yield receiver


def _receive_loop(port: int) -> None:
    """The agent's `recvmmsg` calls and nothing else."""
    batch, count, stopping = new_batch(), 0, list[int]()
    signal.signal(signal.SIGINT, lambda number, _: stopping.append(number))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
        listener.bind(("127.0.0.1", port))
        while not stopping:
            if not batch.read(listener):
                time.sleep(0.005)
            if batch.full:
                count += len(batch.datagrams())
                batch.clear()
    print(count + len(batch.datagrams()), flush=True)
    os._exit(0)  # tearing the interpreter down is no part of receiving


if __name__ == "__main__":
    _receive_loop(int(sys.argv[1]))
