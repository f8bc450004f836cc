"""Does an agent keep up, and does its memory stay flat? Run as `python -m bench.agent_load`. Linux only.

A paced sender on loopback feeds NetFlow v9 to a real agent, which uploads to a real collector.
"""

import argparse
import re
import statistics
import struct
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from bench import netflow
from bench.daemon_sender import send
from bench.daemon_traffic import Traffic
from bench.processes import Agent, Collector, exporter_socket, stored_periods, until

PAIRS = 1_000_000
PERIOD = 4  # seconds; at the lowest rate, long enough to hold every pair
PAIRS_IN_LONG_RUN = 40_000  # new ones in each period

# Runs the agent with clocks that go faster, from far enough back that no period lies in the future.
_FAST_CLOCKS = """
import time
from flowmon.cli.main import main
steady, start, wall = time.monotonic, time.monotonic(), time.time() - 86400
time.monotonic = lambda: (steady() - start) * {speed}
time.time = lambda: wall + time.monotonic()
main()
"""

Row = tuple[str, str, str]  # what was measured, its target and the result


def memory(agent: Agent, key: str) -> float:
    """In MB: `VmRSS` is the resident size now, and `VmHWM` its peak."""
    status = Path(f"/proc/{agent.process.pid}/status").read_text()
    return int(re.findall(rf"{key}:\s+(\d+)", status)[0]) * 1024 / 1e6


