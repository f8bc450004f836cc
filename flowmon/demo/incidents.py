"""The seven things that happen in the demo. Only the outage moves a router's total by more than a fifth."""

from collections.abc import Callable
from dataclasses import dataclass
from ipaddress import IPv4Address

import numpy as np
from numpy.typing import NDArray

from flowmon.demo import network
from flowmon.demo.network import CAMPUS, CLOUD, HOSTING, OFFICES, REFLECTORS, SCANNERS, Party
from flowmon.demo.traffic import Flows, client_ports, flows, joined, seeded

HISTORY = 100  # periods that have passed when the demo starts
CYCLE = 180  # periods after which the incidents come again

FLOOD_TARGET = "192.0.2.80"
FLOOD_SOURCES = tuple(str(REFLECTORS.prefix[host]) for host in range(7, 250, 10))
SYN_TARGET = "192.0.2.25"
SCANNER = "198.51.100.250"

Change = Callable[[Flows, np.random.Generator], Flows]


@dataclass(frozen=True)
class Incident:
    name: str
    router: str
    first: int
    periods: int
    kind: str  # of the event that it should raise
    change: Change | None = None

    def age(self, index: int) -> int | None:
        """For how many periods it has been going on, or None if it is not."""
        age = (index - self.first) % CYCLE
        return age if index >= self.first and age < self.periods else None


def _reroute(usual: Flows, random: np.random.Generator) -> Flows:
    """The link to the exchange goes down, and a transit link takes its traffic."""
    spare = np.uint32(network.TRANSIT_B)
    sides = ("in_if", "out_if")
    return usual | {side: np.where(usual[side] == network.EXCHANGE, spare, usual[side]) for side in sides}


def _lose_peer(usual: Flows, random: np.random.Generator) -> Flows:
    return _without(usual, (usual["src_as"] == CLOUD.asn) | (usual["dst_as"] == CLOUD.asn))


def _lose_bundle_member(usual: Flows, random: np.random.Generator) -> Flows:
    """One of four links in a bundle is dead, and the flows that are hashed onto it are lost."""
    return _without(usual, (usual["dst_as"] == CAMPUS.asn) & ((usual["src"] ^ usual["dst"]) % 4 == 0))


def _reflect(usual: Flows, random: np.random.Generator) -> Flows:
    """NTP servers answer requests that were forged in the victim's name."""
    strengths = seeded("reflectors").lognormal(0, 0.6, len(FLOOD_SOURCES))
    packets = np.ceil(190 * strengths * random.uniform(0.8, 1.2, len(strengths)))
    attack = flows(
        src=[int(IPv4Address(source)) for source in FLOOD_SOURCES],
        dst=int(IPv4Address(FLOOD_TARGET)),
        bytes=468 * packets,
        packets=packets,
        proto=network.UDP,
        src_port=123,
        dst_port=client_ports(random, len(packets)),
        **_path(REFLECTORS, HOSTING),
    )
    return joined(usual, attack)


def _syn_flood(usual: Flows, random: np.random.Generator) -> Flows:
    """Small packets from forged addresses all over the internet."""
    count = 800
    forged = [
        network.PEERS[at] for at in random.integers(len(network.NAMED_PEERS), len(network.PEERS), count)
    ]
    packets = random.integers(3, 9, count)
    attack = flows(
        src=[int(party.prefix.network_address) for party in forged] + random.integers(1, 255, count),
        dst=int(IPv4Address(SYN_TARGET)),
        bytes=44 * packets,
        packets=packets,
        proto=network.TCP,
        src_port=client_ports(random, count),
        dst_port=443,
        **_path(SCANNERS, HOSTING) | {"src_as": [party.asn for party in forged]},
    )
    return joined(usual, attack)


def _scan(usual: Flows, random: np.random.Generator) -> Flows:
    """One host tries Telnet on every address of a network."""
    hosts = random.choice(OFFICES.prefix.num_addresses, 400, replace=False)
    probes = flows(
        src=int(IPv4Address(SCANNER)),
        dst=int(OFFICES.prefix[0]) + hosts,
        bytes=40,
        packets=1,
        proto=network.TCP,
        src_port=54321,
        dst_port=23,
        **_path(SCANNERS, OFFICES),
    )
    return joined(usual, probes)


def _path(source: Party, target: Party) -> dict[str, int | list[int]]:
    return {"in_if": source.interface, "out_if": target.interface, "src_as": source.asn, "dst_as": target.asn}


def _without(usual: Flows, lost: NDArray[np.bool_]) -> Flows:
    return {name: column[~lost] for name, column in usual.items()}


REROUTE = Incident("a reroute", "edge2", 34, 14, "shift", _reroute)
SCAN = Incident("a scan", "branch", 42, 8, "scan", _scan)
LOST_PEER = Incident("a lost peer", "edge1", 50, 12, "fall", _lose_peer)
TWIN_FAULT = Incident("a faulty twin", "core2", 58, 16, "disagreement", _lose_bundle_member)
OUTAGE = Incident("an outage", "branch", 62, 20, "silence")
SYN_FLOOD = Incident("a SYN flood", "edge2", 76, 10, "rise", _syn_flood)
FLOOD = Incident("a reflection flood", "edge1", HISTORY - 12, 72, "rise", _reflect)
INCIDENTS = (REROUTE, SCAN, LOST_PEER, TWIN_FAULT, OUTAGE, SYN_FLOOD, FLOOD)
