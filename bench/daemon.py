"""`flowmon agent` against nfcapd, nfacctd and a loop that only receives, on the same datagrams.

The first table has the backbone's own records, at the rates that people have and with default settings. The
second has generated records in each protocol, as fast as they can be taken, without views.

CPU is all that a receiver and its children use from when it listens until it has exited, so it includes
the agent's encoding and upload. The sender holds back for a receiver that falls behind. In the runs on one
core it does not.
"""

import argparse
import itertools
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from bench import daemon_backbone as backbone
from bench import daemon_receivers as receivers
from bench.daemon_sender import send
from bench.daemon_traffic import CASES, Case, Traffic, generate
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
BACKBONE_RATES = (10_000, 100_000, 700_000)
BACKBONE_RECORDS = 7_000_000  # at most, so that the datagrams fit in memory
BACKBONE_TARGETS = {"all": (1.5, 0.8), "none": (1, 0.5)}
RATE_TARGETS = {
    "backbone": (1_500_000, 3_000_000),
    "v9": (1_500_000, 3_000_000),
    "sflow": (200_000, 1_000_000),
}
MEMORY_TARGETS = {"all": (220, 130), "none": (160, 100), "idle": (70, 45)}
MEMORY_RECORDS = 1_030_000  # of the backbone; a million pairs


@dataclass(frozen=True)
class Run:
    nanoseconds: float  # of CPU for a record
    start_up: float  # CPU seconds before it listened
    rate: float  # records a second that the sender reached
    counted: int  # bytes that the receiver reported
    idle_megabytes: float
    peak_megabytes: float
    later_nanoseconds: float  # for a record, of the work that the receiver leaves to other programs


def run(
    start: Start,
    case: Case,
    traffic: Traffic,
    rate: float | None = None,
    *,
    one_core: bool = False,
    afterwards: bool = False,
) -> Run:
    """On one core, the receiver must keep up."""
    cores = os.sched_getaffinity(0)
    with tempfile.TemporaryDirectory() as folder, start(Path(folder)) as receiver:
        if one_core:
            for thread in os.listdir(f"/proc/{receiver.process.pid}/task"):
                os.sched_setaffinity(int(thread), {max(cores)})
            os.sched_setaffinity(0, cores - {max(cores)} or cores)
        receiver.settle()
        start_up, idle = receiver.cpu(), receiver.megabytes("VmRSS")
        pace = rate or min(RECORDS_A_SECOND, DATAGRAMS_A_SECOND * case.per_datagram, receiver.max_rate)
        sent = send(traffic, case.exporters, receiver.port, pace, hold_back=not one_core)
        os.sched_setaffinity(0, cores)
        receiver.settle()
        cpu, peak = receiver.stop()
        later = receiver.afterwards() if afterwards else 0
        per_record = 1e9 / traffic.records
        return Run(
            (cpu - start_up) * per_record,
            start_up,
            sent,
            receiver.counted(),
            idle,
            peak,
            later * per_record,
        )


def cost(found: Run | None, expected: int) -> str:
    if not found:
        return "–"
    lost = 1 - found.counted / expected
    return f"{found.nanoseconds:,.0f}" + (f" (lost {100 * lost:.2g}%)" if found.counted != expected else "")


def reached(*runs: Run | None) -> str:
    return " and ".join(f"{found.rate:,.0f}" for found in runs if found)


def verdict(value: float, must: float, aim: float) -> str:
    return "aim met" if value <= aim else "must met" if value <= must else "MISSED"


def on_the_backbone(agent: Callable[..., Start], rate: int, seconds: float) -> Iterator[str]:
    traffic = backbone.generate(min(BACKBONE_RECORDS, int(rate * seconds)))
    nfcapd = run(receivers.nfcapd, backbone.CASE, traffic, rate, afterwards=True)
    with_nfdump = nfcapd.nanoseconds + nfcapd.later_nanoseconds
    for views, target in BACKBONE_TARGETS.items():
        ours = run(agent(period="60s", views=views), backbone.CASE, traffic, rate)
        ratio = ours.nanoseconds / nfcapd.nanoseconds
        cells = [f"{rate:,}", reached(ours, nfcapd), views]
        cells += [cost(ours, traffic.total_bytes), cost(nfcapd, traffic.total_bytes)]
        cells += [f"{with_nfdump:,.0f}", f"{ratio:.2f}×", "{}×, {}×".format(*target)]
        cells += [verdict(ratio, *target) if ours.counted == traffic.total_bytes else "MISSED"]
        yield "| " + " | ".join(cells) + " |"


