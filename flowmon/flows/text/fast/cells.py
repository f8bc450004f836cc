"""Addresses and numbers in their plain spellings, parsed a whole column at a time.

Each parser also says which cells it understood. It may refuse any cell, but what it accepts it must read
as the one-by-one parsers in `values` do.

The method is the same throughout. The n cells of a column become a matrix of shape (width, n), in which row i
holds the i-th character of every cell. A loop then runs over the few rows, and NumPy over the many cells.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Characters = NDArray[np.uint8]

PADDING = 48  # bytes after the text, so that the widest cell can be read from any place in it

_MAX_DIGITS = 18  # any 18 digits fit in 63 bits
_MAX_TEXT = 40
_SIMPLE = re.compile(rb'[^"\\\[{\x00-\x1f\x7f-\xff]*')


@dataclass(frozen=True, slots=True)
class Cells:
    """The n cells of one column, as places in a block's text. `starts` and `lengths` have shape (n,)."""

    text: Characters
    starts: NDArray[np.intp]
    lengths: NDArray[np.intp]

    def select(self, rows: NDArray[Any]) -> "Cells":
        return Cells(self.text, self.starts[rows], self.lengths[rows])

    def characters(self, most: int, least: int = 1) -> Characters:
        """The matrix of characters, (width + 1, n), with 0 past the end of each cell and in the last row.

        The width is that of the longest cell, kept between `least` and `most`. One gather from a sliding
        window over the text fetches all cells.
        """
        width = max(least, min(most, int(self.lengths.max(initial=0)))) + 1
        windows: NDArray[np.void] = np.ndarray(len(self.text) - width, f"V{width}", self.text, strides=(1,))
        found = np.ascontiguousarray(windows[self.starts].view(np.uint8).reshape(-1, width).T)
        found *= np.arange(width, dtype=np.uint8)[:, None] < np.minimum(self.lengths, most).astype(np.uint8)
        return found


def parse_counts(cells: Cells) -> tuple[NDArray[np.uint64], Mask]:
    """Whole numbers by Horner's rule, with or without the `.0` that a data frame adds. Both are (n,)."""
    ends = cells.starts + cells.lengths
    floating = (cells.lengths > 2) & (cells.text[ends - 2] == ord(".")) & (cells.text[ends - 1] == ord("0"))
    cells = Cells(cells.text, cells.starts, cells.lengths - 2 * floating)
    digits, is_digit = to_digits(cells.characters(_MAX_DIGITS))
    values = np.zeros(len(ends), np.uint64)
    for digit, base in zip(digits[:-1], is_digit * np.uint8(9) + np.uint8(1), strict=False):
        values *= base
        values += digit
    return values, (count_marked(is_digit) == cells.lengths) & (cells.lengths > 0)


def parse_ipv4(cells: Cells) -> tuple[NDArray[np.uint32], Mask]:
    """Dotted quads: each run of digits is an octet, shifted in from the right. Both are (n,)."""
    characters = cells.characters(len("255.255.255.255"), least=4)
    digits, is_digit = to_digits(characters)
    octets, is_last, too_long = _digit_runs(digits, is_digit, base=10, most=3)
    ok = (
        (count_marked(is_last) == 4)
        & (count_marked(characters == ord(".")) == 3)
        & (count_marked(is_digit) + 3 == cells.lengths)
    )
    ok &= ~too_long & (octets.max(axis=0) < 256)
    addresses = np.zeros(len(ok), np.uint32)
    for octet, shift in zip(octets, is_last * np.uint8(8), strict=True):
        addresses <<= shift
        addresses |= octet
    return addresses, ok


