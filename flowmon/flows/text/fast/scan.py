"""The fast way through a table: every plain row of a block at once."""

import codecs
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.records import MAX_BYTES, Records
from flowmon.flows.text.fast import cells as parsers
from flowmon.flows.text.fast.cells import PADDING, Cells, Characters, Mask
from flowmon.flows.text.layouts.roles import ColumnRoles
from flowmon.flows.text.options import ReadOptions
from flowmon.flows.text.values.addresses import MAPPED_PREFIX

_NEWLINE, _QUOTE, _SPACE = b'\n" '
_MAX_PADDING = 64  # spaces around a cell; SiLK pads an address to 39


class BlockScan:
    """Parses a block of whole lines, a column at a time.

    `plain`, of shape (lines,), tells which lines were understood; the caller reads the others one by one.
    The private arrays have shape (n,), over the lines that have the right number of fields.
    """

    def __init__(
        self, block: bytes, separator: str, width: int, roles: ColumnRoles, options: ReadOptions
    ) -> None:
        self._roles, self._options = roles, options
        self._grid = _Grid(block, ord(separator), width)
        self._ok = np.ones(len(self._grid.lines), bool)
        for column in range(len(roles.names), width):
            self._ok &= self._grid.column(column).lengths == 0
        self._forward, self._reverse = self._counts()
        self.zoneless = False
        self._time = self._times() if options.times else None
        self._families = self._addresses()
        self.plain = np.zeros(self._grid.line_count, bool)
        self.plain[self._grid.lines] = self._ok

    def records(self) -> list[Records]:
        """The records of the lines that are still marked in `plain`."""
        wanted = self.plain[self._grid.lines]
        batches = []
        for rows, src, dst in self._families:
            time = None if self._time is None else self._time[rows]
            batches.append(_selected(Records(src, dst, self._forward[rows], time), wanted[rows]))
            if self._reverse is not None:
                reverse = self._reverse[rows]
                batches.append(_selected(Records(dst, src, reverse, time), wanted[rows] & (reverse > 0)))
        return batches

    def _count(self, column: int) -> NDArray[np.uint64]:
        values, ok = parsers.parse_counts(self._grid.column(column))
        self._ok &= ok
        return values

    def _counts(self) -> tuple[NDArray[np.uint64], NDArray[np.uint64] | None]:
        roles = self._roles
        forward, reverse = self._count(roles.bytes), None
        if roles.reverse is not None:
            reverse = self._count(roles.reverse)
        elif roles.total is not None:
            total = self._count(roles.total)
            self._ok &= total >= forward
            reverse = total - forward
        if roles.rate is not None and self._options.sampling:
            rate = np.maximum(self._count(roles.rate), 1)
            for counts in (forward,) if reverse is None else (forward, reverse):
                self._ok &= counts <= MAX_BYTES // rate
                counts *= rate
        return forward, reverse

    def _times(self) -> NDArray[np.int64]:
        cells = self._grid.column(self._roles.times[0])
        seconds, ok = parsers.parse_epochs(cells)
        if not ok.any():
            seconds, ok, local = parsers.parse_dates(cells, self._options.zone)
            self.zoneless = self._options.zone is None and bool((ok & local & self._ok).any())
        self._ok &= ok
        return seconds

    def _addresses(self) -> list[tuple[NDArray[np.intp], NDArray[Any], NDArray[Any]]]:
        """Row numbers, sources and destinations: (k,) for the IPv4 rows, then (m, 16) for any others."""
        columns = [self._grid.column(column) for column in self._roles.addresses[0]]
        (src, src_ok), (dst, dst_ok) = map(parsers.parse_ipv4, columns)
        narrow, wide = np.flatnonzero(src_ok & dst_ok), np.flatnonzero(~(src_ok & dst_ok))
        families: list[tuple[NDArray[np.intp], NDArray[Any], NDArray[Any]]] = [
            (narrow, src[narrow], dst[narrow])
        ]
        if wide.size:
            wide_src, wide_src_ok = _widened(columns[0].select(wide), src[wide], src_ok[wide])
            wide_dst, wide_dst_ok = _widened(columns[1].select(wide), dst[wide], dst_ok[wide])
            self._ok[wide] &= wide_src_ok & wide_dst_ok
            families.append((wide, wide_src, wide_dst))
        if len(self._roles.addresses) > 1:  # zeros here mean that the addresses are in other columns
            self._ok &= src_ok & dst_ok & (src != 0)
        return families


