"""Times as people type them, such as `19:30` or `2025-06-01 19:30`. The collector is sent RFC 3339."""

import re
import time
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from flowmon.errors import FlowmonError
from flowmon.times import BadTime, format_time, parse_time

TimezoneOption = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="ZONE",
        help="Of the times that you type and see, such as Europe/Berlin or UTC. Default: this machine's.",
    ),
]

_DAY = r"(?P<day>today|yesterday|\d{4}[-/]\d\d?[-/]\d\d?)"
_CLOCK = r"(?P<hour>\d\d?)(?=:| ?[ap]m)(?::(?P<minute>\d\d)(?::(?P<second>\d\d))?)? ?(?P<half>[ap]m)?"
_TYPED = re.compile(rf"{_DAY}?(?:(?(day)[T ]){_CLOCK})? ?(?P<utc>Z|UTC)?", re.ASCII | re.IGNORECASE)


def parse_zone(name: str | None) -> tzinfo | None:
    """None stands for this machine's zone, as it does in `datetime`."""
    if name is None:
        return None
    try:
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise FlowmonError(f"--timezone takes a zone's name, such as Europe/Berlin, not {name!r}") from None


def exact_selector(selector: str, zone: tzinfo | None, now: float | None = None) -> str:
    """The selector with its typed times in RFC 3339. In `23:30..00:30`, TO is the first 00:30 after FROM."""
    routers, at, when = selector.partition("@")
    first, dots, last = when.partition("..")
    start = exact_time(first, zone, now)
    try:
        after = parse_time(start)
    except BadTime:  # `latest-1h`, or a mistake that the collector will explain
        after = None
    return routers + at + start + dots + exact_time(last, zone, now, after)


def exact_time(text: str, zone: tzinfo | None, now: float | None = None, after: int | None = None) -> str:
    """A typed time in RFC 3339; any other text as it is.

    A time of day alone is the last one that has passed or, given `after`, the first one after that.
    """
    typed = _TYPED.fullmatch(" ".join(text.split()))
    if not typed or not (typed["day"] or typed["hour"]):
        return text
    zone, now = UTC if typed["utc"] else zone, time.time() if now is None else now
    try:
        wall = _wall_clock(typed, zone, now, after)
        earlier, later = (wall.replace(fold=fold).timestamp() for fold in (0, 1))
    except (ValueError, OverflowError) as error:
        raise BadTime(f"{text!r} is not a time: {error}") from None
    if earlier > later:
        raise BadTime(f"there was no {wall:%Y-%m-%d %H:%M}: the clocks went forward over it")
    if earlier < later:
        raise BadTime(
            f"{wall:%Y-%m-%d %H:%M} came twice, since the clocks went back: "
            f"write {format_time(earlier)} or {format_time(later)}"
        )
    return format_time(earlier)


def _wall_clock(typed: re.Match[str], zone: tzinfo | None, now: float, after: int | None) -> datetime:
    hour, minute, second = (int(typed[name] or 0) for name in ("hour", "minute", "second"))
    if typed["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("with am or pm, the hour must be in 1..12")
        hour = hour % 12 + 12 * (typed["half"].lower() == "pm")

    def on(day: date) -> datetime:
        midnight_after = (hour, minute, second) == (24, 0, 0)
        wall = datetime(day.year, day.month, day.day, 0 if midnight_after else hour, minute, second, 0, zone)
        return wall + timedelta(days=midnight_after)

    today = datetime.fromtimestamp(now, zone).date()
    match (typed["day"] or "").lower():
        case "today":
            return on(today)
        case "yesterday":
            return on(today - timedelta(days=1))
        case "" if after is None:
            return on(today - timedelta(days=on(today).timestamp() > now))
        case "" if after is not None:
            first = datetime.fromtimestamp(after, zone).date()
            return on(first + timedelta(days=on(first).timestamp() <= after))
        case written:
            return on(date(*map(int, re.split("[-/]", written))))


def local_time(text: str, zone: tzinfo | None) -> str:
    """A time from the collector, for people: `2025-06-01 21:30:00 CEST`."""
    return f"{datetime.fromtimestamp(parse_time(text), UTC).astimezone(zone):%Y-%m-%d %H:%M:%S %Z}"
