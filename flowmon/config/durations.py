"""Lengths of time as people type them: `60s`, `5m`, `1h30m`, `8d`."""

import re

from flowmon.errors import FlowmonError
from flowmon.times import DAY, HOUR, WEEK

_UNIT_SECONDS = {"y": 365 * DAY, "w": WEEK, "d": DAY, "h": HOUR, "m": 60, "s": 1, "ms": 0.001}
_NUMBER = r"[0-9]{1,12}(?:\.[0-9]{1,9})?"
_TERM = rf"({_NUMBER}) ?(ms|[ywdhms]) ?"


class DurationError(FlowmonError, ValueError):
    """Text that is not a duration, or a duration that cannot be the length of a period."""


def parse_duration(text: str | float) -> float:
    """The duration in seconds. A number without a unit is taken as seconds."""
    spelled = str(text).strip()
    if re.fullmatch(_NUMBER, spelled):
        return float(spelled)
    if not re.fullmatch(f"(?:{_TERM})+", spelled):
        raise DurationError(f"expected a duration such as 30s, 5m, 1h30m or 8d, not {spelled!r}")
    return sum(float(number) * _UNIT_SECONDS[unit] for number, unit in re.findall(_TERM, spelled))


def parse_period(text: str | float) -> int:
    """A period's length in seconds. It divides an hour, so that periods line up with hours and days."""
    seconds = parse_duration(text)
    if seconds < 1 or not seconds.is_integer() or HOUR % seconds:
        raise DurationError(
            f"a period is whole seconds that divide an hour, such as 10s, 60s, 5m or 1h, not {str(text)!r}"
        )
    return int(seconds)


def format_duration(seconds: float) -> str:
    """Text such as `1h30m`, to the millisecond. The inverse of `parse_duration`."""
    left = round(abs(seconds) * 1000)
    terms = []
    for unit in ("d", "h", "m", "s", "ms"):
        count, left = divmod(left, round(_UNIT_SECONDS[unit] * 1000))
        if count:
            terms.append(f"{count}{unit}")
    return ("-" if seconds < 0 and terms else "") + ("".join(terms) or "0s")
