"""Do steady flows drift? A real softflowd meters them on loopback, with a `maxlife` that fits no period.

One agent spreads their records and forwards them to a second, which does not. softflowd needs the right to
capture packets.
"""

import argparse
import contextlib
import socket
import subprocess
import tempfile
import time
from itertools import pairwise
from pathlib import Path

from bench.processes import Agent, Collector, exporter_socket
from flowmon.api.client import CollectorClient

FLOWS = 20
PACKETS_A_SECOND = 50  # of each flow


def send_steadily(target: tuple[str, int], seconds: float, stagger: float) -> None:
    """The flows begin one after another, within `stagger` seconds."""
    with contextlib.ExitStack() as stack:
        sources = [stack.enter_context(exporter_socket(f"127.2.0.{host + 1}")) for host in range(FLOWS)]
        first = time.monotonic()
        for tick in range(int(seconds * PACKETS_A_SECOND)):
            time.sleep(max(0.0, first + tick / PACKETS_A_SECOND - time.monotonic()))
            for host, source in enumerate(sources):
                if tick / PACKETS_A_SECOND >= stagger * host / FLOWS:
                    source.sendto(bytes(50 * (host + 1)), target)


def drift_ratios(client: CollectorClient, router: str, starts: range) -> list[float]:
    diffs = [
        client.get("/api/v1/diff", {"a": f"{router}@{a}", "b": f"{router}@{b}"}) for a, b in pairwise(starts)
    ]
    return [diff["ratio"] for diff in diffs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--period", type=int, default=60)
    parser.add_argument("--maxlife", type=int, default=45)
    parser.add_argument("--periods", type=int, default=6, help="to compare, once the flows are running")
    parser.add_argument("--version", choices=["5", "9", "10"], default="9")
    arguments = parser.parse_args()
    period, maxlife = arguments.period, arguments.maxlife

    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        collector = stack.enter_context(Collector(folder / "collector"))
        flags = collector.url, "--period", period, "--router"
        whole = stack.enter_context(Agent(folder / "whole", *flags, "whole", "--no-spread"))
        forward = "{}:{}".format(*whole.address)
        spread = stack.enter_context(Agent(folder / "spread", *flags, "spread", "--forward", forward))
        sink = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        sink.bind(("127.0.0.1", 0))
        command = [
            "softflowd",
            "-d",
            "-i",
            "lo",
            "-v",
            arguments.version,
            "-n",
            "{}:{}".format(*spread.address),
        ]
        command += ["-t", f"maxlife={maxlife}", "-t", "expint=1", "-p", str(folder / "pid"), "-c", "none"]
        command += [f"udp and dst port {sink.getsockname()[1]}"]
        softflowd = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        stack.callback(softflowd.terminate)

        running = ((time.time() + 2 * maxlife + 5) // period + 1) * period
        end = running + arguments.periods * period
        send_steadily(sink.getsockname(), end + 5 - time.time(), stagger=maxlife)
        print("| Records are counted | Mean drift ratio | Largest |\n| --- | ---: | ---: |")
        for router in ("spread", "whole"):
            ratios = drift_ratios(collector.client, router, range(int(running), int(end), period))
            print(f"| {router.capitalize()} | {sum(ratios) / len(ratios):.4f} | {max(ratios):.4f} |")


if __name__ == "__main__":
    main()
