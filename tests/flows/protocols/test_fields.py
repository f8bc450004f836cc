"""The optional columns of records, and the settings that change how a record is read."""

import struct
from dataclasses import replace
from ipaddress import ip_address

import numpy as np
import pytest

from flowmon.flows.protocols import Datagrams, Decoder
from flowmon.flows.records import ALL_FIELDS, UNKNOWN, VIEW_FIELDS
from tests.flows.datagrams import (
    IPV4_FIELDS,
    VARIABLE,
    data,
    described,
    ethernet,
    flow_sample,
    gateway,
    ip_packet,
    ipfix,
    options_template,
    sampled_header,
    sampled_ip,
    sflow,
    tcp,
    udp,
    v9,
)
from tests.flows.sums import EXPORTER, NOW, by_exporter, configured, decode, feed

A, B, C, D = "10.0.0.1", "10.0.0.2", "10.0.0.3", "10.0.0.4"
X, Y, Z = "2001:db8::1", "2001:db8::2", "2001:db8::3"
PAIR = [(8, 4), (12, 4)]
KEYED = [*PAIR, (1, 4), (2, 4), (4, 1), (7, 2), (11, 2), (10, 2), (14, 3), (16, 4), (17, 2)]
ROW = (A, B, 1500, 3, 6, 50000, 443, 7, 70000, 4200000000, 64500)
CLOCK = 1_000_000_000  # seconds, and wrong by decades


def rows(*datagrams, names=VIEW_FIELDS, **settings):
    found = decode(*datagrams, fields=ALL_FIELDS, **settings)
    return list(zip(*map(found.column, names), strict=True))


def test_version_5():
    record = ip_address(A).packed + ip_address(B).packed
    record += struct.pack("!4xHHIIIIHHxxBxHH4x", 7, 8, 3, 1500, 1000, 4500, 50000, 443, 6, 64496, 64500)
    datagram = struct.pack("!HHIIIIHH", 5, 1, 5000, 0, 0, 0, 0, 10) + record
    assert rows(datagram, names=(*VIEW_FIELDS, "duration")) == [(30, 6, 50000, 443, 7, 8, 64496, 64500, 3500)]


@pytest.mark.parametrize("name", VIEW_FIELDS)
def test_only_what_is_asked_for_is_given(name):
    (records,) = decode(ipfix(described(KEYED, ROW)), fields=frozenset({name})).records
    assert {key: column.tolist() for key, column in records.fields().items()} == {
        name: [ROW[3 + VIEW_FIELDS.index(name)]]
    }
    assert decode(ipfix(described(IPV4_FIELDS, ROW[:3])), fields=ALL_FIELDS).records[0].fields() == {}


def test_reply_has_its_own_packets_and_the_keys_reversed():
    datagram = ipfix(described([*KEYED, (1, 4, 29305), (2, 4, 29305)], (*ROW, 9000, 8)))
    assert rows(datagram) == [ROW[3:], (8, 6, 443, 50000, 70000, 7, 64500, 4200000000)]


def test_ports_of_tcp_and_udp_side_by_side():
    fields = [*IPV4_FIELDS, (182, 2), (183, 2), (180, 2), (181, 2)]
    datagram = ipfix(described(fields, (A, B, 1, 1, 2, 0, 0), (A, B, 1, 0, 0, 3, 4)))
    assert rows(datagram, names=("src_port", "dst_port")) == [(1, 2), (3, 4)]


def ntp(seconds):
    return int((seconds + 2_208_988_800) * 2**32)


def timed(datagram):
    """The duration, and how long before its capture the flow began."""
    captured = replace(Datagrams.of([(datagram, EXPORTER, 1)]), time=np.array([int(NOW)]))
    (records,) = Decoder(fields=ALL_FIELDS).decode(captured, NOW)[0].records
    return int(records.duration[0]), int(NOW * 1000 - records.start[0])


@pytest.mark.parametrize(
    ("fields", "values", "before"),
    [
        ([(150, 4), (151, 4)], (CLOCK - 45, CLOCK - 15), 45_000),
        ([(152, 8), (153, 8)], (CLOCK * 1000 - 45_000, CLOCK * 1000 - 15_000), 45_000),
        ([(154, 8), (155, 8)], (ntp(CLOCK - 45.5), ntp(CLOCK - 15.5)), 45_500),
        ([(156, 8), (157, 8)], (ntp(CLOCK - 45), ntp(CLOCK - 15)), 45_000),
        ([(158, 4), (159, 4)], (45_000_000, 15_000_000), 45_000),
        ([(22, 4), (21, 4), (160, 8)], (55_000, 85_000, (CLOCK - 100) * 1000), 45_000),
        ([(22, 4), (21, 4)], (55_000, 85_000), 30_000),
        ([(152, 8), (323, 8)], (CLOCK * 1000 - 30_000, CLOCK * 1000), 30_000),
        ([(152, 8), (153, 8)], (0, 30_000), 30_000),
        ([(152, 8), (153, 8)], (CLOCK * 1000, CLOCK * 1000 + 30_000), 30_000),
        ([(161, 4)], (30_000,), 30_000),
        ([(162, 4)], (30_000_000,), 30_000),
    ],
)
def test_times_in_every_unit_whatever_the_exporters_clock(fields, values, before):
    assert timed(ipfix(described(IPV4_FIELDS + fields, (A, B, 1, *values)), time=CLOCK)) == (30_000, before)


