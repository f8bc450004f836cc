"""Runs the datagram and capture decoders under atheris, which stops at a crash, a hang or too much memory.

An input is a capture, or a series of datagrams. Before each datagram stand its length, in two bytes, and one
byte that picks its sender, its port and whether it came over TCP. Senders differ in their options.
"""

import argparse
import json
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from ipaddress import ip_network
from pathlib import Path
from random import Random

import atheris

with atheris.instrument_imports(include=["flowmon.flows"]):
    from flowmon.flows.capture import CaptureError, is_capture, read_capture
    from flowmon.flows.protocols import Datagrams, Decoder, ExporterOptions, Limits
    from flowmon.flows.protocols.times import MAX_DURATION
    from flowmon.flows.records import ALL_FIELDS, MAX_BYTES, Records
from tests.flows import datagrams as build
from tests.flows.protocols.traffic import quirks, traffic

# Small, so that they are reached.
LIMITS = Limits(exporters=3, streams=4, templates=6, fields=40, samplers=4, flows=8)
EVERYTHING = ExporterOptions(nat="inside", tunnels="inner", out_bytes="reply")
OPTIONS = {
    ip_network("192.0.2.1"): EVERYTHING,
    ip_network("192.0.2.2"): ExporterOptions(default_rate=3, direction="ingress"),
}


def unpack(data: bytes) -> Iterator[tuple[bytes, str, int]]:
    while len(data) >= 3:
        end = 3 + int.from_bytes(data[:2])
        yield data[3:end], f"192.0.2.{data[2] & 3}", data[2] >> 2
        data = data[end:]


def pack(payloads: list[bytes], rng: Random) -> bytes:
    sender = rng.randrange(3)
    return b"".join(
        len(payload).to_bytes(2) + bytes([sender | rng.choice([0, 0, 0, 4, 128])]) + payload
        for payload in payloads
    )


def check_records(records: Records) -> None:
    assert {len(column) for column in records.columns().values()} == {len(records)}
    assert 0 < records.bytes.min() <= records.bytes.max() <= MAX_BYTES
    assert records.packets is None or records.packets.max() <= MAX_BYTES
    assert records.duration is None or records.duration.max() <= MAX_DURATION


def check(data: bytes) -> None:
    if is_capture(data):
        with suppress(CaptureError):
            for records in read_capture(
                BytesIO(data), "input", warn=lambda _: None, fields=ALL_FIELDS, options=EVERYTHING
            ):
                check_records(records)
        return
    received, taken = list(unpack(data)), 0
    decoder = Decoder(limits=LIMITS, options=OPTIONS, fields=ALL_FIELDS)
    for now, batch in ((0.0, received[:-2]), (4000.0, received[-2:])):
        datagrams = Datagrams.of(batch)
        for decoded in decoder.decode(replace(datagrams, tcp=datagrams.port >= 32), now):
            taken += decoded.coverage.datagrams
            for records in decoded.records:
                check_records(records)
    assert taken + decoder.refused + decoder.strangers == len(received)
    json.dumps(decoder.report(), allow_nan=False)
    restored = Decoder(limits=LIMITS)
    restored.restore(decoder.snapshot())
    assert restored.snapshot() == decoder.snapshot()


def seeds() -> Iterator[bytes]:
    rng = Random(0)
    for _ in range(150):
        yield pack([payload for payload, _, _ in traffic(rng, 6)], rng)
        yield pack(list(quirks(rng)), rng)
    whole = build.udp(build.export(9, [("10.0.0.1", "10.0.0.2", 5)]))
    frames = [build.captured(whole[8:], exporter) for exporter in ("192.0.2.1", "2001:db8::1")]
    for piece, offset, more in ((whole[:32], 0, 1), (whole[32:], 32, 0)):
        ipv4 = build.ip_packet("192.0.2.1", "192.0.2.9", piece, fragment=more << 13 | offset // 8)
        header = bytes([17, 0, 0, offset | more, 0, 0, 0, 0])
        ipv6 = build.ip_packet("2001:db8::1", "2001:db8::9", header + piece, protocol=44)
        frames += [build.ethernet(ipv4, tags=[0x8100]), build.ethernet(ipv6, labels=1)]
    stream = build.export(10, [("10.0.0.1", "10.0.0.2", 5)]) * 2
    for at in (0, 80, 40, 120):
        segment = build.tcp(stream[at : at + 40], sequence=at)
        frames.append(build.ethernet(build.ip_packet("192.0.2.1", "192.0.2.9", segment, protocol=6)))
    yield build.pcap([(0, frame) for frame in frames])
    yield build.section("<", (1, b"\x09\0\1\0\x09\0\0\0")) + b"".join(
        build.packet("<", frame, 0) for frame in frames
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=90)
    parser.add_argument(
        "--corpus", type=Path, help="a folder to keep inputs in; one that fails is saved there too"
    )
    arguments = parser.parse_args()
    corpus = arguments.corpus or Path(tempfile.mkdtemp(prefix="flowmon-fuzz-"))
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    warnings.simplefilter("error")
    deadline = time.monotonic() + arguments.seconds
    while (left := int(deadline - time.monotonic())) > 0:
        # Atheris keeps the result of every comparison of arrays, so it is started afresh now and then.
        if not (child := os.fork()):
            limits = (
                f"-max_total_time={left}",
                "-runs=15000",
                "-timeout=10",
                "-rss_limit_mb=1024",
                "-max_len=8192",
            )
            atheris.Setup([sys.argv[0], str(corpus), f"-artifact_prefix={corpus}/", *limits], check)
            atheris.Fuzz()
        if os.waitpid(child, 0)[1]:
            raise SystemExit(f"the decoders failed; the input is in {corpus}")
    print(f"No crash, hang or excess of memory in {arguments.seconds} s.")


if __name__ == "__main__":
    main()
