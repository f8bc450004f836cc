"""From an alarm to its cause: which keys carry the change, which of them leads, and of what kind it is."""

from dataclasses import dataclass, replace

import numpy as np

from flowmon.events.event import Kind
from flowmon.events.history import History, Rates
from flowmon.events.observation import BYTES, RECORDS, Key
from flowmon.events.settings import Settings
from flowmon.events.signals import Alarm, Mask, Signal, is_whole

NAMED_IN_VIEW = 3  # keys, in each direction
# Shares of the change that a key must carry to be named, to lead, and to excuse it if the key is ignored.
NAMED_SHARE, LEADING_SHARE, IGNORED_SHARE = 0.25, 0.6, 0.7
NEARLY_ALL = 0.85
_MEASURE_WEIGHTS = 3, 1.5, 1  # people think in bytes first, and in records last
STANDS_OUT = 1.5  # times, against what the key would have had by moving with all others


@dataclass
class MovedKey:
    view: str
    key: str
    measure: int
    sign: int
    usual: float
    peak: float
    release: float  # past this rate, on the way back, the key is normal again
    passed_limit: bool = False  # its own, unlike a key that only explains
    name: str | None = None

    @property
    def identity(self) -> Key:
        return self.view, self.key

    @property
    def change(self) -> float:
        return abs(self.peak - self.usual)


@dataclass(frozen=True)
class Cause:
    kind: Kind
    keys: list[MovedKey]  # the leading key first
    signal: Signal  # the one that is given as the reason
    alike: bool  # all keys moved by about the same factor
    moves_total: bool


def measures_rescaled(alarm: Alarm) -> set[int]:
    """The measures whose signals a new sampling rate could explain.

    Either all keys moved alike, or most of the signalled ones moved in records or in bytes, but not in both.
    """
    steady = (alarm.now < STANDS_OUT * alarm.usual) & (alarm.usual < STANDS_OUT * alarm.now)
    found = set()
    for measure in {signal.measure for signal in alarm.signals}:
        rows = [signal.row for signal in alarm.signals if signal.measure == measure]
        in_one_alone = steady[rows, BYTES if measure == RECORDS else RECORDS].mean() > 0.5
        if in_one_alone or _common_factor(alarm, measure) is not None:
            found.add(measure)
    return found


def find_cause(history: History, alarm: Alarm, settings: Settings) -> Cause | None:
    """None if the change is that of keys which the operator ignores, or too slight to speak of."""
    change = _Change(history, alarm)
    moved, fixed = change.moved(), alarm.rule == "threshold"
    if settings.ignore and not fixed:
        ignored = np.array([settings.ignores(*key) for key in history.keys])
        by_view = np.bincount(history.view_numbers, change.sizes * (moved & ignored))
        if by_view.max() >= IGNORED_SHARE * change.size:
            # Their traffic shows in all other views too, so only their own can show another incident.
            beside = (history.view_numbers == by_view.argmax()) & ~ignored
            if not (signals := [signal for signal in alarm.signals if beside[signal.row]]):
                return None
            change = _Change(history, replace(alarm, signals=signals))
            moved = change.moved() & (change.sizes < STANDS_OUT * change.size)
        moved &= ~ignored

    factor = None if fixed else _common_factor(alarm, change.measure)
    if factor is not None:
        moved &= change.stands_out(factor)
        # Keys on the edge of their limits were only carried over it by a small change in all traffic.
        if not moved.any() and not change.signalled[0] and 1 / STANDS_OUT < factor < STANDS_OUT:
            return None
    rows = _largest_by_view(history, moved, change.sizes)
    lead = change.signal.row if fixed else change.lead(rows)
    rows = [lead, *(row for row in rows if row != lead)]
    keys = [change.moved_key(row, alarm.sign) for row in rows]

    kind: Kind = "rise" if alarm.sign > 0 else "fall"
    if not fixed and (opposite := [change.moved_key(row, -alarm.sign) for row in change.counterparts(rows)]):
        # What lost the traffic leads.
        kind, keys = (
            "shift",
            sorted([*keys, *opposite], key=lambda key: (key.view != opposite[0].view, key.sign)),
        )
    elif change.is_scan(lead):
        kind = "scan"
    alike = factor is not None and rows == [0] and len(history.keys) > 1
    return Cause(kind, keys, change.signal_of(lead), alike, change.moves_total())