@pytest.mark.parametrize(
    ("first", "last", "expected"),
    [(2**32 - 1000, 2000, (3000, 6000)), (4000, 2000, (0, 3000)), (2**31, 2000, (0, 3000))],
    ids=["wrap", "backwards", "absurd"],
)
def test_uptimes(first, last, expected):
    flow = described([*IPV4_FIELDS, (22, 4), (21, 4)], (A, B, 1, first, last), version=9)
    assert timed(v9(flow, uptime=5000)) == expected


def avc(version, *numbers):
    return [(number, width) if version == 9 else (number - 0x8000, width, 9) for number, width in numbers]


@pytest.mark.parametrize(("version", "message"), [(9, v9), (10, ipfix)])
def test_cisco_avc_client_and_server(version, message):
    fields = [*avc(version, (45004, 4), (45005, 4), (45009, 2)), (1, 4), (231, 8), (232, 8)]
    found = decode(message(described(fields, (A, B, 443, 83, 3, 80), version=version)))
    assert found.sums == {(A, B): 3, (B, A): 80}
    fields = avc(version, (45006, 16), (45007, 16), (45008, 2), (45009, 2), (41106, 8), (41105, 8))
    datagram = message(described(fields, (X, Y, 50000, 443, 3, 80), version=version))
    assert rows(datagram, names=("bytes", "src_port", "dst_port")) == [(3, 50000, 443), (80, 443, 50000)]


def test_interface_names_from_options_data():
    fields, decoder = [(10, 4), (82, 16), (83, VARIABLE)], Decoder()

    def names(*table):
        datagram = v9(options_template(9, 300, [(1, 4)], fields), data(300, [(1, 4), *fields], table))
        return decoder.decode(Datagrams.of([(datagram, EXPORTER, 1)]), NOW)[0].interface_names

    first = names((0, 1, b"Gi0/1\0junk", b"uplink"), (0, 2, b"", "Zürich\x1b".encode()), (0, 3, b"", b""))
    assert first == {1: "Gi0/1", 2: "Zürich"}
    assert names((0, 1, b"Gi0/1", b"")) is first
    assert (names((0, 1, b"Te0/1", b"")), first[1]) == ({1: "Te0/1", 2: "Zürich"}, "Gi0/1")


def sampled(*packets):
    return sflow(*(flow_sample(sampled_header(ethernet(packet), 100), rate=10) for packet in packets))


def in_ipfix(*packets):
    frames = [(100, 10, ethernet(packet)) for packet in packets]
    return ipfix(described([(312, 2), (34, 1), (315, VARIABLE)], *frames))


@pytest.mark.parametrize("message", [sampled, in_ipfix])
@pytest.mark.parametrize(
    ("packet", "expected"),
    [
        (ip_packet(A, B, tcp(b""), 6), (6, 40000, 4739)),
        (b"\x46" + ip_packet(A, B, bytes(4) + udp(b""))[1:], (17, 40000, 2055)),
        (ip_packet(A, B, udp(b""), fragment=185), (17, 0, 0)),
        (ip_packet(A, B, udp(b"")[:3]), (17, 0, 0)),
        (ip_packet(A, B, udp(b""), 1), (1, 0, 0)),
        (ip_packet(X, Y, udp(b""), 132), (132, 40000, 2055)),
        (ip_packet(X, Y, b"\x2c\1" + bytes(14) + b"\x11\0\0\1" + bytes(4) + udp(b""), 0), (17, 40000, 2055)),
        (ip_packet(X, Y, b"\x11\0\5\0" + bytes(4) + udp(b""), 44), (17, 0, 0)),
    ],
)
def test_protocol_and_ports_of_a_sampled_packet(message, packet, expected):
    assert rows(message(packet), names=VIEW_FIELDS[:4]) == [(10, *expected)]


@pytest.mark.parametrize("expanded", [False, True])
def test_sflow_interfaces_and_gateway(expanded):
    def sample(*records, interfaces=(1, 2)):
        return flow_sample(*records, sampled_ip(A, B, 100), interfaces=interfaces, expanded=expanded)

    datagram = sflow(
        sample(gateway(64500, [1, 2], [3, 4200000000])),
        sample(gateway(64501, next_hop=X), interfaces=(0x3FFFFFFF, 1 << 31 | 7)),
        sample(),
        sample(struct.pack("!II", 1003, 28) + gateway(64502, [1])[8:36]),
    )
    assert rows(datagram, names=("proto", "in_if", "out_if", "src_as", "dst_as")) == [
        (17, 1, 2, 64500, 4200000000),
        (17, UNKNOWN, UNKNOWN, 64501, UNKNOWN),
        (17, 1, 2, UNKNOWN, UNKNOWN),
        (17, 1, 2, UNKNOWN, UNKNOWN),
    ]


