"""`flowmon agent` against nfcapd, nfacctd and a loop that only receives, on the same datagrams.

CPU is all that a receiver and its children use from when it listens until it has exited, so it includes
the agent's encoding and upload of one period. The sender holds back for a receiver that falls behind.
In the runs on one core it does not, and a period ends every two seconds.
"""

import argparse
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from bench import daemon_receivers as receivers
from bench.daemon_sender import send
from bench.daemon_traffic import CASES, RECORDS_PER_PAIR, Case, Traffic, generate
from bench.processes import Collector

Start = Callable[[Path], AbstractContextManager[receivers.Receiver]]

RECORDS = 5_000_000
RECORDS_A_SECOND = 2_000_000
DATAGRAMS_A_SECOND = 100_000
# The loop that only receives keeps no state, so a part of the traffic is enough to show its cost.
RECEIVE_ONLY_DATAGRAMS = 30_000
# Each target is two figures: the one that must be met, and the one that we aim for.
# CPU is a ratio to nfcapd's, rates are in records a second, and memory is in MB.
CPU_TARGETS = dict.fromkeys(("v9", "ipfix", "v9-200", "ipfix-200", "mixed"), (0.7, 0.33)) | {
    "variable": (3, 1)
}
RATE_TARGETS = {"v9": (1_500_000, 4_000_000), "sflow": (200_000, 1_000_000)}
MEMORY_TARGETS = {"at its peak": (160, 100), "idle": (70, 45)}


@dataclass(frozen=True)
class Run:
    nanoseconds: float  # of CPU for a record
    start_up: float  # CPU seconds before it listened
    rate: float  # records a second that the sender reached
    counted: int  # bytes that the receiver reported
    idle_megabytes: float
    peak_megabytes: float


def run(start: Start, case: Case, traffic: Traffic, rate: float | None = None) -> Run:
    """With a rate, the receiver gets one core and must keep up."""
    cores = os.sched_getaffinity(0)
    with tempfile.TemporaryDirectory() as folder, start(Path(folder)) as receiver:
        if rate:
            for thread in os.listdir(f"/proc/{receiver.process.pid}/task"):
                os.sched_setaffinity(int(thread), {max(cores)})
            os.sched_setaffinity(0, cores - {max(cores)} or cores)
        receiver.settle()
        start_up, idle = receiver.cpu(), receiver.megabytes("VmRSS")
        pace = rate or min(RECORDS_A_SECOND, DATAGRAMS_A_SECOND * case.per_datagram, receiver.max_rate)
        reached = send(traffic, case.exporters, receiver.port, pace, hold_back=not rate)
        os.sched_setaffinity(0, cores)
        receiver.settle()
        cpu, peak = receiver.stop()
        return Run(
            (cpu - start_up) / traffic.records * 1e9, start_up, reached, receiver.counted(), idle, peak
        )


def cost(found: Run | None, expected: int) -> str:
    if not found:
        return "–"
    lost = 1 - found.counted / expected
    return f"{found.nanoseconds:,.0f}" + (f" (lost {100 * lost:.2g}%)" if found.counted != expected else "")


def verdict(value: float, must: float, aim: float) -> str:
    return "aim met" if value <= aim else "must met" if value <= must else "MISSED"


