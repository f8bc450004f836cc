"""How fast text files are read, in rows a second of processor time, and in how much memory."""

import argparse
import gzip
import ipaddress
import json
import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from flowmon.flows.files import ReadOptions, read_records
from flowmon.sketch import FlowTable

TARGET = 1_000_000  # rows a second
DISTINCT_ROWS = 250_000  # a longer file repeats these rows

Row = tuple[int, str, str, int]  # time, source, destination and bytes


@dataclass(frozen=True)
class Case:
    name: str
    header: str
    line: Callable[[int, str, str, int], str]
    ipv6_share: float = 0.0
    times: bool = False
    compressed: bool = False
    size: float = 0.2  # the file's rows, as a share of --rows
    has_target: bool = True


def _iso(moment: int) -> str:
    return f"{datetime.fromtimestamp(moment, UTC):%Y-%m-%dT%H:%M:%S}.123Z"


def _timed(moment: int, src: str, dst: str, count: int) -> str:
    return f"{moment},{src},{dst},{count}"


CASES = (
    Case("CSV, IPv4", "src,dst,bytes", lambda t, s, d, n: f"{s},{d},{n}", size=1),
    Case("CSV, 6% IPv6, Unix times read", "time,src,dst,bytes", _timed, 0.06, times=True, size=1),
    Case("The same, gzip", "time,src,dst,bytes", _timed, 0.06, times=True, compressed=True),
    Case("CSV, all IPv6", "src,dst,bytes", lambda t, s, d, n: f"{s},{d},{n}", 1.0),
    Case(
        "CSV, ISO times read", "time,src,dst,bytes", lambda t, s, d, n: f"{_iso(t)},{s},{d},{n}", times=True
    ),
    Case("CSV, all quoted, CRLF", "src;dst;bytes", lambda t, s, d, n: f'"{s}";"{d}";"{n}"\r'),
    Case(
        "Padded with spaces, as by rwcut",
        "sIP|dIP|bytes|",
        lambda t, s, d, n: f"{s:>39}|{d:>39}|{n:>10}|",
        has_target=False,
    ),
    Case(
        "CSV, thousands separators",
        "src,dst,bytes",
        lambda t, s, d, n: f'{s},{d},"{n:,}"',
        size=0.05,
        has_target=False,
    ),
    Case(
        "JSON lines",
        "",
        lambda t, s, d, n: json.dumps({"src": s, "dst": d, "bytes": n}),
        size=0.05,
        has_target=False,
    ),
)


def make_rows(ipv6_share: float) -> list[Row]:
    random = np.random.default_rng(1)
    counts = (40 * (1 + random.pareto(1.1, DISTINCT_ROWS) * 50)).astype(np.int64).tolist()
    rows = []
    for index, is_ipv6 in enumerate(random.random(DISTINCT_ROWS) < ipv6_share):
        src, dst = (str(ipaddress.ip_address(random.bytes(16 if is_ipv6 else 4))) for _ in range(2))
        rows.append((1_750_000_000 + index // 100, src, dst, counts[index]))
    return rows


def read(path: Path, times: bool) -> tuple[float, int, int]:
    """Reads into a flow table, as the commands do. Returns seconds, total bytes and peak memory in kB."""
    table = FlowTable()
    started = time.process_time()
    with path.open("rb") as file:
        for batch in read_records(file, path.name, ReadOptions(times=times), print):
            table.add(batch.src, batch.dst, batch.bytes)
    seconds = time.process_time() - started
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return seconds, table.total, int(peak[1]) if peak else 0


def measure(case: Case, rows: list[Row], repeats: int, path: Path) -> str:
    pack: Callable[[bytes], bytes] = gzip.compress if case.compressed else bytes
    body = pack("".join(case.line(*row) + "\n" for row in rows).encode())
    with path.open("wb") as file:
        file.writelines([pack(f"{case.header}\n".encode())] + [body] * repeats)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        seconds, total, peak = process.submit(read, path, case.times).result()
    if total != repeats * sum(row[3] for row in rows):
        raise SystemExit(f"{case.name}: the sum of bytes is wrong")
    rate = repeats * len(rows) / seconds
    target = f"{TARGET:,} | {'met' if rate >= TARGET else 'MISSED'}" if case.has_target else " | "
    return f"| {case.name} | {repeats * len(rows):,} | {rate:,.0f} | {peak / 1000:.0f} MB | {target} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000, help="in the largest files")
    parser.add_argument("--only", default="", help="run the cases with this in their name")
    arguments = parser.parse_args()
    cases = [case for case in CASES if arguments.only in case.name]
    rows = {share: make_rows(share) for share in {case.ipv6_share for case in cases}}
    print("| File | Rows | Rows a second | Peak memory | Target | Result |\n|---|--:|--:|--:|--:|---|")
    with tempfile.TemporaryDirectory() as folder:
        for case in cases:
            repeats = max(1, round(arguments.rows * case.size / DISTINCT_ROWS))
            print(measure(case, rows[case.ipv6_share], repeats, Path(folder, "flows")), flush=True)


if __name__ == "__main__":
    main()
