"""IPFIX over TCP: the framer, and connections in captures."""

from io import BytesIO
from random import Random

import pytest

from flowmon.flows.capture import NoExportsError, read_capture
from flowmon.flows.protocols import IpfixFramer
from tests.flows.datagrams import ethernet, export, ip_packet, pcap, tcp
from tests.flows.sums import pair_sums

A, B = "10.0.0.1", "10.0.0.2"
MESSAGES = [export(10, [(A, B, 2**n)], sequence=n, templates=not n) for n in range(8)]
STREAM = b"".join(MESSAGES)
SYN = 0x02


@pytest.mark.parametrize("size", [1, 3, 50, 9999])
def test_framer_finds_messages_however_they_are_cut(size):
    framer = IpfixFramer()
    found = [message for at in range(0, len(STREAM), size) for message in framer.feed(STREAM[at : at + size])]
    assert (found, framer.pending, framer.broken) == (MESSAGES, 0, False)


@pytest.mark.parametrize("junk", [b"GET / HTTP/1.1", b"\0\x0a\0\x0f"])
def test_framer_stops_at_what_is_not_ipfix(junk):
    framer = IpfixFramer()
    assert (framer.feed(STREAM + junk + STREAM), framer.broken, framer.feed(STREAM)) == (MESSAGES, True, [])


def segment(data, sequence, ipv6=False, **header):
    ends = ("2001:db8::1", "2001:db8::9") if ipv6 else ("192.0.2.1", "192.0.2.9")
    return ethernet(ip_packet(*ends, tcp(data, sequence % 2**32, **header), 6)).ljust(60, b"\0")


def segments(size, first=1, **header):
    return [segment(STREAM[at : at + size], first + at, **header) for at in range(0, len(STREAM), size)]


def one_each():
    return [segment(message, len(b"".join(MESSAGES[:n]))) for n, message in enumerate(MESSAGES)]


def read(*frames):
    warnings = []
    records = list(read_capture(BytesIO(pcap((7, frame) for frame in frames)), "x", warn=warnings.append))
    assert all(set(batch.time) == {7} for batch in records)
    return pair_sums(records)[A, B], "\n".join(warnings)


@pytest.mark.parametrize("ipv6", [False, True])
@pytest.mark.parametrize("size", [1, 30, 9999])
def test_segments_in_any_order_and_sent_again(size, ipv6):
    rng, first = Random(size), 2**32 - 100
    frames = segments(size, first, ipv6=ipv6) + segments(47, first, ipv6=ipv6)
    frames = [frame for _, frame in sorted(enumerate(frames), key=lambda item: item[0] + rng.uniform(0, 9))]
    assert read(segment(b"", first - 1, ipv6, flags=SYN), *frames) == (255, "")


def test_two_connections_on_any_port_without_their_starts():
    pairs = zip(segments(30, dst_port=9995), segments(30, src_port=40001, dst_port=9995), strict=True)
    assert read(*(frame for pair in pairs for frame in pair)) == (510, "")


def test_new_connection_from_the_same_port():
    assert read(*segments(30, 5000), segment(b"", 0, flags=SYN), *segments(30)) == (510, "")


def test_missing_segment_costs_its_messages_and_is_reported():
    frames = one_each()
    total, warnings = read(*frames[:3], *frames[4:])
    assert (total, "gaps in IPFIX over TCP, whose messages are lost: 1" in warnings) == (255 - 8, True)
    total, warnings = read(*segments(30)[:-1])
    assert (total, "lost: 1" in warnings) == (127, True)


def test_other_traffic_that_begins_like_a_message_is_no_export():
    rng = Random(0)
    with pytest.raises(NoExportsError):
        read(*(segment(b"\0\x0a\0\x40" + rng.randbytes(200), 1, src_port=port) for port in range(2000)))