TUNNELS = {
    "VXLAN": lambda inner: (udp(b"\x08" + bytes(7) + ethernet(inner, [0x8100]), dst_port=4789), 17),
    "Geneve": lambda inner: (udp(b"\2\0\x65\x58" + bytes(12) + ethernet(inner), dst_port=6081), 17),
    "GRE": lambda inner: (b"\0\0" + ethernet(inner)[12:], 47),
    "GRE with all": lambda inner: (b"\xb0\0\x65\x58" + bytes(12) + ethernet(inner), 47),
    "GTP-U": lambda inner: (udp(b"\x30\xff" + bytes(6) + inner, dst_port=2152), 17),
    "GTP-U of 5G": lambda inner: (udp(b"\x34\xff" + bytes(9) + b"\x85\1\0\0\0" + inner, dst_port=2152), 17),
    "IP in IP": lambda inner: (inner, 4 if inner[0] == 0x45 else 41),
    "two deep": lambda inner: (ip_packet(D, C, b"\0\0" + ethernet(inner)[12:], 47), 4),
}


@pytest.mark.parametrize("message", [sampled, in_ipfix])
@pytest.mark.parametrize("wrap", TUNNELS.values(), ids=TUNNELS)
def test_tunnels(message, wrap):
    packets = [ip_packet(C, D, *wrap(ip_packet(*pair, tcp(b""), 6))) for pair in ((A, B), (X, Y))]
    outer = decode(message(*packets))
    assert (outer.sums, list(outer.notices)) == ({(C, D): 2000}, ["tunnels"])
    inner = decode(message(*packets), fields=ALL_FIELDS, **configured(tunnels="inner"))
    assert (inner.sums, inner.notices) == ({(A, B): 1000, (X, Y): 1000}, {})
    assert inner.column("dst_port") == [4739, 4739]


def test_tunnel_that_is_cut_short_or_holds_no_ip_counts_for_its_ends():
    whole = ip_packet(C, D, *TUNNELS["VXLAN"](ip_packet(A, B)))
    arp = ip_packet(C, D, udp(bytes(8) + ethernet(bytes(28), ethertype=0x806), dst_port=4789))
    packets = [arp, *(whole[:size] for size in range(20, len(whole)))]
    assert decode(sampled(*packets), **configured(tunnels="inner")).sums == {(C, D): 1000 * len(packets)}


def test_each_exporter_has_its_own_options():
    frames = in_ipfix(ip_packet(C, D, ip_packet(A, B), 4))
    pairs = ipfix(described([*PAIR, *IPV4_FIELDS], (C, D, A, B, 1), template_id=257))
    datagrams = [(payload, sender, 1) for payload in (frames, pairs) for sender in (EXPORTER, "192.0.2.2")]
    found = by_exporter(Decoder(**configured(tunnels="inner")), datagrams)
    assert (found[EXPORTER].sums, found["192.0.2.2"].sums) == ({(A, B): 1001}, {(C, D): 1001})


@pytest.mark.parametrize(
    ("fields", "hosts"),
    [
        ([*PAIR, (226, 4), (228, 2)], (A, B, C, "0.0.0.0")),
        ([*PAIR, (40002, 4), (40004, 2)], (A, B, C, "0.0.0.0")),
        ([(27, 16), (28, 16), (282, 16), (228, 2)], (X, Y, Z, "::")),
    ],
)
def test_nat(fields, hosts):
    remote, outside, host, none = hosts
    upload, download = (host, remote, remote, 443, 443, 1), (remote, outside, host, 50000, 1024, 20)
    flows = [*fields, (11, 2), (1, 4)]
    datagram = v9(described(flows, upload, download, (remote, outside, none, 0, 22, 300), version=9))
    decoder = Decoder()
    found = feed(decoder, datagram)
    assert (found.sums[remote, outside], list(found.notices)) == (320, ["nat"])
    assert feed(decoder, datagram).notices == decode(v9(described(flows, upload, version=9))).notices == {}
    found = decode(datagram, fields=ALL_FIELDS, **configured(nat="inside"))
    assert found.sums == {(host, remote): 1, (remote, host): 20, (remote, outside): 300}
    assert (found.column("dst_port"), found.notices) == ([443, 50000, 22], {})


def test_out_bytes_are_the_reply_only_if_so_set():
    fields = [*PAIR, (1, 4), (23, 4), (2, 4), (24, 4)]
    meraki, fortigate = (
        v9(described(fields, (A, B, 4000, out, 60, 620), version=9)) for out in (900_000, 4000)
    )
    assert (decode(meraki).sums, list(decode(meraki).notices)) == ({(A, B): 4000}, ["out_bytes"])
    assert (decode(fortigate).sums, decode(fortigate).notices) == ({(A, B): 4000}, {})
    found = decode(meraki, fields=ALL_FIELDS, **configured(out_bytes="reply"))
    assert (found.sums, found.column("packets")) == ({(A, B): 4000, (B, A): 900_000}, [60, 620])
