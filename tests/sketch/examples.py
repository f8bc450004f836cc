"""Records to test with, and their truth by brute force."""

import random
from collections import Counter
from ipaddress import IPv4Address, IPv6Address

from hypothesis import strategies as st

from flowmon import FlowTable, Scheme

SCHEME = Scheme.from_text("tests")
ROUGH = Scheme.from_text("tests", epsilon=0.25)
LARGEST = 2**63 - 1

_addresses = st.sampled_from(["0.0.0.0", "192.0.2.1", "255.255.255.255", "::", "2001:db8::1"]) | st.one_of(
    st.integers(0, 2**32 - 1).map(IPv4Address), st.integers(2**48, 2**128 - 1).map(IPv6Address)
).map(str)
_sizes = st.integers(0, 2000) | st.integers(0, LARGEST) | st.sampled_from([65521, 2 * 65521, 2**32, LARGEST])
record_lists = st.lists(st.tuples(_addresses, _addresses, _sizes), max_size=25)


def random_records(seed, count, ipv6_share=0.3, largest=10**7):
    rng = random.Random(seed)

    def record():
        kind, bits = (IPv6Address, 128) if rng.random() < ipv6_share else (IPv4Address, 32)
        return (
            str(kind(rng.getrandbits(bits))),
            str(kind(rng.getrandbits(bits))),
            int(largest ** rng.random()),
        )

    return [record() for _ in range(count)]


def table_of(records, scheme=SCHEME):
    table = FlowTable(scheme, views=())
    if records:
        table.add(*zip(*records, strict=True))
    return table


def sketch_of(records, scheme=SCHEME, coded=True):
    return table_of(records, scheme).sketch(coded)


def sums_of(records):
    sums = Counter()
    for src, dst, size in records:
        sums[src, dst] = min(sums[src, dst] + size, LARGEST)
    return +sums


def changes_between(a, b):
    a, b = sums_of(a), sums_of(b)
    return {pair: b[pair] - a[pair] for pair in a | b if a[pair] != b[pair]}


def l1_between(a, b):
    return sum(map(abs, changes_between(a, b).values()))
