"""Addresses, counts and times in their plain spellings, parsed a whole column at a time.

Each parser also says which cells it understood. It may refuse any cell, but what it accepts it must read
as the one-by-one parsers in `values` do.

The method is the same throughout. The n cells of a column become a matrix of shape (width, n), in which row i
holds the i-th character of every cell. A loop then runs over the few rows, and NumPy over the many cells.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.text.values.times import FIRST_TIME, LAST_TIME

Mask = NDArray[np.bool_]
Characters = NDArray[np.uint8]

PADDING = 48  # bytes after the text, so that the widest cell can be read from any place in it

_MAX_DIGITS = 18  # any 18 digits fit in 63 bits
_ZONE_STEP = 900  # zones change their offset on a quarter of an hour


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
    digits, is_digit = _digits(cells.characters(_MAX_DIGITS))
    values = np.zeros(len(ends), np.uint64)
    for digit, base in zip(digits[:-1], is_digit * np.uint8(9) + np.uint8(1), strict=False):
        values *= base
        values += digit
    return values, (_count(is_digit) == cells.lengths) & (cells.lengths > 0)


def parse_ipv4(cells: Cells) -> tuple[NDArray[np.uint32], Mask]:
    """Dotted quads: each run of digits is an octet, shifted in from the right. Both are (n,)."""
    characters = cells.characters(len("255.255.255.255"), least=4)
    digits, is_digit = _digits(characters)
    octets, is_last, too_long = _digit_runs(digits, is_digit, base=10, most=3)
    ok = (
        (_count(is_last) == 4)
        & (_count(characters == ord(".")) == 3)
        & (_count(is_digit) + 3 == cells.lengths)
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
    digits, is_digit = _digits(characters)
    letters = (characters | 0x20) - np.uint8(ord("a"))
    is_letter = letters < 6
    is_hex, is_colon = is_digit | is_letter, characters == ord(":")
    groups, is_last, too_long = _digit_runs(digits + (letters + 10) * is_letter, is_hex, base=16, most=4)

    is_gap = is_colon[:-1] & is_colon[1:]
    count, gaps = _count(is_last), _count(is_gap)
    ok = ~too_long & (_count(is_hex | is_colon) == cells.lengths)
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


def parse_epochs(cells: Cells) -> tuple[NDArray[np.int64], Mask]:
    """Unix seconds, (n,). Since 2001 they are the first ten digits, whatever finer digits follow."""
    characters = cells.characters(24, least=12)
    digits, is_digit = _digits(characters)
    seconds, length, count = _number(digits[:10]), cells.lengths, _count(is_digit)
    whole = (count == length) & (length >= 10) & (length <= 19) & (length % 3 == 1)
    fractional = (count == length - 1) & (characters[10] == ord(".")) & is_digit[11]
    return seconds, (whole | fractional) & (seconds >= 10**9) & (seconds <= LAST_TIME)


def parse_dates(cells: Cells, zone: tzinfo | None) -> tuple[NDArray[np.int64], Mask, Mask]:
    """Unix seconds from `2019-08-12T18:50:47`, with any fraction and offset. All three results are (n,).

    The parts stand at fixed places, and a table of the first day of each month turns the date into days.
    The second mask marks the times without an offset, which are read in `zone`.
    """
    characters = cells.characters(40, least=21)
    digits, is_digit = _digits(characters)
    year, month, day, hour, minute, second = (
        _number(digits[start:end]) for start, end in ((0, 4), (5, 7), (8, 10), (11, 13), (14, 16), (17, 19))
    )
    ok = _count(is_digit[:19]) == 14
    for place, allowed in ((4, b"-/"), (7, b"-/"), (10, b"T +"), (13, b":"), (16, b":")):
        ok &= _is_any(characters[place], allowed)
    months = np.clip((year - 1970) * 12 + month - 1, 0, 1700)
    month_starts = np.arange(1702).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    days = month_starts[months] + day - 1
    ok &= (month >= 1) & (month <= 12) & (day >= 1) & (days < month_starts[months + 1])
    ok &= (hour < 24) & (minute < 60) & (second < 60)

    offset, zone_length, zone_digits = _offsets(cells)
    fraction = cells.lengths - 19 - zone_length
    ok &= (fraction == 0) | ((fraction > 1) & (characters[19] == ord(".")))
    ok &= (_count(is_digit[19:]) == np.maximum(fraction - 1, 0) + zone_digits) & (cells.lengths <= 40)
    seconds = days * 86400 + hour * 3600 + minute * 60 + second - offset
    local = zone_length == 0
    if zone is not None and (rows := np.flatnonzero(ok & local)).size:
        seconds[rows] -= _zone_offsets(seconds[rows], zone)
    return seconds, ok & (seconds >= FIRST_TIME) & (seconds <= LAST_TIME), local


def _offsets(cells: Cells) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """For an ending of `Z`, `+01:00` or `+0100`: its seconds, its length and the digits in it."""
    tail = Cells(cells.text, cells.starts + np.maximum(cells.lengths - 6, 0), np.minimum(cells.lengths, 6))
    characters = tail.characters(6, least=6)
    digits, is_digit = _digits(characters)
    long = _is_any(characters[0], b"+-") & (characters[3] == ord(":")) & (_count(is_digit) == 4)
    short = _is_any(characters[1], b"+-") & (_count(is_digit[2:]) == 4)
    hours, minutes = np.where(long, _number(digits[1:3]), _number(digits[2:4])), _number(digits[4:6])
    given = (long | short) & (hours < 24) & (minutes < 60)
    sign = np.where(np.where(long, characters[0], characters[1]) == ord("-"), -1, 1)
    return (
        given * sign * (hours * 3600 + minutes * 60),
        given * (5 + long) + (characters[5] == ord("Z")),
        given * 4,
    )


def _zone_offsets(local_seconds: NDArray[np.int64], zone: tzinfo) -> NDArray[np.int64]:
    """The zone's offset at each local time, (n,), looked up once for each quarter of an hour."""
    steps, which = np.unique(local_seconds // _ZONE_STEP * _ZONE_STEP, return_inverse=True)
    offsets = [
        step - int(datetime.fromtimestamp(step, UTC).replace(tzinfo=zone).timestamp())
        for step in steps.tolist()
    ]
    by_row: NDArray[np.int64] = np.array(offsets, np.int64)[which]
    return by_row


def _digits(characters: Characters) -> tuple[Characters, Mask]:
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


def _number(digits: Characters) -> NDArray[np.int64]:
    """Horner's rule down the rows: (width, n) decimal digits give (n,) numbers."""
    values = np.zeros(digits.shape[1], np.int64)
    for digit in digits:
        values *= 10
        values += digit
    return values


def _count(mask: Mask) -> NDArray[np.uint8]:
    """How many characters of each cell are marked: (width, n) gives (n,)."""
    return np.asarray(mask.view(np.uint8).sum(axis=0, dtype=np.uint8))


def _is_any(characters: Characters, allowed: bytes) -> Mask:
    return np.asarray(np.logical_or.reduce([characters == byte for byte in allowed]))
