"""What the detector reports."""

import hashlib
from dataclasses import asdict, dataclass
from typing import Any, Literal

from flowmon.times import HOUR, format_time

Kind = Literal["rise", "fall", "shift", "scan", "disagreement", "silence"]

LASTING_PERIODS = 3  # in a row, to raise an event and to end one
LEARNING_PERIODS = 20  # before anything is judged against the past
SETTLE_SECONDS = 6 * HOUR  # a change that lasts this long is the new normal


@dataclass(frozen=True, slots=True)
class EventKey:
    """A key that the event moved. `usual` and `peak` are a second's worth of the measure."""

    view: str
    key: str
    name: str | None
    measure: str
    usual: float
    peak: float  # the furthest from `usual`, so the lowest for a fall


@dataclass(frozen=True, slots=True)
class Event:
    """One incident. While it is open its kind, summary and keys may change, but never its id."""

    id: str
    router: str
    kind: Kind
    summary: str
    reason: str
    start: int
    detected: int  # the end of the period that raised it
    end: int | None
    settled: bool
    seconds: int  # the length of a period
    keys: tuple[EventKey, ...] = ()  # the leading key first

    def as_dict(self) -> dict[str, Any]:
        """The JSON form."""
        return asdict(self) | {
            "start": format_time(self.start),
            "detected": format_time(self.detected),
            "end": None if self.end is None else format_time(self.end),
            "keys": [asdict(key) for key in self.keys],
        }


def event_id(*identity: object) -> str:
    """The same for the same incident, whichever process finds it."""
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:16]


def rounded(rate: float) -> float:
    """Six digits: the detector keeps rates in single precision."""
    return float(f"{rate:.6g}")
