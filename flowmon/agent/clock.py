"""The time on two clocks, to tell its passing from somebody setting it."""

import time
from typing import NamedTuple

# If the wall clock moves this many seconds more or less than the monotonic clock, somebody has set it.
CLOCK_STEP = 1.0


class Moment(NamedTuple):
    """One instant on both clocks. Comparing two of them shows whether the wall clock was set."""

    wall: float  # Unix seconds
    monotonic: float  # seconds on a clock that is never set

    @classmethod
    def now(cls) -> "Moment":
        # A pause between the two readings would look like a step of the clock, so read again after one.
        while True:
            monotonic, wall = time.monotonic(), time.time()
            if time.monotonic() - monotonic < CLOCK_STEP / 100:
                return cls(wall, monotonic)
