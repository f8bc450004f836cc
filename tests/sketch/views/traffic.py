"""Records with every field, and their views by brute force."""

import random
from collections import Counter, defaultdict
from ipaddress import ip_address, ip_network

import numpy as np

from flowmon import FlowTable
from tests.sketch.examples import SCHEME

PROTOCOLS = {1: "icmp", 6: "tcp", 17: "udp", 47: "gre", 132: "sctp", 253: "proto-253"}


def mixed_records(seed, count):
    """Few keys of every kind, and pairs of both families and of one of each."""
    rng = random.Random(seed)

    def address():
        near = rng.randrange(3), rng.randrange(1, 6) * 50
        return (
            rng.choice(["192.0.{}.{}", "10.{}.0.{}", "2001:db8:{}1::{}"]).format(*near).replace(":01:", ":1:")
        )

    return [
        {
            "src": address(),
            "dst": address(),
            "bytes": rng.choice([0, 40, 1500, 10**10]),
            "packets": rng.randrange(9),
            "proto": rng.choice(list(PROTOCOLS)),
            "src_port": rng.choice([0, 53, 32767, 32768, 65535]),
            "dst_port": rng.choice([443, 40000]),
            **{name: rng.choice([0, 7, 2**32 - 2]) for name in ("in_if", "out_if", "src_as", "dst_as")},
        }
        for _ in range(count)
    ]


def table_of(records, scheme=SCHEME, **options):
    table = FlowTable(scheme, **options)
    if records:
        table.add(**{name: [record[name] for record in records] for name in records[0]})
    return table


def key_of(view, record, networks=()):
    if view.endswith("_net"):
        address = ip_address(record[view[:3]])
        usual = ip_network((address, 24 if address.version == 4 else 48), strict=False)
        named = [network for network in map(ip_network, networks) if address in network]
        return str(max(named, key=lambda network: network.prefixlen, default=usual))
    if view == "service":
        name, port = PROTOCOLS[record["proto"]], min(record["src_port"], record["dst_port"])
        return f"{name}/{port if port < 32768 else 'high'}" if name in ("tcp", "udp", "sctp") else name
    return str(record[view])


def sums_of(view, records, networks=()):
    sums = defaultdict(Counter)
    for record in records:
        sums[key_of(view, record, networks)].update(
            bytes=record["bytes"], packets=record["packets"], records=1
        )
    return {key: dict(counts) for key, counts in sums.items()}


def listed(view):
    """All that a view holds, in the form of `sums_of`."""
    return {
        row["key"]: {measure: row[measure] for measure in view.measures}
        for row in view.top("records", len(view))
    }


class Crowd:
    """More sources than a view keeps, of sizes with a heavy tail. Source i is 10.0.0.0 + 16 i."""

    def __init__(self, seed, count=6000):
        self.rng = np.random.default_rng(seed)
        self.addresses = (0x0A000000 + 16 * np.arange(count)).astype(np.uint32)
        self.usual = 1000 * (1 + self.rng.pareto(1.3, count))

    def period(self):
        """Each source's bytes. A third are silent."""
        noise = self.rng.lognormal(0, 0.5, len(self.usual)) * (self.rng.random(len(self.usual)) < 2 / 3)
        return (self.usual * noise).astype(np.int64)

    def table(self, sizes, scheme=SCHEME, views=("src", "src_net"), **options):
        table, sent = FlowTable(scheme, views, **options), sizes > 0
        table.add(self.addresses[sent], "192.0.2.1", sizes[sent], packets=sizes[sent] // 500 + 1)
        return table

    def view(self, sizes, scheme=SCHEME):
        return self.table(sizes, scheme, ["src"]).views()["src"]

    def index(self, key):
        return (int(ip_address(key)) - 0x0A000000) // 16
