"""Finds the cells of a block of delimited text."""

import codecs

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.text.fast.cells import PADDING, Cells, Characters, Mask

_NEWLINE, _QUOTE, _SPACE = b'\n" '
_MAX_PADDING = 64  # spaces around a cell; SiLK pads an address to 39


class Grid:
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
