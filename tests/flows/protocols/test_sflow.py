import struct

import pytest

from tests.flows.datagrams import (
    ethernet,
    flow_sample,
    ip_packet,
    sampled_header,
    sampled_ip,
    sflow,
    tagged,
)
from tests.flows.sums import decode

A, B, C, D = "10.0.0.1", "10.0.0.2", "10.0.0.3", "10.0.0.4"
X, Y = "2001:db8::1", "2001:db8::2"
HEADER = sampled_header(ethernet(ip_packet(A, B, b"odd")), 100)
SAMPLE = flow_sample(HEADER, rate=10)


def pseudowire(packet, mac, control_word=b""):
    return ethernet(control_word + bytes([mac]) + ethernet(packet)[1:], labels=2)


FRAMES = {
    "plain": ethernet,
    "VLAN": lambda packet: ethernet(packet, tags=[0x8100]),
    "QinQ": lambda packet: ethernet(packet, tags=[0x88A8, 0x8100]),
    "old QinQ": lambda packet: ethernet(packet, tags=[0x9100, 0x8100, 0x8100]),
    "MPLS": lambda packet: ethernet(packet, labels=1),
    "MPLS stack in a VLAN": lambda packet: ethernet(packet, tags=[0x8100], labels=6),
    "control word": lambda packet: pseudowire(packet, 0x44, bytes(4)),
    "no control word": lambda packet: pseudowire(packet, 0xAC),
    "MAC like a control word": lambda packet: pseudowire(packet, 0x00),
    "MAC like IPv4": lambda packet: pseudowire(packet, 0x48),
    "MAC like IPv6": lambda packet: pseudowire(packet, 0x60),
    "PPPoE": lambda packet: ethernet(
        bytes(6) + (b"\0\x21" if packet[0] == 0x45 else b"\0\x57") + packet, ethertype=0x8864
    ),
    "SNAP": lambda packet: ethernet(b"\xaa\xaa\3\0\0\0" + ethernet(packet)[12:], ethertype=100),
    "MAC in MAC": lambda packet: ethernet(bytes(4) + ethernet(packet), ethertype=0x88E7),
}


@pytest.mark.parametrize("wrap", FRAMES.values(), ids=FRAMES)
def test_outermost_ip_header_of_a_frame(wrap):
    tunnels = [ip_packet(src, dst, ip_packet(C, D), protocol=4) for src, dst in ((A, B), (X, Y))]
    found = decode(sflow(*(flow_sample(sampled_header(wrap(packet), 100), rate=3) for packet in tunnels)))
    assert (found.sums, found.faults, list(found.notices)) == ({(A, B): 300, (X, Y): 300}, {}, ["tunnels"])


def test_all_kinds_of_frame_in_one_batch():
    samples = [flow_sample(sampled_header(wrap(ip_packet(A, B)), 1)) for wrap in FRAMES.values()]
    assert decode(sflow(*samples)).sums == {(A, B): len(FRAMES)}


def test_headers_that_start_above_ethernet():
    labelled = ethernet(ip_packet(C, D), labels=2)[14:]
    headers = (ip_packet(A, B), 1, 11), (ip_packet(X, Y), 2, 12), (labelled, 3, 13)
    found = decode(sflow(*(flow_sample(sampled_header(*header)) for header in headers)))
    assert found.sums == {(A, B): 1, (X, Y): 2, (C, D): 3}


@pytest.mark.parametrize("agent", ["192.0.2.7", "2001:db8::7"])
def test_compact_and_expanded_samples_among_others(agent):
    counters, dropped, vendors = tagged(2, bytes(12)), tagged(5, SAMPLE[8:]), tagged(9 << 12 | 1, SAMPLE[8:])
    expanded = flow_sample(
        tagged(1001, bytes(16)), HEADER, rate=1000, source=2, interfaces=(2, 1), expanded=True
    )
    found = decode(sflow(counters, SAMPLE, dropped, vendors, expanded, agent=agent))
    assert (found.sums, found.coverage.records, found.faults) == ({(A, B): 101000}, 2, {})


def test_ip_records_alone():
    found = decode(
        sflow(flow_sample(sampled_ip(A, B, 50), rate=2), flow_sample(sampled_ip(X, Y, 60), rate=2))
    )
    assert (found.sums, found.notices) == ({(A, B): 100, (X, Y): 120}, {})


def test_sample_counts_once_and_its_header_wins():
    assert decode(sflow(flow_sample(sampled_ip(C, D, 50), HEADER, HEADER))).sums == {(A, B): 100}


def test_header_too_short_for_addresses():
    short = sampled_header(ethernet(ip_packet(A, B))[:33], 100)
    assert decode(sflow(flow_sample(short, sampled_ip(C, D, 50)))).sums == {(C, D): 100}
    found = decode(sflow(flow_sample(short)))
    assert (found.sums, list(found.notices)) == ({}, ["no_addresses"])


def test_frames_that_are_not_ip_are_normal():
    found = decode(sflow(flow_sample(sampled_header(ethernet(bytes(28), ethertype=0x806), 64))))
    assert (found.sums, found.faults, found.notices) == ({}, {}, {})


def test_rate_of_zero_is_unknown():
    assert decode(sflow(flow_sample(HEADER, rate=0))).faults == {"unknown_rate": 1}


@pytest.mark.parametrize(
    "bad",
    [SAMPLE[:-4], tagged(1, bytes(8)), tagged(1, SAMPLE[8:-4]), struct.pack("!II", 1, 2**32 - 1)],
    ids=["cut", "short sample", "record overruns", "huge length"],
)
def test_damage_costs_only_what_it_touches(bad):
    found = decode(sflow(SAMPLE, bad), sflow(SAMPLE, sequence=1))
    assert (found.sums, found.faults) == ({(A, B): 2000}, {"undecodable": 1})


def test_bytes_after_the_last_sample_are_no_sample():
    assert decode(sflow(SAMPLE) + SAMPLE).sums == {(A, B): 1000}
