"""An ordinary capture, counted packet by packet."""

import gzip
import random
import struct
import subprocess
from collections import Counter

import pytest

from flowmon.flows.capture import CaptureError, NoExportsError
from flowmon.flows.protocols import ExporterOptions
from flowmon.flows.records import ALL_FIELDS
from tests import needs
from tests.flows.datagrams import captured, ethernet, ip_packet, pcap, tcp, udp, v5
from tests.flows.reading import T0, A, B, C, read

D = "2001:db8::4"
ARP = bytes(12) + b"\x08\x06" + bytes(28)
WEB = ethernet(ip_packet(A, B, tcp(bytes(960), src_port=50000, dst_port=443), protocol=6))


def capture(*frames, **options):
    return pcap([(T0, frame) for frame in frames], **options)


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["seekable", "a stream"])
def test_packets_count_by_their_ip_length_however_little_was_captured(pack):
    dns = ethernet(ip_packet(C, D, udp(bytes(2), 5353, 53))) + bytes(9)  # with padding
    result = read(pack(capture(WEB, ARP, dns, snap=70)), fields=ALL_FIELDS)
    alike = {"time": T0, "packets": 1}
    assert result.rows == [
        alike | {"src": A, "dst": B, "bytes": 1000, "proto": 6, "src_port": 50000, "dst_port": 443},
        alike | {"src": C, "dst": D, "bytes": 50, "proto": 17, "src_port": 5353, "dst_port": 53},
    ]
    assert result.warnings == [
        "flows: skipped packets without two IP addresses: 1",
        "flows: holds no flow exports, so its packets were counted, each by its IP length",
    ]


def test_a_flag_forces_either_reading():
    export = captured(v5([(A, B, 15)]))
    assert read(capture(WEB, export)).sums == {(A, B): 15}
    forced = read(capture(WEB, export), capture="packets")
    assert (forced.sums, forced.warnings) == ({(A, B): 1000, (A, "192.0.2.9"): len(export) - 14}, [])
    with pytest.raises(NoExportsError):
        read(capture(WEB), capture="exports")


def test_a_packet_without_a_length_counts_as_captured():
    result = read(capture(WEB[:16] + bytes(2) + WEB[18:]))
    assert result.sums == {(A, B): 1000} and "state no length" in result.warnings[0]


def test_tunnels_and_a_sampled_mirror_port():
    vxlan = ethernet(ip_packet(C, D, udp(struct.pack("!II", 1 << 27, 0) + WEB, dst_port=4789)))
    given = ExporterOptions(default_rate=10, tunnels="inner")
    assert read(capture(vxlan), exporter=given).sums == {(A, B): 10_000}


def test_a_capture_without_ip_is_refused():
    with pytest.raises(CaptureError, match="none of its 2 packets is IP"):
        read(capture(ARP, ARP))


def test_sums_by_pair_and_port_are_tshark_s():
    generator = random.Random(1)
    frames = []
    for _ in range(300):
        payload, port = bytes(generator.randrange(1400)), generator.choice([7, 9, 19])
        protocol, segment = generator.choice(
            [(6, tcp(payload, dst_port=port)), (17, udp(payload, dst_port=port))]
        )
        frames.append(ethernet(ip_packet(A, f"192.0.2.{generator.randrange(5)}", segment, protocol)))
    content = capture(*frames, snap=96)
    fields = [
        f"-e{name}" for name in ("ip.src", "ip.dst", "ip.len", "ip.proto", "tcp.dstport", "udp.dstport")
    ]
    command = [needs.program("tshark"), "-nr-", "-Tfields", "-Eheader=y", *fields]
    printed = subprocess.run(command, input=content, capture_output=True, check=True).stdout

    def by_key(file):
        rows = read(file, fields=ALL_FIELDS).rows
        return Counter((row["dst"], row["proto"], row["dst_port"], row["bytes"]) for row in rows)

    assert by_key(content) == by_key(printed) and by_key(content).total() == 300


def test_a_few_exports_do_not_hide_an_ordinary_capture():
    content = capture(*[WEB] * 30, captured(v5([(A, B, 15)])))
    [warning] = read(content).warnings
    assert "1 of its 31 packets; --capture packets" in warning
    assert not read(content, capture="exports").warnings


def test_a_direction_that_leaves_no_record_is_said():
    template = struct.pack("!12H", 2, 24, 256, 4, 8, 4, 12, 4, 1, 4, 61, 1)
    ingress = struct.pack("!HHIIIB", 256, 17, 1, 2, 1500, 0)
    content = capture(captured(struct.pack("!HHIII", 10, 57, T0, 0, 1) + template + ingress))
    assert read(content, exporter=ExporterOptions(direction="ingress")).warnings == []
    [warning] = read(content, exporter=ExporterOptions(direction="egress")).warnings
    assert "no record is left with --direction egress" in warning
