"""Small exports in the manner of particular devices, each with the sums that are right for it."""

import struct
from typing import NamedTuple

from tests.flows.datagrams import (
    captured,
    data,
    described,
    ethernet,
    flow_sample,
    flow_set,
    ip_packet,
    ipfix,
    options_template,
    pcap,
    sampled_header,
    sflow,
    tcp,
    template,
    udp,
    v9,
)

A, B, C = "10.0.0.1", "10.0.0.2", "10.0.0.3"
FLOW = [(8, 4), (12, 4), (1, 4)]
START = 1_700_000_000_000


class Case(NamedTuple):
    payloads: list  # each is bytes, or (bytes, number of its source port)
    sums: dict
    options: dict | None = None
    over_tcp: bool = False

    def by_port(self):
        return [(item, 0) if isinstance(item, bytes) else item for item in self.payloads]

    def capture(self):
        frames, sent = [], 0
        for payload, port in self.by_port():
            segment = ethernet(ip_packet("192.0.2.1", "192.0.2.9", tcp(payload, sent), protocol=6))
            frames.append((START // 1000, segment if self.over_tcp else captured(payload, port=40000 + port)))
            sent += len(payload)
        return pcap(frames)


def announce(scope, fields, row, version=10):
    return options_template(version, 300, scope, fields) + data(300, scope + fields, [row])


def in_v9(fields, *rows, **header):
    return v9(described(fields, *rows, version=9), **header)


def cut_template(*words):
    return ipfix(flow_set(2, struct.pack(f"!{len(words)}H", *words)))


def sample(packet):
    return flow_sample(sampled_header(ethernet(packet), 700), rate=100)


IOS_XE_SAMPLER = v9(
    announce([(1, 4)], [(48, 4), (84, 40), (49, 1), (50, 2)], (0, 1, b"s", 2, 100), 9), domain=6
)
ASA = [(148, 4), (8, 4), (12, 4), (233, 1), (231, 4), (232, 4)]
SRX = [(8, 4), (12, 4), (85, 8), (152, 8), (153, 8), (136, 1)]
ONE, BARE = ipfix(described(FLOW, (A, B, 7))), data(256, FLOW, [(A, B, 7)])
VXLAN = ip_packet(
    "192.0.2.7", "192.0.2.8", udp(b"\x08" + bytes(7) + ethernet(ip_packet(A, B)), dst_port=4789)
)

CASES = {
    "IOS XE, sampler in another domain": Case(
        [IOS_XE_SAMPLER, in_v9([*FLOW, (48, 4)], (A, B, 7, 1), domain=256)], {(A, B): 700}
    ),
    "IOS XE, sampler not named": Case([IOS_XE_SAMPLER, in_v9(FLOW, (A, B, 7), domain=256)], {(A, B): 700}),
    "IOS XR, 305 alone": Case(
        [
            ipfix(
                announce([(302, 4)], [(305, 4), (304, 2)], (1, 1024, 3)),
                described([*FLOW, (302, 4)], (A, B, 7, 1)),
            )
        ],
        {(A, B): 7168},
    ),
    "ASA teardown": Case(
        [in_v9(ASA, (9, A, B, *row)) for row in ((5, 1, 20), (5, 2, 30), (2, 4, 55))], {(A, B): 4, (B, A): 55}
    ),
    "AVC": Case(
        [in_v9([(45004, 4), (45005, 4), (231, 8), (232, 8)], (A, B, 3, 80))], {(A, B): 3, (B, A): 80}
    ),
    "SRX totals": Case(
        [ipfix(described(SRX, (A, B, 70 * n, START, START + 60_000 * n, 2))) for n in range(1, 11)],
        {(A, B): 700},
    ),
    "Meraki": Case([in_v9([*FLOW, (23, 4)], (A, B, 4, 90))], {(A, B): 4, (B, A): 90}, {"out_bytes": "reply"}),
    "FortiGate": Case(
        [
            v9(announce([(1, 2)], [(36, 2), (34, 4), (35, 1)], (1, 60, 1, 1), 9)),
            in_v9([*FLOW, (23, 8), (95, 9)], (A, B, 7, 7, b"")),
        ],
        {(A, B): 7},
    ),
    "RouterOS 6": Case([in_v9([*FLOW, (34, 4), (35, 1)], (A, B, 7, b"\x64", 1))], {(A, B): 700}),
    "NAT": Case(
        [in_v9([*FLOW, (226, 4)], (A, B, 2, B), (B, "192.0.2.200", 70, A), (B, "192.0.2.200", 30, C))],
        {(A, B): 2, (B, A): 70, (B, C): 30},
        {"nat": "inside"},
    ),
    "both directions": Case(
        [in_v9([*FLOW, (61, 1)], (A, B, 7, 0), (A, B, 7, 1))], {(A, B): 7}, {"direction": "ingress"}
    ),
    "VXLAN": Case([sflow(sample(VXLAN))], {(A, B): 70_000}, {"tunnels": "inner"}),
    "sFlow relay": Case(
        [
            sflow(sample(ip_packet(A, dst)), agent=agent)
            for dst, agent in ((B, "198.51.100.1"), (C, "198.51.100.2"))
        ],
        {(A, B): 70_000, (A, C): 70_000},
    ),
    "selection sequence": Case(
        [
            ipfix(announce([(301, 4)], [(10, 4), (302, 4)], (7, 5, 15))),
            ipfix(announce([(302, 4)], [(304, 1), (305, 4), (306, 4)], (15, 1, 1, 99))),
            ipfix(described([*FLOW, (301, 4)], (A, B, 7, 7))),
        ],
        {(A, B): 700},
    ),
    "time-based sampling": Case(
        [ipfix(announce([(149, 4)], [(304, 1), (307, 4), (308, 4)], (0, 2, 100, 9900))), ONE], {(A, B): 700}
    ),
    "damaged replacement": Case([ONE, cut_template(256, 5, 152, 8, 8, 4), ipfix(BARE)], {(A, B): 7}),
    "damaged repeat": Case([ONE, cut_template(256, 3, 8, 4, 12, 4), ipfix(BARE)], {(A, B): 14}),
    "withdrawal over UDP": Case([ONE, cut_template(256, 0), ipfix(BARE)], {(A, B): 14}),
    "second port comes early": Case([ONE, (ipfix(BARE), 1), ipfix(BARE, sequence=1)], {(A, B): 14}),
    "reboot": Case(
        [v9(template(9, 256, FLOW), BARE, sequence=900, uptime=10**8), v9(BARE, sequence=1, uptime=9000)],
        {(A, B): 7},
    ),
    "IPFIX over TCP": Case([ONE[:30], ONE[30:] + ipfix(BARE, sequence=1)], {(A, B): 14}, over_tcp=True),
}
