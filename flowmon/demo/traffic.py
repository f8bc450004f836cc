"""Ordinary traffic, shaped like a backbone's sampled exports.

Networks, interfaces and services keep their shares from period to period, while host pairs hardly recur.
"""

import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowmon.demo.network import CUSTOMERS, ICMP, PEERS, SERVICES, UDP, Party
from flowmon.flows.records import Records

Flows = dict[str, NDArray[Any]]  # the columns of `Records` before scaling: packets are those sampled

_TYPES = {
    "src": np.uint32,
    "dst": np.uint32,
    "bytes": np.uint64,
    "packets": np.uint64,
    "proto": np.uint8,
    "src_port": np.uint16,
    "dst_port": np.uint16,
    "in_if": np.uint32,
    "out_if": np.uint32,
    "src_as": np.uint32,
    "dst_as": np.uint32,
}
_OPPOSITES = (("src", "dst"), ("src_port", "dst_port"), ("in_if", "out_if"), ("src_as", "dst_as"))
_OUTBOUND_SHARE = 0.3
_ACK_BYTES = 90
_TUNNELS = 12  # the few pairs that are there in every period
_SWELL_PERIODS = 300


def seeded(*labels: str | int) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(repr(labels).encode()))


def flows(**columns: ArrayLike) -> Flows:
    """A single value stands for a whole column."""
    whole = np.broadcast_arrays(*columns.values())
    return {name: column.astype(_TYPES[name]) for name, column in zip(columns, whole, strict=True)}


def joined(one: Flows, other: Flows) -> Flows:
    return {name: np.concatenate([column, other[name]]) for name, column in one.items()}


def scaled(sampled: Flows, factor: int) -> Records:
    """The records after a sampling rate of 1 in `factor` is applied."""
    counts: Flows = {name: sampled[name] * np.uint64(factor) for name in ("bytes", "packets")}
    return Records(**sampled | counts)


def client_ports(random: np.random.Generator, count: int) -> NDArray[np.int64]:
    return random.integers(32768, 61000, count)


class Link:
    """The ordinary traffic of one link. The same period always has the same flows."""

    def __init__(self, name: str, records: int) -> None:
        self._name, self._records = name, records
        random = seeded(name)
        self._phase = random.uniform(0, 2 * math.pi)
        self._peers, self._customers = _Side(PEERS, random), _Side(CUSTOMERS, random)
        self._services = np.array([(each.proto, each.port, each.packet_bytes) for each in SERVICES])
        self._service_shares = _normalized([each.share for each in SERVICES])
        self._tunnels = self._draw(random, _TUNNELS, 0) | flows(
            proto=[UDP] * _TUNNELS, src_port=4500, dst_port=4500
        )

    def flows(self, index: int) -> Flows:
        random = seeded(self._name, index)
        swell = 1 + 0.1 * math.sin(2 * math.pi * index / _SWELL_PERIODS + self._phase)
        passing = self._draw(random, round(self._records * swell * random.lognormal(0, 0.02)), index)
        packets = np.ceil(self._records / 100 * random.lognormal(0, 0.2, _TUNNELS))
        return joined(passing, self._tunnels | flows(packets=packets, bytes=1100 * packets))

    def _draw(self, random: np.random.Generator, count: int, index: int) -> Flows:
        # A few servers take much of a peer's traffic. A customer's hosts are all alike.
        src, src_as, in_if = self._peers.draw(random, random.random(count) ** 3, index)
        dst, dst_as, out_if = self._customers.draw(random, random.random(count), index)
        proto, port, size = self._services[random.choice(len(SERVICES), count, p=self._service_shares)].T
        outbound = random.random(count) < _OUTBOUND_SHARE
        packets = np.ceil(random.lognormal(1.0, 1.1, count))
        sizes = np.where(outbound, np.minimum(size, _ACK_BYTES), size) * random.uniform(0.85, 1.05, count)
        drawn = flows(
            src=src,
            dst=dst,
            bytes=packets * sizes.round(),
            packets=packets,
            proto=proto,
            src_port=port,
            dst_port=np.where(proto == ICMP, 0, client_ports(random, count)),
            in_if=in_if,
            out_if=out_if,
            src_as=src_as,
            dst_as=dst_as,
        )
        for one, other in _OPPOSITES:
            drawn[one][outbound], drawn[other][outbound] = drawn[other][outbound], drawn[one][outbound]
        return drawn


class _Side:
    """The parties at one end of a link. Their shares differ from link to link, and wander slowly."""

    def __init__(self, parties: Sequence[Party], random: np.random.Generator) -> None:
        self._parties = np.array(
            [
                (int(each.prefix[1]), each.prefix.num_addresses - 2, each.asn, each.interface)
                for each in parties
            ]
        )
        self._shares = np.array([each.share for each in parties]) * random.lognormal(0, 0.15, len(parties))
        self._paces = 2 * math.pi / random.uniform(80, 240, len(parties))
        self._phases = random.uniform(0, 2 * math.pi, len(parties))

    def draw(
        self, random: np.random.Generator, places: NDArray[np.float64], index: int
    ) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Addresses, AS numbers and interfaces. `places`, from 0 to 1, put each host within its prefix."""
        shares = _normalized(self._shares * (1 + 0.08 * np.sin(self._paces * index + self._phases)))
        first, hosts, asn, interface = self._parties[random.choice(len(shares), len(places), p=shares)].T
        return first + (places * hosts).astype(int), asn, interface


def _normalized(weights: ArrayLike) -> NDArray[np.float64]:
    shares = np.array(weights, float)
    shares /= shares.sum()
    return shares
