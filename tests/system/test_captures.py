"""Captures from real exporters, sent to a live agent."""

import json
import struct
from collections import Counter, defaultdict

import pytest

from bench.processes import until
from flowmon.sketch import Sketch
from tests import needs


def udp_payloads(pcap):
    """Of a classic pcap of Ethernet, IPv4 and UDP."""
    order = "<" if pcap[0] == 0xD4 else ">"
    at = 24
    while at < len(pcap):
        (length,) = struct.unpack_from(order + "I", pcap, at + 8)
        frame = pcap[at + 16 : at + 16 + length]
        udp = frame[14 + (frame[14] & 15) * 4 :]
        yield udp[8 : int.from_bytes(udp[4:6])]
        at += 16 + length


@pytest.mark.parametrize("sampling", [True, False])
def test_every_capture_gives_its_expected_pairs(sampling, no_collector, start_agent, exporter):
    expected = json.loads(needs.real_data("captures/expected.json").read_text())
    agent = start_agent(no_collector, "--period", "1h", "--no-spread", config=f"sampling: {sampling}")
    addresses = {name: f"127.0.9.{number + 1}" for number, name in enumerate(expected)}
    for name, address in addresses.items():
        sender = exporter(address)
        for payload in udp_payloads(needs.real_data(f"captures/{name}.pcap").read_bytes()):
            sender.sendto(payload, agent.address)
        if name == list(addresses)[len(addresses) // 2]:  # half of them fit the smallest receive buffer
            until(lambda address=address: agent.metric("datagrams_total", router=address), "the first half")
    assert agent.stop() == 0

    found = defaultdict(Counter)
    for path in agent.spooled():
        for src, dst, size in Sketch.from_bytes(path.read_bytes()).pairs():
            found[path.stem.rpartition("_")[2]][src, dst] += size
    for name, address in addresses.items():
        rows = (sampling and expected[name]["scaled"]) or expected[name]["raw"]
        assert +found[address] == {(src, dst): size for src, dst, size in rows}, name
