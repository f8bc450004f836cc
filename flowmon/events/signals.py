"""What the rules hand on when a key passes a limit."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from flowmon.events.history import Rates

Rule = Literal["step", "burst", "ramp", "threshold"]


class Signal(NamedTuple):
    """One key that passed its limit in one measure."""

    row: int
    measure: int
    edge: float  # the far end of its usual range
    limit: float  # the rate that it had to pass


@dataclass(frozen=True)
class Alarm:
    """One rule's signals in one direction, and the state of all keys, in arrays of (keys, measures)."""

    rule: Rule
    sign: int  # 1 for a rise, -1 for a fall
    signals: list[Signal]
    start: int
    periods: int  # that it has lasted
    usual: Rates
    now: Rates
    high: Rates  # the usual range
    low: Rates
