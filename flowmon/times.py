"""Moments as text. In the code a moment is whole Unix seconds."""

import re
from datetime import UTC, datetime, timedelta

from flowmon.errors import FlowmonError

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY
LAST_TIME = 253_402_300_799  # the end of the year 9999, where RFC 3339 ends

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNIX = re.compile(r"([0-9]{1,20})(?:\.[0-9]+)?")
# An unescaped "+" in a URL arrives as a space, so a space may stand for it.
_RFC_3339 = re.compile(
    r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d)?)(?:\.\d+)?(Z|[-+ ]\d\d:\d\d)", re.ASCII | re.IGNORECASE
)


class BadTime(FlowmonError, ValueError):
    """Also a ValueError, so that `parse_time` serves as a pydantic validator."""


def parse_time(text: str) -> int:
    """RFC 3339 or Unix seconds. A fraction of a second is dropped."""
    if unix := _UNIX.fullmatch(text):
        seconds = int(unix[1])
    elif written := _RFC_3339.fullmatch(text):
        date, clock, zone = written.groups()
        try:
            moment = datetime.fromisoformat(f"{date}T{clock}{zone.upper().replace(' ', '+')}")
        except ValueError as error:
            raise BadTime(f"{text[:80]!r} is not a time: {error}") from None
        seconds = (moment - _EPOCH) // timedelta(seconds=1)
    else:
        raise BadTime(
            f"{text[:80]!r} is not a time: write Unix seconds, or RFC 3339 with its zone, "
            "such as 2025-06-01T12:00:00Z"
        )
    if not 0 <= seconds <= LAST_TIME:
        raise BadTime(f"{text[:80]!r} is outside the years 1970 to 9999; Unix times are in seconds")
    return seconds


def format_time(seconds: float) -> str:
    """RFC 3339 in UTC, such as `2025-06-01T12:00:00Z`."""
    return (_EPOCH + timedelta(seconds=int(seconds))).isoformat().replace("+00:00", "Z")
