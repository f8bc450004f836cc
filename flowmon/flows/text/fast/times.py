"""Times in their plain spellings, parsed a whole column at a time by the method of `cells`."""

from datetime import UTC, datetime, tzinfo

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.text.fast.cells import Cells, Characters, Mask, count_marked, to_digits
from flowmon.flows.text.values.times import FIRST_TIME, LAST_TIME

_ZONE_STEP = 900  # zones change their offset on a quarter of an hour
_MONTH_STARTS = np.arange(1702).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)  # from 1970


def parse_epochs(cells: Cells) -> tuple[NDArray[np.int64], Mask]:
    """Unix milliseconds, (n,). Since 2001 the seconds are the first ten digits, whatever follows."""
    characters = cells.characters(24, least=14)
    digits, is_digit = to_digits(characters)
    seconds, length, count = _number(digits[:10]), cells.lengths, count_marked(is_digit)
    whole = (count == length) & (length >= 10) & (length <= 19) & (length % 3 == 1)
    fractional = (count == length - 1) & (characters[10] == ord(".")) & is_digit[11]
    milliseconds = (
        _number(np.where(fractional, digits[11:14], digits[10:13])) if length.max(initial=0) > 10 else 0
    )
    return seconds * 1000 + milliseconds, (whole | fractional) & (seconds >= 10**9) & (seconds <= LAST_TIME)


def parse_dates(cells: Cells, zone: tzinfo | None) -> tuple[NDArray[np.int64], Mask, Mask]:
    """Unix milliseconds from `2019-08-12T18:50:47`, with any fraction and offset. All results are (n,).

    The parts stand at fixed places, and a table of the first day of each month turns the date into days.
    The second mask marks the times without an offset, which are read in `zone`.
    """
    characters = cells.characters(40, least=23)
    digits, is_digit = to_digits(characters)
    year, month, day, hour, minute, second = (
        _number(digits[start:end]) for start, end in ((0, 4), (5, 7), (8, 10), (11, 13), (14, 16), (17, 19))
    )
    ok = count_marked(is_digit[:19]) == 14
    for place, allowed in ((4, b"-/"), (7, b"-/"), (10, b"T +"), (13, b":"), (16, b":")):
        ok &= _is_any(characters[place], allowed)
    months = np.clip((year - 1970) * 12 + month - 1, 0, 1700)
    days = _MONTH_STARTS[months] + day - 1
    ok &= (month >= 1) & (month <= 12) & (day >= 1) & (days < _MONTH_STARTS[months + 1])
    ok &= (hour < 24) & (minute < 60) & (second < 60)

    offset, zone_length, zone_digits = _offsets(cells)
    fraction = cells.lengths - 19 - zone_length
    ok &= (fraction == 0) | ((fraction > 1) & (characters[19] == ord(".")))
    ok &= (count_marked(is_digit[19:]) == np.maximum(fraction - 1, 0) + zone_digits) & (cells.lengths <= 40)
    seconds = days * 86400 + hour * 3600 + minute * 60 + second - offset
    local = zone_length == 0
    if zone is not None and (rows := np.flatnonzero(ok & local)).size:
        seconds[rows] -= _zone_offsets(seconds[rows], zone)
    milliseconds = _number(digits[20:23] * (np.arange(1, 4)[:, None] < fraction))
    return seconds * 1000 + milliseconds, ok & (seconds >= FIRST_TIME) & (seconds <= LAST_TIME), local


def _offsets(cells: Cells) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """For an ending of `Z`, `+01:00` or `+0100`: its seconds, its length and the digits in it."""
    tail = Cells(cells.text, cells.starts + np.maximum(cells.lengths - 6, 0), np.minimum(cells.lengths, 6))
    characters = tail.characters(6, least=6)
    digits, is_digit = to_digits(characters)
    long = _is_any(characters[0], b"+-") & (characters[3] == ord(":")) & (count_marked(is_digit) == 4)
    short = _is_any(characters[1], b"+-") & (count_marked(is_digit[2:]) == 4)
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


def _number(digits: Characters) -> NDArray[np.int64]:
    """Horner's rule down the rows: (width, n) decimal digits give (n,) numbers."""
    values = np.zeros(digits.shape[1], np.int64)
    for digit in digits:
        values *= 10
        values += digit
    return values


def _is_any(characters: Characters, allowed: bytes) -> Mask:
    return np.asarray(np.logical_or.reduce([characters == byte for byte in allowed]))
