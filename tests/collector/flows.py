"""Records with every field, the parts that they make, and their views by brute force."""

from collections import Counter
from ipaddress import ip_network
from typing import NamedTuple

import numpy as np

from flowmon.collector import uploads
from flowmon.sketch import FlowTable, Period
from flowmon.sketch.views import VIEWS, Networks


class Flow(NamedTuple):
    src: str = "198.51.100.1"
    dst: str = "192.0.2.80"
    bytes: int = 1000
    packets: int = 2
    proto: int = 6
    src_port: int = 40000
    dst_port: int = 443
    in_if: int = 1
    out_if: int = 2
    src_as: int = 64500
    dst_as: int = 64501

    def key(self, view):
        if view == "service":
            return f"{ {6: 'tcp', 17: 'udp'}[self.proto] }/{min(self.src_port, self.dst_port)}"
        if view.endswith("_net"):
            return str(ip_network(f"{getattr(self, view[:3])}/24", strict=False))
        return str(getattr(self, view))


def some_flows(seed, count=40, hosts=12):
    rng = np.random.default_rng(seed)
    return [
        Flow(
            f"10.{host // 65536}.{host % 256}.{host // 256 % 256}",
            f"192.0.{2 + host % 2}.{host % 7}",
            size,
            1 + size // 700,
            (6, 17)[host % 2],
            dst_port=(443, 53, 123)[size % 3],
            in_if=1 + size % 3,
            out_if=7 + size % 2,
            src_as=64500 + host % 4,
        )
        for host, size in zip(
            rng.integers(hosts, size=count).tolist(),
            (40 + 500 * rng.pareto(1.2, count)).astype(int).tolist(),
            strict=True,
        )
    ]


def truth(flows, view, measure="bytes"):
    sums = Counter()
    for flow in flows:
        sums[flow.key(view)] += 1 if measure == "records" else getattr(flow, measure)
    return sums


def sketch_of(flows, start, seconds=60, *, scheme=None, views=VIEWS, networks=None, without=(), **options):
    table = FlowTable(scheme, views=views, networks=Networks(networks))
    if flows:
        columns = dict(zip(Flow._fields, map(list, zip(*flows, strict=True)), strict=True))
        addresses = columns.pop("src"), columns.pop("dst"), columns.pop("bytes")
        table.add(*addresses, **{name: np.array(one) for name, one in columns.items() if name not in without})
    return table.sketch(period=Period(start, seconds), **options)


def put(store, router, start, flows, seconds=60, name="p", version=2, **options):
    options = {"scheme": store.scheme, "networks": store.state.settings.networks} | options
    body = sketch_of(flows, start, seconds, **options).to_bytes(version=version)
    return uploads.accept(store.state, router, start, name, body, store.now)[1]
