"""CPU time of the decoder alone, on the daemon benchmark's datagrams."""

import argparse
import time
from collections.abc import Iterator

import numpy as np

from bench.daemon_traffic import CASES, Case, Traffic, generate
from flowmon.agent.receive.batches import BATCH_DATAGRAMS
from flowmon.agent.tuning import tune_process
from flowmon.flows.protocols import SLACK, Datagrams, Decoder
from flowmon.flows.records import VIEW_FIELDS

WITHOUT_VIEWS = frozenset({"duration"})  # for spreading
WITH_VIEWS = WITHOUT_VIEWS.union(VIEW_FIELDS)


def batches(case: Case, traffic: Traffic, size: int) -> Iterator[Datagrams]:
    """Each is copied into one buffer just before it is decoded, as the kernel would."""
    senders = [f"127.1.0.{number + 1}" for number in range(case.exporters)]
    first = Datagrams.of((traffic.template or b"", sender, 1) for sender in senders)
    if traffic.template:
        yield first
    width = traffic.datagrams.shape[1]
    buffer = np.zeros(size * width + SLACK, np.uint8)
    for start in range(0, len(traffic.datagrams), size):
        rows = traffic.datagrams[start : start + size]
        buffer[: rows.size] = rows.ravel()
        index = np.arange(len(rows))
        sender = (start + index) % case.exporters
        yield Datagrams(
            buffer, index * width, np.full(len(rows), width), first.address[sender], first.port[sender]
        )


def seconds(case: Case, traffic: Traffic, size: int, fields: frozenset[str]) -> float:
    decoder, spent, total = Decoder(fields=fields), 0.0, 0
    for batch in batches(case, traffic, size):
        before = time.process_time()
        found = decoder.decode(batch, 0.0)
        spent += time.process_time() - before
        total += sum(int(records.bytes.sum()) for decoded in found for records in decoded.records)
        if faults := [fault for decoded in found for fault in decoded.coverage.faults(0)]:
            raise SystemExit(f"the decoder found faults: {faults}")
    if total != traffic.total_bytes:
        raise SystemExit(f"the decoder found {total:,} bytes of {traffic.total_bytes:,}")
    return spent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    tune_process()
    print(f"| Case | ns a record, in batches of {BATCH_DATAGRAMS} | With views | µs for a datagram alone |")
    print("| --- | ---: | ---: | ---: |")
    for name in arguments.cases:
        case = CASES[name]
        many, few = (
            generate(case, 8 * BATCH_DATAGRAMS * case.per_datagram),
            generate(case, 400 * case.per_datagram),
        )
        plain, full = (
            min(seconds(case, many, BATCH_DATAGRAMS, fields) for _ in range(5)) / many.records
            for fields in (WITHOUT_VIEWS, WITH_VIEWS)
        )
        alone = seconds(case, few, 1, WITH_VIEWS) / len(few.datagrams)
        print(f"| {name} | {plain * 1e9:.0f} | {full * 1e9:.0f} | {alone * 1e6:.0f} |")


if __name__ == "__main__":
    main()