def send_paced(target: tuple[str, int], rate: float, seconds: float) -> tuple[int, int, float]:
    """Sends the same pairs again and again. Returns the records and bytes sent, and the seconds taken."""
    datagrams = netflow.random_datagrams(PAIRS // netflow.RECORDS_PER_DATAGRAM, np.random.default_rng(1))
    payloads = netflow.payloads(datagrams)
    rounds = round(rate * seconds / PAIRS)
    with exporter_socket() as exporter:
        exporter.connect(target)
        exporter.send(netflow.template())
        started = time.monotonic()
        for sent in range(0, rounds * len(payloads), len(payloads)):
            datagrams["sequence"] = 1 + sent + np.arange(len(payloads))
            for first in range(0, len(payloads), 32):
                due = started + (sent + first) * netflow.RECORDS_PER_DATAGRAM / rate
                if (early := due - time.monotonic()) > 0:
                    time.sleep(early)
                for payload in payloads[first : first + 32]:
                    exporter.send(payload)
    return rounds * PAIRS, rounds * netflow.total_bytes(datagrams), time.monotonic() - started


def keep_up(folder: Path, collector: Collector, rate: int, periods: int) -> Iterator[Row]:
    router = f"at-{rate}"
    with Agent(folder / router, collector.url, "--router", router, "--period", PERIOD) as agent:
        agent.logged("encoding with")
        idle, cpu = memory(agent, "VmRSS"), agent.metric("process_cpu_seconds_total")
        records, sent, seconds = send_paced(agent.address, rate, periods * PERIOD)
        parts = agent.metric("parts_total")
        until(lambda: agent.metric("parts_total") > parts and not agent.spooled(), "the last period")
        cpu, peak = agent.metric("process_cpu_seconds_total") - cpu, memory(agent, "VmHWM")
        dropped, buffer = agent.metric("dropped_datagrams_total"), agent.metric("receive_buffer_bytes")
        agent.stop()
    stored = [period["bytes"] for period in stored_periods(collector.client, router) if period["bytes"]]
    yield "**Records a second**", f"{rate:,}", f"{records / seconds:,.0f}, over {len(stored)} periods"
    yield f"Datagrams dropped, with a buffer of {buffer / 2**20:.1f} MiB", "0", f"{dropped:,.0f}"
    yield "Bytes sent but not stored", "0", f"{sent - sum(stored):,}"
    yield (
        "CPU, sketches and uploads included",
        "one core",
        f"{cpu / seconds:.0%}; {cpu / records * 1e9:.0f} ns a record",
    )
    yield "Memory, idle", "70 MB, aim 45", f"{idle:.0f} MB"
    yield "Memory, peak at 1M pairs a period", "220 MB, aim 130", f"{peak:.0f} MB"


def flood(folder: Path, collector: Collector, millions: int, ipv6: bool) -> Iterator[Row]:
    """Every record has another source and other ports, within one period, with the default limits."""
    rng, peaks, width = np.random.default_rng(3), [], 16 if ipv6 else 4
    fields = [(27, 16), (28, 16)] if ipv6 else [(8, 4), (12, 4)]
    fields += [(7, 2), (11, 2), (4, 1), (1, 1), (2, 1), (10, 1)]
    template = struct.pack(
        f"!HH16x{4 + 2 * len(fields)}H", 9, 1, 0, 8 + 4 * len(fields), 256, len(fields), *chain(*fields)
    )
    head = struct.pack("!HH16xHH", 9, 32, 256, 4 + 32 * (2 * width + 8))
    router = f"flood-{width}"
    with Agent(folder / router, collector.url, "--router", router, "--period", "1h") as agent:
        agent.logged("encoding with")
        for _ in range(millions):
            records = rng.integers(0, 256, (PAIRS, 2 * width + 8), np.uint8)
            records[:, width : 2 * width], records[:, -4:] = (
                1,
                (17, 60, 1, 1),
            )  # one victim; small UDP packets
            heads = np.tile(np.frombuffer(head, np.uint8), (PAIRS // 32, 1))
            traffic = Traffic(
                template, np.hstack([heads, records.reshape(len(heads), -1)]), PAIRS, 60 * PAIRS
            )
            send(traffic, 1, agent.address[1], 2 * PAIRS, hold_back=True)
            peaks.append(memory(agent, "VmHWM"))
        agent.stop()
    stored = sum(period["bytes"] for period in stored_periods(collector.client, router))
    family = "IPv6" if ipv6 else "IPv4"
    quarters = ", ".join(f"{peaks[millions * n // 4 - 1]:,.0f}" for n in range(1, 5))
    yield (
        f"**Peak memory after each quarter of {millions}M spoofed {family} sources**",
        "flat",
        f"{quarters} MB",
    )
    yield "Bytes sent but not stored", "0", f"{60 * PAIRS * millions - stored:,}"


def long_run(folder: Path, collector: Collector, periods: int, speed: float) -> Iterator[Row]:
    program = [sys.executable, "-c", _FAST_CLOCKS.format(speed=speed)]
    rng, sizes = np.random.default_rng(2), []
    with (
        Agent(folder / "long", collector.url, "--router", "long", program=program) as agent,
        exporter_socket() as out,
    ):
        out.connect(agent.address)
        out.send(netflow.template())
        sequence = 1
        while (done := agent.metric("parts_total")) < periods:
            sizes.append((done, memory(agent, "VmRSS")))
            datagrams = netflow.random_datagrams(PAIRS_IN_LONG_RUN // netflow.RECORDS_PER_DATAGRAM, rng)
            datagrams["sequence"] = sequence + np.arange(len(datagrams))
            sequence += len(datagrams)
            for payload in netflow.payloads(datagrams):
                out.send(payload)
            time.sleep(0.8 / speed)
            until(lambda: agent.metric("spool_parts") < 10, "the collector to catch up")
        agent.stop()
    fifths = (statistics.median(size for done, size in sizes if 5 * done // periods == n) for n in range(5))
    stored = len(stored_periods(collector.client, "long"))
    title = f"**Memory in each fifth of {stored} periods**, the clock at {speed:g}×"
    yield title, "flat", ", ".join(f"{size:.1f}" for size in fifths) + " MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rates", type=int, nargs="*", default=[500_000, 1_500_000, 4_000_000])
    parser.add_argument("--periods", type=int, default=3, help="at each rate")
    parser.add_argument("--flood", type=int, default=20, help="millions of records, at least 4; 0 for none")
    parser.add_argument("--long-run", type=int, default=500, help="periods; 0 for none")
    parser.add_argument(
        "--speed", type=float, default=10, help="of the clock in the long run; 1 for real time"
    )
    arguments = parser.parse_args()
    print("| | Target | Result |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch, Collector(Path(scratch, "collector")) as collector:
        runs = [keep_up(Path(scratch), collector, rate, arguments.periods) for rate in arguments.rates]
        if arguments.flood:
            runs += [flood(Path(scratch), collector, arguments.flood, ipv6) for ipv6 in (False, True)]
        if arguments.long_run:
            runs.append(long_run(Path(scratch), collector, arguments.long_run, arguments.speed))
        for rows in runs:
            for row in rows:
                print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
