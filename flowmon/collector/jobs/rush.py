"""The rush after a period's end, when many routers upload at once. Drift and roll-ups wait for it to pass."""

import math

WAITING_UPLOADS = 50  # fewer are soon stored, whatever else is going on
QUIET_SECONDS = 1.0
LONGEST_SECONDS = 15.0  # the time in which events are due; a collector that is always behind still has drift
APART_SECONDS = 2 * LONGEST_SECONDS  # from the start of one rush to that of the next


class Rush:
    """Times are on the monotonic clock."""

    def __init__(self) -> None:
        self._began = self._last_sign = -math.inf

    def note_upload(self, waiting: int, now: float) -> None:
        if waiting >= WAITING_UPLOADS:
            if now - self._last_sign > QUIET_SECONDS and now - self._began >= APART_SECONDS:
                self._began = now
            self._last_sign = now

    def note_judging(self, since: float, now: float) -> None:
        """A rush lasts until its periods are judged. Judging alone, as of history, begins none."""
        if self.is_on(since):
            self._last_sign = now

    def is_on(self, now: float) -> bool:
        return now - self._last_sign <= QUIET_SECONDS and now - self._began <= LONGEST_SECONDS
