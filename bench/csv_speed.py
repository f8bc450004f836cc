"""How fast text files are read, in rows a second of processor time, and in how much memory."""

import argparse
import gzip
import ipaddress
import json
import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any

import numpy as np

from flowmon.flows.files import ReadOptions, read_records
from flowmon.flows.records import ALL_FIELDS, Records
from flowmon.flows.text import StreamReader
from flowmon.sketch import FlowTable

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
    target: int = 1_000_000  # rows a second
    fields: bool = False  # read those of the views too
    live: bool = False


def _iso(moment: int) -> str:
    return f"{datetime.fromtimestamp(moment, UTC):%Y-%m-%dT%H:%M:%S}.123Z"


def _timed(moment: int, src: str, dst: str, count: int) -> str:
    return f"{moment},{src},{dst},{count}"


_WIDE_HEADER = "time,src,dst,bytes,packets,proto,src_port,dst_port,in_if,out_if,src_as,dst_as"
_JSON: dict[str, Any] = {"size": 0.05, "target": 400_000}
# The keys of goflow2 2's default output that flowmon does not read.
_ZEROS = """src_vlan dst_vlan vlan_id ip_tos forwarding_status ip_ttl ip_flags tcp_flags icmp_type icmp_code
    ipv6_flow_label fragment_id fragment_offset next_hop_as observation_domain_id observation_point_id"""
_GOFLOW2_REST = (
    dict.fromkeys(_ZEROS.split(), 0)
    | dict.fromkeys(("bgp_communities", "as_path", "mpls_ttl", "mpls_label", "mpls_ip"), ())
    | dict.fromkeys(("src_mac", "dst_mac"), "00:00:5e:00:53:01")
    | dict.fromkeys(("src_net", "dst_net"), "0.0.0.0/0")
    | {"type": "IPFIX", "etype": "IPv4", "next_hop": "0.0.0.0", "bgp_next_hop": "", "sequence_num": 65361}
)


def _wide(moment: int, src: str, dst: str, count: int) -> str:
    details = f"{count // 1000 + 1},6,{count % 65536},443,{count % 7},{count % 5},64500,{64500 + count % 99}"
    return f"{_timed(moment, src, dst, count)},{details}"


def _three_keys(_moment: int, src: str, dst: str, count: int) -> str:
    return json.dumps({"src": src, "dst": dst, "bytes": count})


def _goflow2(moment: int, src: str, dst: str, count: int) -> str:
    times = dict.fromkeys(("time_received_ns", "time_flow_start_ns", "time_flow_end_ns"), moment * 10**9)
    record = {
        "sampling_rate": 0,
        "sampler_address": "192.0.2.1",
        "bytes": count,
        "packets": count // 1000 + 1,
    }
    record |= {
        "src_addr": src,
        "dst_addr": dst,
        "proto": ("TCP", "UDP")[count % 2],
        "src_port": count % 65536,
    }
    record |= {"dst_port": 443, "in_if": count % 7, "out_if": count % 5, "src_as": 64500, "dst_as": 64501}
    return json.dumps(times | record | _GOFLOW2_REST, separators=(",", ":"))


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
        target=0,
    ),
    Case(
        "CSV, thousands separators",
        "src,dst,bytes",
        lambda t, s, d, n: f'{s},{d},"{n:,}"',
        size=0.05,
        target=0,
    ),
    Case("CSV, 12 columns, all fields read", _WIDE_HEADER, _wide, times=True, fields=True, target=0),
    Case("JSON lines, 3 keys", "", _three_keys, **_JSON),
    Case("3 keys, as an agent's standard input", "", _three_keys, fields=True, live=True, **_JSON),
    Case("goflow2's JSON, 46 keys", "", _goflow2, **_JSON),
    Case("goflow2, all fields read", "", _goflow2, times=True, fields=True, **_JSON),
    Case("goflow2, as an agent's standard input", "", _goflow2, fields=True, live=True, **_JSON),
    Case("key=value lines", "", lambda t, s, d, n: f"src={s} dst={d} bytes={n}", size=0.02, target=0),
)


def make_rows(ipv6_share: float) -> list[Row]:
    random = np.random.default_rng(1)
    counts = (40 * (1 + random.pareto(1.1, DISTINCT_ROWS) * 50)).astype(np.int64).tolist()
    rows = []
    for index, is_ipv6 in enumerate(random.random(DISTINCT_ROWS) < ipv6_share):
        src, dst = (str(ipaddress.ip_address(random.bytes(16 if is_ipv6 else 4))) for _ in range(2))
        rows.append((1_750_000_000 + index // 100, src, dst, counts[index]))
    return rows


def _follow(file: IO[bytes], options: ReadOptions) -> Iterator[Records]:
    """In pieces of the size that a busy agent takes from its pipe."""
    reader = StreamReader(options)
    while piece := file.read(2**22):
        yield from (batch for found in reader.feed(piece) for batch in found.records)


def read(path: Path, options: ReadOptions, live: bool) -> tuple[float, int, int]:
    """Reads into a table of pairs, as `diff` does. Returns seconds, total bytes and peak memory in kB."""
    table = FlowTable(views=())
    started = time.process_time()
    with path.open("rb") as file:
        for batch in _follow(file, options) if live else read_records(file, path.name, options, print):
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
        options = ReadOptions(times=case.times, fields=ALL_FIELDS if case.fields else frozenset())
        seconds, total, peak = process.submit(read, path, options, case.live).result()
    if total != repeats * sum(row[3] for row in rows):
        raise SystemExit(f"{case.name}: the sum of bytes is wrong")
    rate = repeats * len(rows) / seconds
    target = f"{case.target:,} | {'met' if rate >= case.target else 'MISSED'}" if case.target else " | "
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
