"""An open event: the keys that it holds, whether a new alarm belongs to it, and when it is over."""

from dataclasses import dataclass

from flowmon.events import wording
from flowmon.events.causes import NAMED_IN_VIEW, Cause, MovedKey
from flowmon.events.event import LASTING_PERIODS, SETTLE_SECONDS, Event, EventKey, Kind, rounded
from flowmon.events.history import History, Rates
from flowmon.events.observation import MEASURES, TOTAL
from flowmon.events.signals import Alarm

_FADED_SHARE = 0.1  # of its peak change: with less than this left, a key counts as back


@dataclass
class Incident:
    id: str
    kind: Kind
    reason: str
    start: int
    detected: int
    seconds: int
    keys: list[MovedKey]  # the leading key first
    alike: bool  # all keys moved by about the same factor
    fixed: bool  # raised by the operator's threshold, so it never becomes normal
    unusual_until: int
    normal_periods: int = 0

    def event(self, router: str, end: int | None = None, *, settled: bool = False) -> Event:
        summary = wording.summary(self.kind, self.keys, alike=self.alike) + wording.SETTLED * settled
        keys = tuple(
            EventKey(
                key.view, key.key, key.name, MEASURES[key.measure], rounded(key.usual), rounded(key.peak)
            )
            for key in self.keys
        )
        times = self.start, self.detected, end
        return Event(self.id, router, self.kind, summary, self.reason, *times, settled, self.seconds, keys)

    @property
    def is_over(self) -> bool:
        return self.normal_periods >= LASTING_PERIODS

    def has_settled(self, now: int) -> bool:
        return not self.normal_periods and now - self.start >= SETTLE_SECONDS and now > self.detected

    def follow(self, history: History, seen: Rates, end: int) -> None:
        """Takes in a period. The event lasts while a key that moved with the lead, in its view, is off."""
        lead, unusual = self.keys[0], False
        for key in self.keys:
            row = history.rows.get(key.identity)
            if row is None:
                continue
            rate = float(history.recent[-1, row, key.measure])
            faded = not self.fixed and key.sign * (rate - key.usual) < _FADED_SHARE * key.change
            if key.sign * (rate - key.release) > 0 and not faded:
                unusual |= key is lead or (
                    key.passed_limit and key.view == lead.view and self.kind != "shift"
                )
        if unusual:
            self.unusual_until, self.normal_periods = end, 0
            self.note_peaks(history, seen)
        else:
            self.normal_periods += 1

    def note_peaks(self, history: History, seen: Rates) -> None:
        for key in self.keys:
            if (row := history.rows.get(key.identity)) is not None:
                key.peak = (max if key.sign > 0 else min)(key.peak, float(seen[row, key.measure]))

    def holds(self, key: tuple[str, str], sign: int) -> bool:
        return any(held.identity == key and held.sign == sign for held in self.keys)

    def explains(self, cause: Cause, alarm: Alarm) -> bool:
        """Whether the alarm's change is more of this incident."""
        lead, own = cause.keys[0], self.keys[0]
        if self.holds(lead.identity, lead.sign):
            return True
        onset = LASTING_PERIODS * self.seconds
        began_as_ramp = self.detected - self.start > onset
        # A ramp that goes on is found again in each quarter, and other keys may stand out then, or none.
        if alarm.rule == "ramp" and began_as_ramp and (alarm.start < self.detected or lead.identity == TOTAL):
            return True
        if abs(alarm.start - self.start) < onset:
            return lead.sign == own.sign or lead.view == own.view or "shift" in (self.kind, cause.kind)
        # A flood that changes its sources or its service: new keys, but the same victim and no more traffic.
        return lead.sign == own.sign == 1 and lead.view != own.view and not cause.moves_total

    def absorb(self, cause: Cause) -> None:
        """Takes over the keys that say something new. A fall or rise may so turn out to be a shift."""
        found = {key.identity for key in cause.keys}
        becomes_shift = (
            cause.kind == "shift" != self.kind and not self.fixed and self.keys[0].identity in found
        )
        for key in cause.keys:
            is_clear = becomes_shift or key.passed_limit or key.change > max(key.usual, key.peak) / 2
            is_new = key.identity != TOTAL and all(held.identity != key.identity for held in self.keys)
            in_view = sum((held.view, held.sign) == (key.view, key.sign) for held in self.keys)
            if is_clear and is_new and in_view < NAMED_IN_VIEW:
                self.keys.append(key)
        if becomes_shift:
            self.kind = "shift"
            self.keys.sort(key=lambda key: key.identity != cause.keys[0].identity)
