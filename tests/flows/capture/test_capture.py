import json
import struct
from io import BytesIO
from random import Random

import pytest

from flowmon.flows.capture import CaptureError, NoExportsError, is_capture, read_capture
from tests import needs
from tests.flows.datagrams import block, captured, ethernet, export, ip_packet, packet, pcap, section, udp
from tests.flows.protocols.traffic import mutate
from tests.flows.sums import pair_sums

A, B = "10.0.0.1", "10.0.0.2"
DATAGRAM = export(9, [(A, B, 1)] * 20)
SUMS = {(A, B): 20}
FRAME = captured(DATAGRAM)
TIME = 1_800_000_000


class Trickle(BytesIO):
    def read(self, size):
        return super().read(61)


def read(content, stream=BytesIO, **settings):
    warnings = []
    return list(read_capture(stream(content), "x.pcap", warn=warnings.append, **settings)), "\n".join(
        warnings
    )


def sums(content):
    records, warnings = read(content)
    assert is_capture(content[:12])
    assert pair_sums(read(content, Trickle)[0]) == pair_sums(records)
    return pair_sums(records), warnings


def timed(*frames, **settings):
    return pcap([(TIME, frame) for frame in frames], **settings)


@pytest.mark.parametrize("sampling", [False, True])
def test_real_exporters(sampling):
    expected = json.loads(needs.real_data("captures/expected.json").read_text())
    assert expected
    for name, answer in expected.items():
        records, warnings = read(needs.real_data(f"captures/{name}.pcap").read_bytes(), sampling=sampling)
        rows = (sampling and answer["scaled"]) or answer["raw"]
        assert pair_sums(records) == {(src, dst): size for src, dst, size in rows}, name
        assert "could not be decoded" not in warnings, name


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("nanoseconds", [False, True])
def test_pcap_flavours_keep_each_datagrams_time(order, nanoseconds):
    frames = [(TIME + n, captured(export(5, [(A, B, n + 1)]), f"192.0.2.{n % 2}")) for n in range(4)]
    records, warnings = read(pcap(frames, order=order, nanoseconds=nanoseconds))
    found = {
        int(time): int(size) for batch in records for time, size in zip(batch.time, batch.bytes, strict=True)
    }
    assert (found, warnings) == ({TIME + n: n + 1 for n in range(4)}, "")


@pytest.mark.parametrize("order", "<>")
def test_pcapng_interfaces_sections_and_blocks(order):
    nanoseconds = struct.pack(order + "HHB3x", 9, 1, 9)
    binary_from_offset = struct.pack(order + "HHB3xHHq", 9, 1, 0x8A, 14, 8, TIME)
    content = b"".join(
        [
            section(order, (1, b""), (101, nanoseconds)),
            packet(order, FRAME, TIME * 10**6),
            block(order, 5, bytes(12)),
            packet(order, FRAME[14:], (TIME + 1) * 10**9, interface=1),
            block(order, 3, struct.pack(order + "I", len(FRAME)) + FRAME),
            section(order, (1, binary_from_offset)),
            block(order, 2, struct.pack(order + "HH4I", 0, 7, 0, 2048, len(FRAME), len(FRAME)) + FRAME),
        ]
    )
    assert sums(content) == ({(A, B): 80}, "")
    assert (read(content)[0][0].time[::20] - TIME).tolist() == [0, 1, 1, 2]


def test_files_joined_end_to_end():
    content = (
        timed(FRAME) + timed(FRAME[14:], link=101, order=">") + section("<", (1, b"")) + packet("<", FRAME, 0)
    )
    assert sums(content) == ({(A, B): 60}, "")


LINKS = {
    "VLANs": (1, lambda ip: ethernet(ip, tags=[0x88A8, 0x8100])),
    "checksum": (0x24000001, lambda ip: ethernet(ip) + b"\1\2\3\4"),
    "cooked": (113, lambda ip: bytes(14) + ethernet(ip)[12:]),
    "cooked VLAN": (113, lambda ip: bytes(14) + ethernet(ip, tags=[0x8100])[12:]),
    "cooked 2": (276, lambda ip: ethernet(ip)[12:14] + bytes(18) + ip),
    "raw": (101, lambda ip: ip),
    "loopback": (0, lambda ip: b"\2\0\0\0" + ip),
}


@pytest.mark.parametrize("exporter", ["192.0.2.1", "2001:db8::1"])
@pytest.mark.parametrize(("link", "wrap"), LINKS.values(), ids=LINKS)
def test_link_types(link, wrap, exporter):
    assert sums(timed(wrap(captured(DATAGRAM, exporter)[14:]), link=link)) == (SUMS, "")