def parse_ipv6(cells: Cells) -> tuple[NDArray[np.uint8], Mask]:
    """Addresses of shape (n, 16). Each run of hex digits is a group, and a prefix sum gives it its slot."""
    characters = cells.characters(8 * 5 - 1, least=4)
    digits, is_digit = to_digits(characters)
    letters = (characters | 0x20) - np.uint8(ord("a"))
    is_letter = letters < 6
    is_hex, is_colon = is_digit | is_letter, characters == ord(":")
    groups, is_last, too_long = _digit_runs(digits + (letters + 10) * is_letter, is_hex, base=16, most=4)

    is_gap = is_colon[:-1] & is_colon[1:]
    count, gaps = count_marked(is_last), count_marked(is_gap)
    ok = ~too_long & (count_marked(is_hex | is_colon) == cells.lengths)
    ok &= ((gaps == 0) & (count == 8)) | ((gaps == 1) & (count < 8))
    ok &= ~is_colon[0] | is_colon[1]
    ok &= ~(~is_colon[:-2] & is_colon[1:-1] & (characters[2:] == 0)).any(axis=0)

    # Each group goes to the slot after the last one's, and `::` skips as many as are left out.
    steps = is_last.astype(np.uint8)
    steps[1:] += is_gap * ((8 - count) * ok).astype(np.uint8)
    for row in range(1, len(steps)):
        steps[row] += steps[row - 1]
    addresses = np.empty((len(ok), 8), ">u2")
    for slot in range(8):
        reach = 5 * slot + 5  # no group that ends later can be in this slot
        addresses[:, slot] = (groups[:reach] * (steps[:reach] == slot + 1)).max(axis=0)
    return addresses.view(np.uint8), ok


def parse_decimals(cells: Cells) -> tuple[NDArray[np.float64], Mask]:
    """Digits with at most one point, after the first of them. Both are (n,)."""
    characters = cells.characters(_MAX_TEXT)
    _, is_digit = to_digits(characters)
    points = count_marked(characters == ord("."))
    ok = (
        is_digit[0]
        & (points <= 1)
        & (count_marked(is_digit) + points == cells.lengths)
        & (cells.lengths <= 30)
    )
    values = np.zeros(len(ok))
    values[ok] = np.ascontiguousarray(characters.T[ok]).view(f"S{len(characters)}").ravel().astype(np.float64)
    return values, ok


def distinct(cells: Cells) -> tuple[list[str | None], NDArray[np.intp]]:
    """The different texts of a column, and which of them each cell has, (n,).

    None stands for a text that is too long, or has characters that the slow way may read otherwise.
    """
    characters = cells.characters(_MAX_TEXT, least=7)
    characters[-1] = np.minimum(cells.lengths, _MAX_TEXT + 1)  # the spare row tells a zero from the end
    rows = np.ascontiguousarray(characters.T)
    if (rows == rows[:1]).all():
        firsts, which = np.arange(min(1, len(rows))), np.zeros(len(rows), np.intp)
    else:
        keys = rows.view(np.uint64 if rows.shape[1] == 8 else f"V{rows.shape[1]}").ravel()
        _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    texts = [row[: row[-1]].tobytes() if row[-1] <= _MAX_TEXT else b"\0" for row in rows[firsts]]
    return [text.decode().strip() if _SIMPLE.fullmatch(text) else None for text in texts], which


def to_digits(characters: Characters) -> tuple[Characters, Mask]:
    """The value of each digit, with 0 for other characters, and where the digits are. Both (width, n)."""
    digits = characters - np.uint8(ord("0"))
    is_digit = digits < 10
    digits *= is_digit
    return digits, is_digit


def _digit_runs(
    digits: Characters, is_digit: Mask, base: int, most: int
) -> tuple[NDArray[np.uint16], Mask, Mask]:
    """Reads each run of up to `most` digits as a number, by adding shifted copies of the matrix.

    Gives the numbers, each in the place of its last digit, (width, n); a mask of those places, (width, n);
    and the cells that have a longer run, (n,).
    """
    values, in_run = digits.astype(np.uint16), is_digit
    for back in range(1, most + 1):
        in_run = in_run[1:] & is_digit[:-back]
        if back < most:
            values[back:] += (digits[:-back] * in_run).astype(np.uint16) * np.uint16(base**back)
    is_last = is_digit.copy()
    is_last[:-1] &= ~is_digit[1:]
    values *= is_last
    return values, is_last, np.asarray(in_run.any(axis=0))


def count_marked(mask: Mask) -> NDArray[np.uint8]:
    """How many characters of each cell are marked: (width, n) gives (n,)."""
    return np.asarray(mask.view(np.uint8).sum(axis=0, dtype=np.uint8))