def side_by_side(agent: Start, case: Case, traffic: Traffic, rounds: int) -> tuple[Run, Run | None]:
    """Runs the agent and nfcapd in turns. Returns the median run of each, or one in which it lost bytes."""
    starts = [agent, receivers.nfcapd] if shutil.which("nfcapd") and case.protocol != "sflow" else [agent]
    turns = [[run(start, case, traffic) for start in starts] for _ in range(rounds)]
    chosen = []
    for runs in zip(*turns, strict=True):
        median = sorted(runs, key=lambda found: found.nanoseconds)[rounds // 2]
        chosen.append(next((found for found in runs if found.counted != traffic.total_bytes), median))
    return chosen[0], chosen[1] if chosen[1:] else None


def compare(name: str, records: int, agent: Start, with_pmacct: bool, rounds: int) -> str:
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

    cells = [name, f"{traffic.records:,}", str(case.per_datagram), reached(ours, nfcapd)]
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
    return "| " + " | ".join(cells) + " |"


def rates(agent: Callable[..., Start], seconds: float) -> Iterator[str]:
    """With all views."""
    for name, (must, aim) in RATE_TARGETS.items():
        for rate, met, missed in ((aim, "aim met", "aim missed"), (must, "must met", "MISSED")):
            if name == "backbone":
                case, traffic, period = backbone.CASE, backbone.generate(int(rate * seconds)), "60s"
            else:
                case, traffic, period = CASES[name], generate(CASES[name], int(rate * seconds)), "2s"
            found = run(agent(period=period), case, traffic, rate * 1.05, one_core=True)
            lost = 1 - found.counted / traffic.total_bytes
            result = missed if lost else met if found.rate >= rate else "the sender fell short"
            measured = f"{found.rate:,.0f}, " + (
                f"lost {100 * lost:.2g}% of bytes" if lost else "none dropped"
            )
            yield f"| {name} records a second on one core | {must:,}, {aim:,} | {measured} | {result} |"
            if result == met:
                break


def memory(agent: Callable[..., Start]) -> Iterator[str]:
    def row(what: str, size: float, target: tuple[int, int]) -> str:
        return (
            f"| Memory, {what} | {target[0]} MB, {target[1]} MB | {size:.0f} MB | {verdict(size, *target)} |"
        )

    traffic = backbone.generate(MEMORY_RECORDS)
    for views in BACKBONE_TARGETS:
        found = run(agent(views=views), backbone.CASE, traffic, BACKBONE_RATES[-1])
        yield row(f"a million backbone pairs, views {views}", found.peak_megabytes, MEMORY_TARGETS[views])
    yield row("idle", found.idle_megabytes, MEMORY_TARGETS["idle"])
    yield f"| CPU to start, not counted above | | {found.start_up:.2f} s | |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rates", nargs="*", type=int, default=BACKBONE_RATES, help="for the backbone")
    parser.add_argument("--backbone-seconds", type=float, default=60, help="of each of those runs")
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
    parser.add_argument(
        "--seconds", type=float, default=3, help="of each run on one core; 0 for none, nor memory"
    )
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder, Collector(Path(folder)) as collector:

        def agent(**settings: str) -> Start:
            return partial(receivers.agent, collector=collector, **settings)

        print("CPU for a record, in ns. Every byte was counted, unless a loss is shown.")
        print("Reached: the records a second that were sent to flowmon and to nfcapd.\n")
        print(
            "| Records a second | Reached | Views | flowmon | nfcapd | With nfdump "
            "| Ratio | Must, aim | Result |"
        )
        print("| ---: | ---: | --- |" + " ---: |" * 4 + " --- | --- |")
        for rate in arguments.rates:
            print(*on_the_backbone(agent, rate, arguments.backbone_seconds), sep="\n", flush=True)
        print(
            "\n| Case | Records | In a datagram | Reached | flowmon | nfcapd | pmacct | Receive only "
            "| Against nfcapd | Must, aim | Result |"
        )
        print("| --- |" + " ---: |" * 8 + " --- | --- |")
        for name in arguments.cases:
            with_pmacct = name in arguments.pmacct
            print(
                compare(name, arguments.records, agent(views="none"), with_pmacct, arguments.rounds),
                flush=True,
            )
        if arguments.seconds:
            print("\n| | Must, aim | Measured | Result |\n| --- | --- | --- | --- |")
            for row in itertools.chain(memory(agent), rates(agent, arguments.seconds)):
                print(row, flush=True)


if __name__ == "__main__":
    main()