class _Grid:
    """Where the fields are, in the lines that have the right number of them.

    This is a structural index, as in simdjson: one pass finds every separator and line end, and field k of a
    line then lies between that line's entries k and k + 1. `lines` holds the numbers of the n usable lines.
    """

    def __init__(self, block: bytes, separator: int, width: int) -> None:
        self._text = np.frombuffer(b"".join((b"\n", block, bytes(PADDING))), np.uint8)
        self._padded = separator != _SPACE and b" " in block
        self._quoted = b'"' in block
        text = self._text
        is_end = text == separator
        if separator == _SPACE:  # a run of spaces ends one field, and pads the next
            is_end[1:] &= (text[:-1] != _SPACE) & (text[:-1] != _NEWLINE)
            self._padded = True
        is_end |= text == _NEWLINE
        self._ends = np.flatnonzero(is_end)
        regular = self._skip_quoted(separator) if self._quoted else np.True_
        line_ends = np.flatnonzero(text[self._ends] == _NEWLINE)
        self.line_count = len(line_ends) - 1
        line_starts = self._ends[line_ends[:-1]] + 1
        first_bytes = text[line_starts + (text[line_starts] == _QUOTE)]
        may_be_comment = (
            (first_bytes == ord("#")) | (first_bytes == ord("/")) | (first_bytes == codecs.BOM_UTF8[0])
        )
        if separator == _SPACE:  # one at the end would pass for an empty last field
            regular &= text[self._ends[line_ends[1:]] - 1] != _SPACE
        self.lines = np.flatnonzero((np.diff(line_ends) == width) & regular & ~may_be_comment)
        self._firsts = line_ends[self.lines]

    def column(self, index: int) -> Cells:
        starts, ends = self._ends[self._firsts + index] + 1, self._ends[self._firsts + (index + 1)]
        if self._padded:
            self._trim(starts, ends)
        if self._quoted:
            inside = (ends - starts > 1) & (self._text[starts] == _QUOTE) & (self._text[ends - 1] == _QUOTE)
            starts += inside
            ends -= inside
        return Cells(self._text, starts, ends - starts)

    def _trim(self, starts: NDArray[np.intp], ends: NDArray[np.intp]) -> None:
        """Moves the cells' edges, both (n,), inward past any spaces, in place."""
        for edge, step, inward in ((starts, 1, 0), (ends, -1, -1)):
            rows = np.flatnonzero((self._text[edge + inward] == _SPACE) & (starts < ends))
            if rows.size:
                edge[rows] += step * _spaces(self._text, edge[rows] + inward, step, (ends - starts)[rows])

    def _skip_quoted(self, separator: int) -> Mask:
        """Drops separators inside quotes from the index: those with an odd number of quotes before them.

        Gives a mask of shape (lines,): whether each line's quotes do no more than open and close fields.
        """
        text = self._text
        is_quote = text == _QUOTE
        quotes, newlines = np.flatnonzero(is_quote), np.flatnonzero(text == _NEWLINE)
        per_line = np.diff(np.searchsorted(quotes, newlines))
        regular: Mask = (per_line % 2 == 0) & (separator != _SPACE)
        if not regular.all():  # so that one line's stray quote does not turn the next lines inside out
            is_quote[quotes[np.repeat(~regular, per_line)]] = False
            quotes = np.flatnonzero(is_quote)
        before = text[quotes[::2] - 1]
        stray = quotes[::2][(before != separator) & (before != _NEWLINE) & (before != _QUOTE)]
        regular[np.searchsorted(newlines, stray) - 1] = False
        self._ends = self._ends[np.searchsorted(quotes, self._ends) % 2 == 0]
        return regular


def _spaces(
    text: Characters, places: NDArray[np.intp], step: int, most: NDArray[np.intp]
) -> NDArray[np.intp]:
    """How many spaces there are in a row, from each place on in the direction of `step`."""
    count, going = np.zeros(len(places), np.intp), np.ones(len(places), bool)
    for _ in range(_MAX_PADDING):
        going &= text[places + step * count] == _SPACE
        if not going.any():
            break
        count += going
    return np.minimum(count, most)


def _widened(cells: Cells, ipv4: NDArray[np.uint32], is_ipv4: Mask) -> tuple[NDArray[np.uint8], Mask]:
    """The cells as IPv6 addresses, (m, 16), with the IPv4 ones among them in their mapped spelling."""
    addresses, ok = parsers.parse_ipv6(cells)
    if is_ipv4.any():
        addresses[is_ipv4, :12] = np.frombuffer(MAPPED_PREFIX, np.uint8)
        addresses[is_ipv4, 12:] = ipv4[is_ipv4].astype(">u4").view(np.uint8).reshape(-1, 4)
    return addresses, ok | is_ipv4


def _selected(records: Records, wanted: Mask) -> Records:
    return records if wanted.all() else records.select(wanted)
