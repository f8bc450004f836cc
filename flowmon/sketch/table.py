"""The flow table: records in, one sketch out."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from flowmon.coverage import Coverage
from flowmon.sketch.coded import encode
from flowmon.sketch.columns import Addresses, Columns, Counts
from flowmon.sketch.errors import SchemeError
from flowmon.sketch.exact import PairTable, PairTotals, stays_a_table
from flowmon.sketch.header import Period, SchemeId
from flowmon.sketch.keys import IPV4_WORDS, IPV6_WORDS, exact_sum
from flowmon.sketch.scheme import Scheme
from flowmon.sketch.sketch import Sketch
from flowmon.sketch.tally import MEASURES
from flowmon.sketch.views import VIEWS, Networks, Views, parse_views
from flowmon.sketch.views.tallies import ViewTallies

if TYPE_CHECKING:
    from flowmon.sketch.views.mmdb import AsDatabase


class FlowTable:
    """Bytes by pair, and the views. Each count stops at 2⁶³ − 1. For one thread at a time.

    A pair must enter the ladder once, with its total, so records are added up here first.
    """

    def __init__(
        self,
        scheme: Scheme | None = None,
        views: str | Iterable[str] = VIEWS,
        networks: Networks | Mapping[str, Iterable[str]] | None = None,
        as_database: "AsDatabase | None" = None,
        *,
        expected: tuple[int, int] = (0, 0),
    ) -> None:
        """`expected` is the `sizes` of a table like this one. It saves the work of growing."""
        self._scheme, self._scheme_id = scheme, SchemeId.of(scheme)
        names = parse_views(views)
        if networks is not None and not isinstance(networks, Networks):
            networks = Networks(networks)
        self._views = ViewTallies(names, networks, as_database) if names else None
        # Views of addresses are made from the pairs, which must then count packets and records too.
        room = expected[0] + expected[0] // 8, expected[1] + expected[1] // 8
        self._pairs = PairTotals(room, len(MEASURES) if names else 1)

    def add(self, src: Addresses, dst: Addresses, bytes: Counts, **fields: Counts | None) -> None:
        """Adds one record, or columns of them.

        Addresses are text, `ipaddress` objects or integers. The fast forms are arrays: uint32 for IPv4, and
        uint8 of shape (n, 16) for IPv6. The fields are `packets`, `proto`, `src_port`, `dst_port`, `in_if`,
        `out_if`, `src_as` and `dst_as`, and `continued`, which is true for a later slice of a record that was
        counted already. If anything is wrong, nothing is added.
        """
        columns = Columns.of(src, dst, bytes, fields)
        counts = (
            columns.measures() if self._views else np.ascontiguousarray(columns.bytes, np.uint64)[:, None]
        )
        for keys, own_counts in columns.pair_keys(counts):
            self._scheme_id.prefixes.cut_keys(keys)
            self._pairs.add(keys, own_counts)
        if self._views:
            self._views.add(columns.src, columns.dst, counts, columns.fields)

    def adopt(self, scheme: Scheme) -> None:
        """Gives a scheme to a table that was made with none, as if it had had it from the start."""
        if self._scheme not in (None, scheme):
            raise SchemeError(f"the table has a scheme already, {self._scheme_id}")
        uncut, self._scheme, self._scheme_id = self._scheme_id.prefixes, scheme, SchemeId.of(scheme)
        if self._scheme_id.prefixes != uncut:
            pairs, self._pairs = self._pairs, PairTotals(measures=self._pairs.measures)
            for rows, words in zip(pairs.whole_rows(), (IPV4_WORDS, IPV6_WORDS), strict=True):
                self._scheme_id.prefixes.cut_keys(rows[:, :words])
                self._pairs.insert(rows)

    def __len__(self) -> int:
        """The number of pairs with any bytes."""
        return len(self._pairs)

    @property
    def sizes(self) -> tuple[int, int]:
        """How many IPv4 and IPv6 pairs it holds."""
        return self._pairs.sizes

    @property
    def rows(self) -> int:
        """The rows in its largest table, which is what memory grows with."""
        return max(sum(self.sizes), self._views.rows if self._views else 0)

    @property
    def total(self) -> int:
        return self._pairs.total

    def pairs(self) -> Iterator[tuple[str, str, int]]:
        """Each (source, destination, bytes), in the order of the addresses, IPv4 first."""
        return PairTable.of(self._pairs.families()).pairs(self._scheme_id.prefixes)

    def views(
        self, interface_names: Mapping[int, str] | None = None, *, sampled: bool = True
    ) -> Views | None:
        """The views alone, without the work of sketching the pairs. Unless `sampled`, they keep every key."""
        if self._views:
            return self._views.views(self._pairs, self._scheme, interface_names or {}, sampled=sampled)
        return None

    def sketch(
        self,
        coded: bool | None = None,
        period: Period | None = None,
        coverage: Coverage | None = None,
        interface_names: Mapping[int, str] | None = None,
    ) -> Sketch:
        """The exact table while that is the smaller, else the coded form. `coded` forces one or the other."""
        scheme = self._scheme
        if scheme is None and coded:
            raise SchemeError("the coded form needs a scheme: make the table with FlowTable(scheme)")
        views = self.views(interface_names)
        ipv4, ipv6 = families = self._pairs.families()
        total = sum(exact_sum(rows[:, -1]) for rows in families)
        if scheme and (coded or (coded is None and not stays_a_table(len(ipv4), len(ipv6), scheme))):
            return Sketch(encode(families, scheme), self._scheme_id, total, 1, period, coverage, views)
        return Sketch(PairTable.of(families), self._scheme_id, total, 1, period, coverage, views)
