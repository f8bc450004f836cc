"""One time, however it is spelled."""

import re
from datetime import UTC, datetime, timedelta, timezone
from decimal import Context, Decimal

from flowmon.flows.text.options import BadLayout, BadLine, quoted

# From 1980 to 2106. The range is narrow enough to tell seconds from milli-, micro- and nanoseconds.
FIRST_TIME, LAST_TIME = 315_532_800, 2**32 - 1

_LONGEST = 80
_EXACT = Context(prec=_LONGEST)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EPOCH = re.compile(r"[0-9]+(?:[.,][0-9]+)?(?:e\+?[0-9]{1,2})?")
_GROUPED_EPOCH = re.compile(r"[0-9]{1,3}([.,'\s])[0-9]{3}(?:\1[0-9]{3}){2,5}")  # by a spreadsheet
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)t?(\d\d)(\d\d)(\d\d(?:[.,]\d+)?)(z|[-+]\d{4})?", re.ASCII)
_CLOCK = (
    r"(?:(?:, | @ |[t +_:]) ?(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?P<half>[ap]m)?"
    r" ?(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<hours>\d\d)(?::?(?P<minutes>\d\d))?(?: [a-z]{3,5})?)?)?"
)
_DATES = tuple(
    re.compile(date + _CLOCK, re.ASCII)
    for date in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
        r"(?P<day>\d\d?)(?P<either>[-/])(?P<month>\d\d?)[-/](?P<year>\d{4})",
        r"(?:[a-z]{3}, )?(?P<day>\d\d?)[-/ ](?P<month>[a-z]{3})[a-z]*[-/ ](?P<year>\d{4})",
        r"(?P<month>[a-z]{3})[a-z]* +(?P<day>\d\d?),? (?P<year>\d{4})",
    )
)
_UNSET = re.compile(r"0+(?:\.0+)?|(?:0000.00.00|0001.01.01|1969.12.31|1970.01.01).*")
_ADVICE = "say how it is written with --time-format, such as '%d/%m/%Y %H:%M:%S'"


def is_unset(text: str) -> bool:
    """Tools print a time that the exporter did not send as zero, in one spelling or another."""
    return _UNSET.fullmatch(text) is not None


def parse_moment(text: str, time_format: str | None) -> datetime:
    """The result has no zone if the text has none."""
    try:
        if time_format:
            return datetime.strptime(text, time_format)
        if len(text) <= _LONGEST and (moment := _recognise(text)):
            return moment
    except (ValueError, re.error) as error:
        cause = f"--time-format is {time_format!r}" if time_format else error
        raise BadLine(f"{quoted(text)} is not a time: {cause}") from None
    raise BadLine(f"{quoted(text)} is not a date and time; {_ADVICE}")


def _recognise(original: str) -> datetime | None:
    text = original.lower()
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{}t{}:{}:{}{}".format(*compact.groups(""))
    elif _EPOCH.fullmatch(text):
        return _from_epoch(original)
    elif grouped := _GROUPED_EPOCH.fullmatch(text):
        return _from_epoch(text.replace(grouped[1], ""))
    for pattern in _DATES:
        if match := pattern.fullmatch(text):
            return _from_parts(match.groupdict(), original)
    return None


def _from_epoch(text: str) -> datetime:
    if re.fullmatch(r"[0-9](?:[.,][0-9]{1,5})?E\+[0-9]+", text):
        raise BadLine(f"{quoted(text)} is a time that a spreadsheet has rounded")
    number = Decimal(text.replace(",", "."))
    for per_second in (1, 10**3, 10**6, 10**9):
        if FIRST_TIME <= int(number) // per_second <= LAST_TIME:
            seconds, milliseconds = divmod(int(number.scaleb(3, _EXACT)) // per_second, 1000)
            return datetime.fromtimestamp(seconds, UTC).replace(microsecond=milliseconds * 1000)
    raise BadLine(f"{quoted(text)} is not a Unix time between 1980 and 2106, in s, ms, us or ns")


def _from_parts(parts: dict[str, str], text: str) -> datetime:
    day = int(parts["day"])
    if parts["month"].isalpha() and parts["month"] not in _MONTHS:
        raise ValueError("the month has no English name")
    month = _MONTHS.index(parts["month"]) + 1 if parts["month"].isalpha() else int(parts["month"])
    if "either" in parts and day != month:
        if max(day, month) <= 12:
            raise BadLayout(f"{quoted(text)} may have the day or the month first; {_ADVICE}")
        day, month = max(day, month), min(day, month)
    hour, minute, second = (int(parts[unit] or 0) for unit in ("hour", "minute", "second"))
    if parts["half"] and 1 <= hour <= 12:
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    zone = UTC if parts["utc"] else None
    if parts["sign"]:
        offset = timedelta(hours=int(parts["hours"]), minutes=int(parts["minutes"] or 0))
        zone = timezone(-offset if parts["sign"] == "-" else offset)
    leap = second == 60
    microsecond = int((parts["fraction"] or "")[:6].ljust(6, "0"))
    return datetime(int(parts["year"]), month, day, hour, minute, second - leap, microsecond, zone)