def side_by_side(agent: Start, case: Case, traffic: Traffic, rounds: int) -> tuple[Run, Run | None]:
    """Runs the agent and nfcapd in turns. Returns the median run of each, or one in which it lost bytes."""
    starts = [agent, receivers.nfcapd] if shutil.which("nfcapd") and case.protocol != "sflow" else [agent]
    turns = [[run(start, case, traffic) for start in starts] for _ in range(rounds)]
    chosen = []
    for runs in zip(*turns, strict=True):
        median = sorted(runs, key=lambda found: found.nanoseconds)[rounds // 2]
        chosen.append(next((found for found in runs if found.counted != traffic.total_bytes), median))
    return chosen[0], chosen[1] if chosen[1:] else None


def compare(name: str, records: int, agent: Start, with_pmacct: bool, rounds: int) -> tuple[str, Run]:
    case = CASES[name]
    traffic = generate(case, records if case.per_datagram >= 20 else records * case.per_datagram // 32)
    sflow, part = case.protocol == "sflow", traffic.datagrams[:RECEIVE_ONLY_DATAGRAMS]
    program = "sfacctd" if sflow else "nfacctd"

    ours, nfcapd = side_by_side(agent, case, traffic, rounds)
    start_pmacct = partial(receivers.pmacct, program=program, records=traffic.records)
    pmacct = run(start_pmacct, case, traffic) if with_pmacct and shutil.which(program) else None
    receive_only = run(
        receivers.receive_only,
        case,
        replace(traffic, template=None, datagrams=part, records=len(part) * case.per_datagram),
    )

    cells = [name, f"{traffic.records:,}", str(case.per_datagram)]
    cells += [cost(found, traffic.total_bytes) for found in (ours, nfcapd, pmacct)] + [
        cost(receive_only, len(part))
    ]
    ratio = ours.nanoseconds / nfcapd.nanoseconds if nfcapd else None
    cells.append(f"{ratio:.2f}×" if ratio else "–")
    if ratio and (target := CPU_TARGETS.get(name)):
        whole = ours.counted == traffic.total_bytes
        cells += ["{}×, {}×".format(*target), verdict(ratio, *target) if whole else "MISSED"]
    else:
        cells += ["", ""]
    return "| " + " | ".join(cells) + " |", ours


def rates(agent: Start, seconds: float) -> Iterator[str]:
    for name, (must, aim) in RATE_TARGETS.items():
        for rate, met, missed in ((aim, "aim met", "aim missed"), (must, "must met", "MISSED")):
            traffic = generate(CASES[name], int(rate * seconds))
            found = run(agent, CASES[name], traffic, rate * 1.05)
            lost = 1 - found.counted / traffic.total_bytes
            result = missed if lost else met if found.rate >= rate else "the sender fell short"
            measured = f"{found.rate:,.0f}, " + (
                f"lost {100 * lost:.2g}% of bytes" if lost else "none dropped"
            )
            yield f"| {name} records a second on one core | {must:,}, {aim:,} | {measured} | {result} |"
            if result == met:
                break


def memory(found: Run, pairs: int) -> Iterator[str]:
    for (when, target), size in zip(
        MEMORY_TARGETS.items(), (found.peak_megabytes, found.idle_megabytes), strict=True
    ):
        what = when if when == "idle" else f"{when}, with {pairs:,} IPv4 pairs"
        limits = "{} MB, {} MB".format(*target)
        yield f"| Agent memory {what} | {limits} | {size:.0f} MB | {verdict(size, *target)} |"
    yield f"| Agent CPU to start, not counted above | | {found.start_up:.2f} s | |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cases", nargs="*", choices=CASES, default=list(CASES))
    parser.add_argument(
        "--pmacct",
        nargs="*",
        choices=CASES,
        default=["v9"],
        help="cases for nfacctd or sfacctd, which are slow",
    )
    parser.add_argument(
        "--records", type=int, default=RECORDS, help="fewer are sent in sFlow and in short datagrams"
    )
    parser.add_argument("--rounds", type=int, default=3, help="of the agent and nfcapd in each case")
    parser.add_argument("--seconds", type=float, default=3, help="of each run on one core; 0 for none")
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder, Collector(Path(folder)) as collector:
        agent = partial(receivers.agent, collector=collector)
        print("CPU for a record, in ns. Every byte was counted, unless a loss is shown.\n")
        print(
            "| Case | Records | In a datagram | flowmon | nfcapd | pmacct | Receive only "
            "| Against nfcapd | Must, aim | Result |"
        )
        print("| --- |" + " ---: |" * 7 + " --- | --- |")
        runs = {}
        for name in arguments.cases:
            row, runs[name] = compare(
                name, arguments.records, agent, name in arguments.pmacct, arguments.rounds
            )
            print(row, flush=True)
        print("\n| | Must, aim | Measured | Result |\n| --- | --- | --- | --- |")
        if "v9" in runs:
            print(*memory(runs["v9"], arguments.records // RECORDS_PER_PAIR), sep="\n")
        if many := runs.get("v9-200"):
            print(f"| The same pairs from 200 exporters, at its peak | | {many.peak_megabytes:.0f} MB | |")
        for row in rates(partial(agent, period="2s"), arguments.seconds) if arguments.seconds else ():
            print(row, flush=True)


if __name__ == "__main__":
    main()
