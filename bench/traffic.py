"""Generated traffic, and the kinds of change that the benchmarks and tests measure."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from ipaddress import IPv4Address

import numpy as np
from numpy.typing import NDArray

from flowmon import FlowTable, Scheme, Sketch

PARETO_SHAPE = 1.1
SMALLEST_FLOW = 60  # bytes


@dataclass(frozen=True)
class Traffic:
    """IPv4 records. A key is source << 32 | destination, and may come more than once."""

    keys: NDArray[np.uint64]
    bytes: NDArray[np.int64]

    def __add__(self, other: "Traffic") -> "Traffic":
        return Traffic(np.concatenate([self.keys, other.keys]), np.concatenate([self.bytes, other.bytes]))

    @property
    def src(self) -> NDArray[np.uint32]:
        return (self.keys >> 32).astype(np.uint32)

    @property
    def dst(self) -> NDArray[np.uint32]:
        return self.keys.astype(np.uint32)

    def table(self, scheme: Scheme | None, views: str = "all") -> FlowTable:
        table = FlowTable(scheme, views)
        table.add(self.src, self.dst, self.bytes)
        return table

    def sketch(self, scheme: Scheme, views: str = "all") -> Sketch:
        """Always in the coded form."""
        return self.table(scheme, views).sketch(coded=True)


def key_of(src: str, dst: str) -> int:
    return int(IPv4Address(src)) << 32 | int(IPv4Address(dst))


def true_changes(a: Iterable[Traffic], b: Iterable[Traffic]) -> Traffic:
    """b minus a for every pair, by brute force and with none of flowmon's code."""
    records = [Traffic(part.keys, -part.bytes) for part in a] + list(b)
    keys, places = np.unique(np.concatenate([part.keys for part in records]), return_inverse=True)
    changes = np.zeros(len(keys), np.int64)
    np.add.at(changes, places, np.concatenate([part.bytes for part in records]))
    return Traffic(keys, changes)


def true_l1(a: Traffic, b: Traffic) -> int:
    return int(np.abs(true_changes([a], [b]).bytes).sum())


def heavy_tailed(rng: np.random.Generator, pairs: int) -> Traffic:
    """Random pairs with Pareto sizes."""
    sizes = SMALLEST_FLOW * (1 + rng.pareto(PARETO_SHAPE, pairs))
    return Traffic(rng.integers(0, 2**64, pairs, np.uint64), sizes.astype(np.int64))


def next_period(rng: np.random.Generator, traffic: Traffic) -> Traffic:
    """Three pairs in ten give way to new ones, and the others grow or shrink by about half."""
    stays = rng.random(len(traffic.keys)) < 0.7
    sizes = traffic.bytes[stays] * rng.lognormal(0, 0.5, np.count_nonzero(stays))
    return Traffic(traffic.keys[stays], sizes.astype(np.int64)) + heavy_tailed(rng, int(np.sum(~stays)))


def few_flows_differ(rng: np.random.Generator, traffic: Traffic) -> Traffic:
    """A twin router: 0.2% of flows are seen by one of the two only."""
    stays = rng.random(len(traffic.keys)) >= 0.001
    return Traffic(traffic.keys[stays], traffic.bytes[stays]) + heavy_tailed(rng, int(np.sum(~stays)))


def one_packet_differs(rng: np.random.Generator, traffic: Traffic) -> Traffic:
    """A twin router: in 5% of flows it counts one packet more, or one fewer."""
    pairs = len(traffic.keys)
    packets = rng.integers(60, 1501, pairs) * rng.choice([-1, 1], pairs) * (rng.random(pairs) < 0.05)
    return Traffic(traffic.keys, np.maximum(traffic.bytes + packets, 0))


def scan(rng: np.random.Generator, traffic: Traffic) -> Traffic:
    """60 bytes more for 30% of pairs."""
    return Traffic(traffic.keys, traffic.bytes + 60 * (rng.random(len(traffic.keys)) < 0.3))


def one_huge_flow(rng: np.random.Generator, traffic: Traffic) -> Traffic:
    """A new pair, as large as all the others together."""
    return traffic + Traffic(rng.integers(0, 2**64, 1, np.uint64), traffic.bytes.sum(keepdims=True))


CHANGES: dict[str, Callable[[np.random.Generator, Traffic], Traffic]] = {
    "The next period": next_period,
    "Two routers, 0.2% of flows differ": few_flows_differ,
    "Two routers, one packet in 5% of flows": one_packet_differs,
    "A scan adds 60 bytes to 30% of pairs": scan,
    "One huge flow": one_huge_flow,
}


def periods_from(rng: np.random.Generator, first: Traffic, count: int) -> list[Traffic]:
    """Periods that each differ from `first` as `next_period` makes them, so they never drift far apart."""
    return [next_period(rng, first) for _ in range(count)]


def scheme_for(seed: int, epsilon: float = 0.05) -> Scheme:
    return Scheme.from_text(f"seed {seed}", epsilon)
