"""The table form: while traffic is small, the pairs themselves are the sketch."""

from collections.abc import Iterator
from dataclasses import dataclass

from flowmon.sketch.keys import IPV4_WORDS, IPV6_WORDS, Prefixes, Words, exact_sum, sort_order, widen
from flowmon.sketch.scheme import Scheme, buckets_for
from flowmon.sketch.tally import Tally

_PAIRS_AT_A_TIME = 65_536
# What a backbone's traffic takes: a compressed pair, and a bucket of the coded form.
_IPV4_PAIR_BYTES, _IPV6_PAIR_BYTES, _BUCKET_BYTES = 7, 18, 1150
# Labels and votes take this much more, or less where there are few buckets to fill their levels.
_LABEL_BYTES, _LABEL_BYTES_A_BUCKET = 270_000, 1050
_ALWAYS_A_TABLE = 64 * 1024


@dataclass(frozen=True, eq=False)
class PairTable:
    """Bytes by pair, exactly. Rows are sorted by key, each key occurs once, and no byte count is zero."""

    ipv4: Words  # (pairs, IPV4_WORDS + 1)
    ipv6: Words  # (pairs, IPV6_WORDS + 1)

    @classmethod
    def of(cls, families: tuple[Words, Words]) -> "PairTable":
        """The table of rows that are in no order."""
        return cls(*(rows.take(sort_order(rows[:, :-1]), axis=0) for rows in families))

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
    """Running totals by pair, in a table for each family. Their measures are as in `Tally`."""

    def __init__(self, expected: tuple[int, int] = (0, 0), measures: int = 1) -> None:
        self.measures = measures
        self.ipv4 = Tally(IPV4_WORDS, expected[0], measures)
        self.ipv6 = Tally(IPV6_WORDS, expected[1], measures)

    def __len__(self) -> int:
        return self.ipv4.keys_with_bytes + self.ipv6.keys_with_bytes

    def insert(self, rows: Words) -> None:
        self.add(rows[:, : -self.measures], rows[:, -self.measures :])

    def add(self, keys: Words, terms: Words) -> None:
        (self.ipv4 if keys.shape[1] == IPV4_WORDS else self.ipv6).add(keys, terms)

    def add_table(self, table: PairTable) -> None:
        for rows in table.families:
            self.insert(rows)

    @property
    def sizes(self) -> tuple[int, int]:
        return len(self.ipv4), len(self.ipv6)

    @property
    def total(self) -> int:
        return self.ipv4.total_bytes + self.ipv6.total_bytes

    def families(self) -> tuple[Words, Words]:
        """Each family's rows of a key and its bytes, in no order."""
        return self.ipv4.byte_rows(), self.ipv6.byte_rows()

    def whole_rows(self) -> tuple[Words, Words]:
        """The same with all measures."""
        return self.ipv4.rows(), self.ipv6.rows()

    def table(self) -> PairTable:
        return PairTable.of(self.families())


def row_bytes(ipv4_pairs: int, ipv6_pairs: int) -> int:
    """The size of a table that is not compressed."""
    return 8 * ((IPV4_WORDS + 1) * ipv4_pairs + (IPV6_WORDS + 1) * ipv6_pairs)


def stays_a_table(ipv4_pairs: int, ipv6_pairs: int, scheme: Scheme) -> bool:
    """Whether the compressed table takes no more room than the coded form would, going by real traffic."""
    compressed = _IPV4_PAIR_BYTES * ipv4_pairs + _IPV6_PAIR_BYTES * ipv6_pairs
    buckets = buckets_for(scheme.epsilon)
    coded = _BUCKET_BYTES * buckets + min(_LABEL_BYTES, _LABEL_BYTES_A_BUCKET * buckets)
    return compressed <= max(coded, _ALWAYS_A_TABLE)
