"""The table form: while traffic is small, the pairs themselves are the sketch."""

from collections.abc import Iterator
from dataclasses import dataclass

from flowmon.sketch.hashtable import HashTable
from flowmon.sketch.keys import IPV4_WORDS, IPV6_WORDS, Prefixes, Words, exact_sum, widen
from flowmon.sketch.scheme import Scheme, buckets_for

_PAIRS_AT_A_TIME = 65_536


@dataclass(frozen=True, eq=False)
class PairTable:
    """Bytes by pair, exactly. Rows are sorted by key, each key occurs once, and no byte count is zero."""

    ipv4: Words  # (pairs, IPV4_WORDS + 1)
    ipv6: Words  # (pairs, IPV6_WORDS + 1)

    def __len__(self) -> int:
        return len(self.ipv4) + len(self.ipv6)

    @property
    def families(self) -> tuple[Words, Words]:
        return self.ipv4, self.ipv6

    @property
    def total(self) -> int:
        return sum(exact_sum(rows[:, -1]) for rows in self.families)

    def cut(self, prefixes: Prefixes) -> "PairTable":
        totals = PairTotals()
        for rows in self.families:
            shorter = rows.copy()
            prefixes.cut_keys(shorter[:, :-1])
            totals.insert(shorter)
        return totals.table()

    def pairs(self, prefixes: Prefixes) -> Iterator[tuple[str, str, int]]:
        for rows in self.families:
            for start in range(0, len(rows), _PAIRS_AT_A_TIME):
                some = rows[start : start + _PAIRS_AT_A_TIME]
                for key, count in zip(widen(some[:, :-1]).tolist(), some[:, -1].tolist(), strict=True):
                    yield *prefixes.pair_text(key), count


class PairTotals:
    """Running totals by pair: a hash table for IPv4 and one for IPv6."""

    def __init__(self) -> None:
        self.ipv4, self.ipv6 = HashTable(IPV4_WORDS), HashTable(IPV6_WORDS)

    def __len__(self) -> int:
        return self.ipv4.pairs + self.ipv6.pairs

    def insert(self, rows: Words) -> None:
        (self.ipv4 if rows.shape[1] == IPV4_WORDS + 1 else self.ipv6).insert(rows)

    def add_table(self, table: PairTable) -> None:
        for rows in table.families:
            self.insert(rows)

    def table(self) -> PairTable:
        return PairTable(self.ipv4.sorted_rows(), self.ipv6.sorted_rows())


def stays_a_table(ipv4_pairs: int, ipv6_pairs: int, scheme: Scheme) -> bool:
    """Whether the rows take no more room than their coded form would, give or take."""
    size = 8 * ((IPV4_WORDS + 1) * ipv4_pairs + (IPV6_WORDS + 1) * ipv6_pairs)
    return size <= max(1280 * buckets_for(scheme.epsilon), 64 * 1024)