def test_ip_options_and_extension_headers():
    ipv4 = b"\x46" + FRAME[15:34] + bytes(4) + FRAME[34:]
    ipv6 = ip_packet("2001:db8::1", "2001:db8::9", b"\x11\1" + bytes(14) + udp(DATAGRAM), protocol=60)
    assert sums(timed(ipv4, ipv6, link=101)) == ({(A, B): 40}, "")


def fragments(family, identification=7):
    whole = udp(DATAGRAM)
    for offset in range(0, len(whole), 160):
        piece, more = whole[offset : offset + 160], offset + 160 < len(whole)
        if family == 4:
            place = more << 13 | offset // 8
            yield ethernet(ip_packet("192.0.2.1", "192.0.2.9", piece, 17, identification, place)) + bytes(6)
        else:
            head = struct.pack("!BxHI", 17, offset | more, identification)
            yield ethernet(ip_packet("2001:db8::1", "2001:db8::9", head + piece, protocol=44))


@pytest.mark.parametrize("family", [4, 6])
def test_fragments_in_any_order(family):
    (a, b, c), (x, y, z) = fragments(family), fragments(family, 8)
    assert sums(timed(a, z, b, b, y, c, x)) == ({(A, B): 40}, "")


@pytest.mark.parametrize("family", [4, 6])
def test_missing_fragment_is_reported_and_not_filled_from_a_later_packet(family):
    a, b, c = fragments(family)
    found, warnings = sums(pcap([(TIME, FRAME), (TIME, a), (TIME, c), (TIME + 100, b)]))
    assert found == SUMS
    assert "captured only in part: 1" in warnings


def test_other_traffic_is_passed_over_in_silence():
    query = struct.pack("!6H", 9, 0x100, 1, 0, 0, 0) + b"\7example\3com\0\0\1\0\1"
    others = [
        ethernet(ip_packet("192.0.2.1", "192.0.2.9", udp(query, dst_port=53))),
        ethernet(ip_packet("192.0.2.1", "192.0.2.9", udp(DATAGRAM), protocol=6)),
        ethernet(ip_packet("192.0.2.9", "192.0.2.1", bytes(8) + FRAME[14:], protocol=1)),
        ethernet(bytes(28), ethertype=0x806),
        b"",
    ]
    assert sums(timed(*others, FRAME, *others)) == (SUMS, "")
    with pytest.raises(CaptureError, match=r"x.pcap: no NetFlow.*other traffic"):
        read(timed(*others))


def test_short_snap_length_is_named():
    found, warnings = sums(timed(captured(export(5, [(A, B, 5)])), FRAME, snap=200))
    assert found == {(A, B): 5}
    assert "tcpdump -s 0" in warnings
    with pytest.raises(CaptureError, match="tcpdump -s 0"):
        read(timed(captured(export(10, [(A, B, 5)])), snap=96))


def test_file_cut_short_keeps_its_whole_packets():
    found, warnings = sums(timed(FRAME, FRAME)[:-10])
    assert found == SUMS
    assert "cut short" in warnings
    assert "no packets" in sums(timed())[1]


def test_exporter_trouble_is_passed_on():
    warnings = sums(timed(captured(export(9, [(A, B, 1)], templates=False))))[1]
    assert "x.pcap: 192.0.2.1 sent data without a template" in warnings


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (timed(FRAME)[:20], "ends within its header"),
        (timed(FRAME, link=127), "link type 127"),
        (timed() + b"\xff" * 40, "at byte 24: a packet of"),
        (section("<") + packet("<", FRAME, 0), "interface 0"),
        (section("<", (1, b"")) + packet("<", FRAME, 2**63), "time is impossible"),
        (section("<", (1, b""))[:-1] + b"\1", "lengths differ"),
        (section("<") + bytes(12), "a block of 0 bytes"),
        (b"src,dst,bytes\n", "neither pcap nor pcapng"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_named(content, cause):
    with pytest.raises(CaptureError, match=cause):
        read(content)


def test_mutated_captures_are_read_or_refused():
    rng, frames = Random(1), [FRAME[:120], *fragments(4), *fragments(6)]
    samples = timed(*frames), section(">", (1, b"")) + b"".join(packet(">", frame, 0) for frame in frames)
    outcomes = set()
    for _ in range(400):
        try:
            outcomes.add(bool(read(mutate(rng, rng.choice(samples)))[0]))
        except CaptureError:
            outcomes.add("refused")
    assert {True, "refused"} <= outcomes


def test_other_traffic_that_begins_like_an_export_is_none():
    look_alike = b"\0\x09" + bytes(range(1, 19)) + b"\x77\x77\0\x08" + b"\xee" * 60
    with pytest.raises(NoExportsError):
        read(timed(captured(look_alike), captured(b"hello")))
