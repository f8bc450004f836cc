"""The fast way through rows: all plain rows of a block at once."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.records import MAX_BYTES, Records
from flowmon.flows.text.batches import DTYPES, Wanted, both_directions
from flowmon.flows.text.fast import cells as parsers
from flowmon.flows.text.fast.cells import Cells, Mask
from flowmon.flows.text.fast.times import parse_dates, parse_epochs
from flowmon.flows.text.layouts.counters import CounterColumns
from flowmon.flows.text.layouts.roles import ColumnRoles, Span
from flowmon.flows.text.row import NO_ZONE
from flowmon.flows.text.rows import RowParser
from flowmon.flows.text.values.addresses import MAPPED_PREFIX, parse_address
from flowmon.flows.text.values.details import LIMITS, MAX_DURATION, UNSET, parse_detail, parse_duration
from flowmon.flows.text.values.times import is_unset

Column = NDArray[Any]


class Source(Protocol):
    """The cells of n rows, wherever they come from."""

    lines: NDArray[np.intp]  # the rows' places among the lines of their block, (n,)

    def column(self, index: int) -> Cells: ...


def can_scan(roles: ColumnRoles, rows: RowParser) -> bool:
    return not (roles.units or rows.options.time_format)


class BlockScan:
    """Parses rows a column at a time. All arrays have shape (n,), over the rows of the source.

    `ok` tells which rows were understood; the caller reads the others one by one.
    """

    def __init__(self, source: Source, roles: ColumnRoles, rows: RowParser) -> None:
        self._cells, self._roles, self._rows, self._options = source.column, roles, rows, rows.options
        self.lines = source.lines
        self.ok = np.ones(len(self.lines), bool)
        self._zoneless = np.zeros(len(self.lines), bool)
        self._moments_by_column: dict[int, Column] = {}
        for column, rule in roles.rules:
            self.ok &= self._by_text(self._cells(column), partial(rows.is_plain, rule)) > 0

        wanted, columns = Wanted(roles, rows.options), dict[str, Column]()
        rate = self._rate()
        self._counter(columns, "bytes", roles.bytes, rate)
        if wanted.packets:
            self._counter(columns, "packets", roles.packets, rate)
        for field in wanted.details:
            columns[field] = self._detail(field)
        if self._options.times:
            columns["time"] = self._time()
        if roles.span and (wanted.start or wanted.duration):
            start, duration = self._span(roles.span)
            if wanted.duration:
                columns["duration"] = duration
            if wanted.start:
                columns["start"] = np.where(start > 0, start, columns["time"] * 1000)
        self._columns = {name: column.astype(DTYPES[name], copy=False) for name, column in columns.items()}
        self._families = self._addresses()
        self._exporters = self._find_exporters()

    def deliver(self, plain: Mask, first_line: int) -> None:
        """Hands over the records of the rows whose lines are marked in `plain`, of shape (lines,)."""
        wanted = plain[self.lines]
        if (zoneless := self.lines[self._zoneless & wanted]).size:
            self._rows.warnings.add(NO_ZONE, first_line + int(zoneless[0]), count=0)
        batches: dict[bytes | None, list[Records]] = {}
        for exporter, is_its in self._exporters:
            for rows, src, dst in self._families:
                keep = (wanted & is_its)[rows]
                if not keep.all():
                    rows, src, dst = rows[keep], src[keep], dst[keep]
                whole = len(rows) == len(wanted)
                columns = {name: column if whole else column[rows] for name, column in self._columns.items()}
                if len(rows):
                    batches.setdefault(exporter, []).extend(
                        both_directions(columns | {"src": src, "dst": dst})
                    )
        self._rows.add_batches(batches, int(np.count_nonzero(wanted)))

    def _by_text(self, cells: Cells, parse: Callable[[str], int | None]) -> Column:
        """Parses each distinct text once, the slow way. Gives -1 where that fails."""
        texts, which = parsers.distinct(cells)
        values = [None if text is None else parse(text) for text in texts]
        found: Column = np.array([-1 if value is None else value for value in values], np.int64)[which]
        return found

    def _complete(self, values: Column, ok: Mask, cells: Cells, parse: Callable[[str], int | None]) -> Column:
        """Fills in the cells that a parser of whole columns refused, such as `TCP` or `-`."""
        if (rest := np.flatnonzero(~ok & self.ok)).size:
            found = self._by_text(cells.select(rest), parse)
            values[rest] = np.maximum(found, 0)
            self.ok[rest] &= found >= 0
        return values

    def _count(self, column: int) -> NDArray[np.uint64]:
        values, ok = parsers.parse_counts(self._cells(column))
        self.ok &= ok
        return values

    def _rate(self) -> Column | None:
        roles, given = self._roles, self._options.exporter
        fixed = given.override_rate or given.default_rate
        if not self._options.sampling or not (fixed or roles.rate):
            return None
        if given.override_rate or not roles.rate:
            return np.full(len(self.ok), fixed, np.uint64)
        rate = np.sum([self._count(column) for column in roles.rate], axis=0, dtype=np.uint64)
        if roles.taken is not None:
            taken = self._count(roles.taken)
            rate, rest = np.divmod(rate, np.maximum(taken, 1))
            self.ok &= (rest == 0) & (taken > 0)
        return np.where(rate > 0, rate, np.uint64(fixed or 1))

    def _counter(
        self, into: dict[str, Column], name: str, columns: CounterColumns, rate: Column | None
    ) -> None:
        assert columns.forward is not None
        found = {name: self._count(columns.forward)}
        if columns.reverse is not None:
            found[f"reverse_{name}"] = self._count(columns.reverse)
        elif columns.total is not None:
            total = self._count(columns.total)
            self.ok &= total >= found[name]
            found[f"reverse_{name}"] = total - found[name]
        elif "reverse_bytes" in into:
            found[f"reverse_{name}"] = np.zeros_like(found[name])
        if rate is not None:
            for counts in found.values():
                self.ok &= counts <= MAX_BYTES // rate
                counts *= rate
        into |= found

    def _detail(self, field: str) -> Column:
        first, *others = map(self._cells, self._roles.details[field])
        values, is_set = self._one_detail(field, first), first.lengths > 0
        for cells in others:
            values = np.where(is_set, values, self._one_detail(field, cells))
            is_set |= cells.lengths > 0
        return values

    def _one_detail(self, field: str, cells: Cells) -> Column:
        values, ok = parsers.parse_counts(cells)
        ok &= (values <= LIMITS[field][0]) & (cells.lengths <= 10)
        return self._complete(values, ok, cells, partial(self._parse_detail, field))

    def _parse_detail(self, field: str, text: str) -> int | None:
        # What these marks mean depends on the tool, or on the rows before.
        return None if re.search(r",|\.\d{3}", text) else parse_detail(field, text)

    def _moments(self, column: int) -> Column:
        """Unix milliseconds, or 0 where the time is not set."""
        if column not in self._moments_by_column:
            cells = self._cells(column)
            values, ok = parse_epochs(cells)
            if not ok.any():
                values, ok, local = parse_dates(cells, self._options.zone)
                if self._options.times and self._options.zone is None:
                    self._zoneless |= ok & local
            self._moments_by_column[column] = self._complete(values, ok, cells, _zero_if_unset)
        return self._moments_by_column[column]

    def _time(self) -> Column:
        times = self._roles.times
        milliseconds = self._moments(times[0])
        for column in times[1:]:
            if milliseconds[self.ok].all():
                break
            milliseconds = np.where(milliseconds > 0, milliseconds, self._moments(column))
        self.ok &= milliseconds > 0
        seconds: Column = milliseconds // 1000
        return seconds

    def _span(self, span: Span) -> tuple[Column, Column]:
        """As `Row.span`."""
        zeros = np.zeros(len(self.ok), np.int64)
        start, end = (zeros if column is None else self._moments(column) for column in (span.start, span.end))
        between = end - start
        between[(between < 0) | (between > MAX_DURATION)] = 0
        has_both, stated = (start > 0) & (end > 0), zeros
        if span.duration is not None and not has_both[self.ok].all():
            cells = self._cells(span.duration)
            numbers, ok = parsers.parse_decimals(cells)
            numbers *= span.unit
            stated = np.where(numbers <= MAX_DURATION, np.rint(numbers), 0).astype(np.int64)
            stated = self._complete(stated, ok | has_both, cells, partial(parse_duration, unit=span.unit))
        return np.where((start > 0) | (end == 0), start, end - stated), np.where(has_both, between, stated)

    def _addresses(self) -> list[tuple[NDArray[np.intp], Column, Column]]:
        """Row numbers, sources and destinations: (k,) for the IPv4 rows, then (m, 16) for any others."""
        columns = [self._cells(column) for column in self._roles.addresses[0]]
        (src, src_ok), (dst, dst_ok) = map(parsers.parse_ipv4, columns)
        narrow, wide = np.flatnonzero(src_ok & dst_ok), np.flatnonzero(~(src_ok & dst_ok))
        families: list[tuple[NDArray[np.intp], Column, Column]] = [(narrow, src[narrow], dst[narrow])]
        if wide.size:
            wide_src, wide_src_ok = _widened(columns[0].select(wide), src[wide], src_ok[wide])
            wide_dst, wide_dst_ok = _widened(columns[1].select(wide), dst[wide], dst_ok[wide])
            self.ok[wide] &= wide_src_ok & wide_dst_ok
            families.append((wide, wide_src, wide_dst))
        if len(self._roles.addresses) > 1:  # zeros here mean that the addresses are in other columns
            self.ok &= src_ok & dst_ok & (src != 0)
        return families

    def _find_exporters(self) -> list[tuple[bytes | None, Mask]]:
        """Each exporter, with a mask of its rows."""
        if not self._rows.live or self._roles.exporter is None:
            return [(None, np.ones(len(self.ok), bool))]
        texts, which = parsers.distinct(self._cells(self._roles.exporter))
        self.ok &= np.array([text is not None for text in texts], bool)[which]
        return [
            (parse_address(text), which == number) for number, text in enumerate(texts) if text is not None
        ]


def _zero_if_unset(text: str) -> int | None:
    return 0 if text in UNSET or is_unset(text) else None


def _widened(cells: Cells, ipv4: NDArray[np.uint32], is_ipv4: Mask) -> tuple[NDArray[np.uint8], Mask]:
    """The cells as IPv6 addresses, (m, 16), with the IPv4 ones among them in their mapped spelling."""
    addresses, ok = parsers.parse_ipv6(cells)
    if is_ipv4.any():
        addresses[is_ipv4, :12] = np.frombuffer(MAPPED_PREFIX, np.uint8)
        addresses[is_ipv4, 12:] = ipv4[is_ipv4].astype(">u4").view(np.uint8).reshape(-1, 4)
    return addresses, ok | is_ipv4
