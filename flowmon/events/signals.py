"""What the rules are given, and what they hand on when a key passes a limit."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmon.events.history import Rates

Rule = Literal["step", "burst", "ramp", "threshold"]
Mask = NDArray[np.bool_]

_WHOLE_SHARE = 0.95


class Limits(NamedTuple):
    sensitivity: float
    floors: Rates  # the least change that counts, for each measure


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


def signals_where(passed: Mask, edge: Rates, limit: Rates) -> list[Signal]:
    return [
        Signal(row, measure, float(edge[row, measure]), float(limit[row, measure]))
        for row, measure in np.argwhere(passed).tolist()
    ]


def is_whole(before: Rates, after: Rates) -> Mask:
    """Which keys have nearly all of the total at both times. They say no more than the total does."""
    whole: Mask = (before >= _WHOLE_SHARE * before[0]) & (after >= _WHOLE_SHARE * after[0])
    return whole
