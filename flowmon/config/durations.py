"""Lengths of time as people type them: `60s`, `5m`, `1h30m`, `8d`."""

import re

from flowmon.errors import FlowmonError
from flowmon.times import DAY, HOUR, WEEK

_SECONDS = {"y": 365 * DAY, "w": WEEK, "d": DAY, "h": HOUR, "m": 60, "s": 1, "ms": 0.001}
_NUMBER = r"[0-9]{1,12}(?:\.[0-9]{1,9})?"
_TERM = rf"({_NUMBER}) ?(ms|[ywdhms]) ?"


class DurationError(FlowmonError, ValueError):
    """Text that is no duration, or a duration that is no period."""


def parse_duration(text: str | float) -> float:
    """Seconds. A bare number is seconds already."""
    spelled = str(text).strip()
    if re.fullmatch(_NUMBER, spelled):
        return float(spelled)
    if not re.fullmatch(f"(?:{_TERM})+", spelled):
        raise DurationError(f"expected a duration such as 30s, 5m, 1h30m or 8d, not {spelled!r}")
    return sum(float(number) * _SECONDS[unit] for number, unit in re.findall(_TERM, spelled))


def parse_period(text: str | float) -> int:
    """A period's length in seconds. It divides an hour, so that periods line up with hours and days."""
    seconds = parse_duration(text)
    if seconds < 1 or not seconds.is_integer() or HOUR % seconds:
        raise DurationError(
            f"a period is whole seconds that divide an hour, such as 10s, 60s, 5m or 1h, not {str(text)!r}"
        )
    return int(seconds)


def format_duration(seconds: float) -> str:
    """What `parse_duration` reads back, to the millisecond: `1h30m`."""
    left = round(abs(seconds) * 1000)
    terms = []
    for unit in ("d", "h", "m", "s", "ms"):
        count, left = divmod(left, round(_SECONDS[unit] * 1000))
        if count:
            terms.append(f"{count}{unit}")
    return ("-" if seconds < 0 and terms else "") + ("".join(terms) or "0s")
