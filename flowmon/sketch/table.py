"""The flow table: records in, one sketch out."""

from collections.abc import Iterator

from flowmon.coverage import Coverage
from flowmon.sketch.coded import encode
from flowmon.sketch.columns import Addresses, Counts, to_rows
from flowmon.sketch.errors import SchemeError
from flowmon.sketch.exact import PairTotals, stays_a_table
from flowmon.sketch.header import Period, SchemeId
from flowmon.sketch.scheme import Scheme
from flowmon.sketch.sketch import Sketch


class FlowTable:
    """Bytes by (source, destination) pair, each held to at most 2⁶³ − 1. For one thread at a time.

    A pair must enter the ladder once, with its total, so records are added up here first.
    """

    def __init__(self, scheme: Scheme | None = None) -> None:
        self._scheme, self._scheme_id = scheme, SchemeId.of(scheme)
        self._totals = PairTotals()

    def add(self, src: Addresses, dst: Addresses, bytes: Counts) -> None:
        """Adds one record, or columns of them.

        Addresses are text, `ipaddress` objects or integers. The fast forms are arrays: uint32 for IPv4, and
        uint8 of shape (n, 16) for IPv6. If anything is wrong, nothing is added.
        """
        for rows in to_rows(src, dst, bytes):
            self._scheme_id.prefixes.cut_keys(rows[:, :-1])
            self._totals.insert(rows)

    def __len__(self) -> int:
        """The number of pairs with any bytes."""
        return len(self._totals)

    @property
    def total(self) -> int:
        return self._totals.ipv4.total + self._totals.ipv6.total

    def pairs(self) -> Iterator[tuple[str, str, int]]:
        """Each (source, destination, bytes), in the order of the addresses, IPv4 first."""
        return self._totals.table().pairs(self._scheme_id.prefixes)

    def sketch(
        self, coded: bool | None = None, period: Period | None = None, coverage: Coverage | None = None
    ) -> Sketch:
        """The exact table while that is small, else the coded form. `coded` forces one or the other."""
        scheme, ipv4, ipv6 = self._scheme, self._totals.ipv4, self._totals.ipv6
        if scheme is None and coded:
            raise SchemeError("the coded form needs a scheme: make the table with FlowTable(scheme)")
        if scheme and (coded or (coded is None and not stays_a_table(ipv4.pairs, ipv6.pairs, scheme))):
            form = encode([ipv4.packed_rows(), ipv6.packed_rows()], scheme)
            return Sketch(form, self._scheme_id, self.total, 1, period, coverage)
        table = self._totals.table()
        return Sketch(table, self._scheme_id, table.total, 1, period, coverage)