class _Change:
    """An alarm in the measure of its strongest signal. Arrays have the shape (keys,)."""

    def __init__(self, history: History, alarm: Alarm) -> None:
        self._history, self._alarm = history, alarm
        self.signal = _strongest(alarm)
        self.measure = measure = self.signal.measure
        self._usual, self._now = alarm.usual[:, measure], alarm.now[:, measure]
        self.sizes = alarm.sign * (self._now - self._usual)
        self.size = max(float(self.sizes[self.signal.row]), 0)
        self._signals = {signal.row: signal for signal in alarm.signals if signal.measure == measure}
        self.signalled = np.isin(np.arange(len(self.sizes)), list(self._signals))

    def signal_of(self, row: int) -> Signal:
        return self._signals.get(row, self.signal)

    def moved(self) -> Mask:
        """The keys that passed their limit, or carry a good share of the change."""
        carries = (self.sizes > NAMED_SHARE * self.size) & self._is_outside(self._alarm.sign, self.size)
        moved: Mask = self.signalled | carries
        moved[0] = False
        return moved

    def moves_total(self) -> bool:
        return bool(self._alarm.sign * (self._now[0] - self._edge(self._alarm.sign)[0]) > self.size / 2)

    def stands_out(self, factor: float) -> Mask:
        """The keys that went well beyond the rates that they would have had by moving with all others."""
        alike, now, sign = factor * self._usual, self._now, self._alarm.sign
        share = sign * (now - alike) / max(float(self.sizes[0]), 1e-9)  # of the total's change
        apart = now > STANDS_OUT * alike if sign > 0 else STANDS_OUT * now < alike
        vanished = self.signalled & (now < alike / 4)
        stands_out: Mask = (apart & (share >= NAMED_SHARE)) | (vanished & (share >= NAMED_SHARE / 4))
        return stands_out

    def lead(self, rows: list[int]) -> int:
        """The most specific key that carries the change and is itself much changed by it. Else the total."""
        views, whole = self._history.view_numbers, is_whole(self._usual, self._now)
        of_view = np.bincount(views[rows], self.sizes[rows])
        carrying = [
            row for row in rows if of_view[views[row]] >= LEADING_SHARE * self.size and not whole[row]
        ]
        signalled = [row for row in carrying or rows if self.signalled[row]]
        much_changed = [
            row for row in carrying if self.sizes[row] > max(self._usual[row], self._now[row]) / 2
        ]
        # A network that has two thirds of a lost peer's traffic must not take the lead from the peer.
        most = max((of_view[views[row]] for row in much_changed), default=0)
        much_changed = [row for row in much_changed if of_view[views[row]] >= NEARLY_ALL * most]
        return (much_changed or signalled or carrying or [0])[0]

    def counterparts(self, rows: list[int]) -> list[int]:
        """In each view, the keys that gained about what `rows` lost, or lost what they gained."""
        views, found = self._history.view_numbers, []
        for number in dict.fromkeys(views[rows].tolist()):
            size = float(sum(self.sizes[row] for row in rows if views[row] == number))
            if size > LEADING_SHARE * self.sizes[rows[0]]:
                opposite = self._is_outside(-self._alarm.sign, size) & (-self.sizes >= NAMED_SHARE * size)
                others = _largest_by_view(self._history, opposite & (views == number), -self.sizes)
                if size / STANDS_OUT < -self.sizes[others].sum() < size * STANDS_OUT:
                    found += others
        return found

    def is_scan(self, lead: int) -> bool:
        """One source's many records with few bytes. Had they one destination, that would lead."""
        alarm = self._alarm
        if alarm.sign < 0 or self._history.keys[lead][0] != "src" or self.measure == BYTES:
            return False
        shares = (alarm.now[lead] - alarm.usual[lead]) / np.maximum(alarm.usual[0], 1e-9)
        return bool(shares[RECORDS] > 4 * shares[BYTES] and shares[RECORDS] >= shares[self.measure] / 2)

    def moved_key(self, row: int, sign: int) -> MovedKey:
        usual, now, signal = float(self._usual[row]), float(self._now[row]), self.signal_of(row)
        # It is normal again once it is back within half of what it took to raise the event.
        edge = float(self._edge(sign)[row])
        release = edge + sign * min(abs(signal.limit - signal.edge), abs(now - edge)) / 2
        if self._alarm.rule == "threshold":
            release = signal.limit
        return MovedKey(
            *self._history.keys[row], self.measure, sign, usual, now, release, row in self._signals
        )

    def _edge(self, sign: int) -> Rates:
        return (self._alarm.high if sign > 0 else self._alarm.low)[:, self.measure]

    def _is_outside(self, sign: int, size: float) -> Mask:
        """The keys that are out of their usual range, by more than a sliver of a change of this size."""
        outside: Mask = sign * (self._now - self._edge(sign)) > NAMED_SHARE / 2 * size
        return outside


def _strongest(alarm: Alarm) -> Signal:
    """The signal with the largest share of its measure."""

    def strength(signal: Signal) -> float:
        usual, now = alarm.usual[:, signal.measure], alarm.now[:, signal.measure]
        share = abs(now[signal.row] - usual[signal.row]) / max(usual[0], now[0], 1e-9)
        return float(share) * _MEASURE_WEIGHTS[signal.measure]

    return max(alarm.signals, key=strength)


def _common_factor(alarm: Alarm, measure: int) -> float | None:
    """The factor by which the typical key moved, if that makes up most of a clear change in the total."""
    usual, now = alarm.usual[:, measure], alarm.now[:, measure]
    of_total = max(float(now[0]), 1e-9) / max(float(usual[0]), 1e-9)
    peers = (usual > 0.01 * usual[0]) & ~is_whole(usual, now)
    typical = max(float(np.median(now[peers] / usual[peers])), 1e-9) if peers.any() else of_total
    of_total_log, typical_log = alarm.sign * np.log([of_total, typical])
    return typical if of_total_log > 0.1 and typical_log > of_total_log / 2 else None


def _largest_by_view(history: History, chosen: Mask, change: Rates) -> list[int]:
    """The chosen rows with the largest changes in each view, the most specific view first."""
    rows = sorted(np.flatnonzero(chosen).tolist(), key=lambda row: (history.view_numbers[row], -change[row]))
    views = [history.view_numbers[row] for row in rows]
    return [row for place, row in enumerate(rows) if place - views.index(views[place]) < NAMED_IN_VIEW]
