"""The grammar of selectors: `ROUTERS@TIME` or `ROUTERS@FROM..TO`."""

import re
from dataclasses import dataclass
from typing import Literal

from flowmon.api.names import BadName, check_name
from flowmon.collector.refusals import Cause, Refusal
from flowmon.config.durations import DurationError, parse_duration
from flowmon.times import LAST_TIME, BadTime, parse_time

# An unescaped "+" in a URL arrives as a space.
_RELATIVE = re.compile(r"(latest|now)(?: ?([-+ ]) ?(.+))?", re.IGNORECASE | re.ASCII)
_GRAMMAR = "A selector is ROUTERS@TIME or ROUTERS@FROM..TO, such as edge1@latest or edge1,edge2@now-1h..now"


@dataclass(frozen=True, slots=True)
class Moment:
    anchor: Literal["epoch", "latest", "now"]
    offset: float

    def resolve(self, now: float, latest: int) -> int:
        base = {"epoch": 0, "latest": latest, "now": now}[self.anchor]
        return int(min(max(base + self.offset, 0), LAST_TIME))


@dataclass(frozen=True, slots=True)
class When:
    start: Moment
    end: Moment | None = None  # None: the period that contains `start`

    @property
    def uses_latest(self) -> bool:
        return any(moment and moment.anchor == "latest" for moment in (self.start, self.end))


@dataclass(frozen=True, slots=True)
class Selector:
    names: tuple[str, ...]  # of routers and groups
    when: When


def parse_selector(text: str) -> Selector:
    names, at, when = text.partition("@")
    if not at:
        raise _bad(f"{text[:200]!r} has no @")
    return Selector(parse_names(names), parse_when(when))


def parse_names(text: str) -> tuple[str, ...]:
    try:
        return tuple(dict.fromkeys(check_name(name.strip()) for name in text.split(",")))
    except BadName as error:
        raise _bad(str(error)) from None


def parse_when(text: str) -> When:
    start, dots, end = text.partition("..")
    return When(parse_moment(start), parse_moment(end) if dots else None)


def parse_moment(text: str) -> Moment:
    text = text.strip()
    try:
        if not (relative := _RELATIVE.fullmatch(text)):
            return Moment("epoch", parse_time(text))
        anchor, sign, length = relative.groups()
        offset = parse_duration(length) if length else 0
    except BadTime as error:
        raise _bad(f"{error}; or `latest` or `now`, with an optional offset such as -1d") from None
    except DurationError as error:
        raise _bad(f"in {text[:80]!r}: {str(error)[:200]}") from None
    return Moment("now" if anchor.lower() == "now" else "latest", -offset if sign == "-" else offset)


def _bad(fault: str) -> Refusal:
    return Refusal(Cause.BAD_SELECTOR, f"{fault}. {_GRAMMAR}")
