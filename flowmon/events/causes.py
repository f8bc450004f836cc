"""From an alarm to its cause: which keys carry the change, which of them leads, and of what kind it is."""

from dataclasses import dataclass

import numpy as np

from flowmon.events.event import Kind
from flowmon.events.history import VIEW_NUMBERS, History, Rates
from flowmon.events.observation import BYTES, RECORDS, Key
from flowmon.events.settings import Settings
from flowmon.events.signals import Alarm, Mask, Signal, is_whole

NAMED_IN_VIEW = 3  # keys, in each direction
# Shares of the change that a key must carry to be named, to lead, and to excuse it if the key is ignored.
NAMED_SHARE, LEADING_SHARE, IGNORED_SHARE = 0.25, 0.6, 0.7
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


def measures_moved_alike(history: History, alarm: Alarm) -> set[int]:
    return {signal.measure for signal in alarm.signals if _common_factor(alarm, signal.measure) is not None}


def find_cause(history: History, alarm: Alarm, settings: Settings) -> Cause | None:
    """None if the change is that of a key which the operator ignores."""
    signal = _strongest(alarm)
    measure = signal.measure
    # These have the shape (keys,).
    usual, now = alarm.usual[:, measure], alarm.now[:, measure]
    change = alarm.sign * (now - usual)
    size = max(float(change[signal.row]), 0)
    signalled = np.zeros(len(usual), np.bool_)
    signalled[[each.row for each in alarm.signals if each.measure == measure]] = True
    moved = signalled | (_is_outside(alarm, measure, alarm.sign) & (change >= NAMED_SHARE * size))
    moved[0] = False

    fixed = alarm.rule == "threshold"
    if settings.ignore and not fixed:
        ignored = moved & np.array([settings.ignores(*key) for key in history.keys])
        if np.bincount(history.view_numbers, change * ignored).max() >= IGNORED_SHARE * size:
            return None
        moved &= ~ignored
    factor = None if fixed else _common_factor(alarm, measure)
    if factor is not None:
        moved &= _stands_out(factor * usual, now, alarm.sign, float(change[0]), signalled)
        # Keys on the edge of their limits were only carried over it by a small change in all traffic.
        if not moved.any() and not signalled[0] and 1 / STANDS_OUT < factor < STANDS_OUT:
            return None

    rows = _largest_by_view(history, moved, change)
    lead = signal.row if fixed else _lead(history, alarm, measure, rows, size, signalled)
    signal = next((each for each in alarm.signals if (each.row, each.measure) == (lead, measure)), signal)
    rows = [lead, *(row for row in rows if row != lead)]
    keys = [_moved_key(history, alarm, signal, row, alarm.sign) for row in rows]
    kind: Kind = "rise" if alarm.sign > 0 else "fall"
    if not fixed and (others := _counterparts(history, alarm, measure, rows)):
        kind, opposite = "shift", [_moved_key(history, alarm, signal, row, -alarm.sign) for row in others]
        # What lost the traffic leads.
        keys = sorted([*keys, *opposite], key=lambda key: (key.view != opposite[0].view, key.sign))
    elif alarm.sign > 0 and _is_scan(history, alarm, lead, measure):
        kind = "scan"
    return Cause(
        kind, keys, signal, factor is not None and len(rows) == 1 and lead == 0, change[0] > size / 2
    )


def _strongest(alarm: Alarm) -> Signal:
    """The signal with the largest share of its measure. Bytes count double, as people think in them."""

    def strength(signal: Signal) -> float:
        usual, now = alarm.usual[:, signal.measure], alarm.now[:, signal.measure]
        share = abs(now[signal.row] - usual[signal.row]) / max(usual[0], now[0], 1e-9)
        return float(share) * (2 if signal.measure == BYTES else 1)

    return max(alarm.signals, key=strength)


def _is_outside(alarm: Alarm, measure: int, sign: int) -> Mask:
    now = alarm.now[:, measure]
    return now > alarm.high[:, measure] if sign > 0 else now < alarm.low[:, measure]


def _common_factor(alarm: Alarm, measure: int) -> float | None:
    """The factor by which the typical key moved, if that makes up most of a clear change in the total."""
    usual, now = alarm.usual[:, measure], alarm.now[:, measure]
    of_total = max(float(now[0]), 1e-9) / max(float(usual[0]), 1e-9)
    peers = (usual > 0.01 * usual[0]) & ~is_whole(usual, now)
    typical = max(float(np.median(now[peers] / usual[peers])), 1e-9) if peers.any() else of_total
    of_total_log, typical_log = alarm.sign * np.log([of_total, typical])
    return typical if of_total_log > 0.1 and typical_log > of_total_log / 2 else None


def _stands_out(alike: Rates, now: Rates, sign: int, total_change: float, signalled: Mask) -> Mask:
    """Which keys went well beyond the rates that they would have had by moving with all others."""
    beyond = sign * (now - alike)
    apart = now > STANDS_OUT * alike if sign > 0 else STANDS_OUT * now < alike
    vanished = signalled & (now < alike / 4) & (beyond >= NAMED_SHARE / 4 * total_change)
    stands_out: Mask = vanished | apart & (beyond >= NAMED_SHARE * total_change)
    return stands_out


def _largest_by_view(history: History, chosen: Mask, change: Rates) -> list[int]:
    """The chosen rows with the largest changes in each view, the most specific view first."""
    rows = sorted(np.flatnonzero(chosen).tolist(), key=lambda row: (history.view_numbers[row], -change[row]))
    views = [history.view_numbers[row] for row in rows]
    return [row for place, row in enumerate(rows) if place - views.index(views[place]) < NAMED_IN_VIEW]


def _lead(history: History, alarm: Alarm, measure: int, rows: list[int], size: float, signalled: Mask) -> int:
    """The most specific key that carries the change and is itself much changed by it. Else the total."""
    usual, now = alarm.usual[:, measure], alarm.now[:, measure]
    change, whole = np.abs(now - usual), is_whole(usual, now)
    of_view = (
        np.bincount(history.view_numbers[rows], change[rows], len(VIEW_NUMBERS)) if rows else np.zeros(0)
    )
    carrying = [row for row in rows if of_view[history.view_numbers[row]] >= LEADING_SHARE * size]
    carrying = [row for row in carrying if not whole[row]] or [row for row in rows if signalled[row]]
    much_changed = [row for row in carrying if change[row] > max(usual[row], now[row]) / 2]
    return (much_changed or [row for row in carrying if signalled[row]] or carrying or [0])[0]


def _counterparts(history: History, alarm: Alarm, measure: int, rows: list[int]) -> list[int]:
    """In each view, the keys that gained about what `rows` lost, or lost what they gained."""
    change = alarm.sign * (alarm.now[:, measure] - alarm.usual[:, measure])
    outside = _is_outside(alarm, measure, -alarm.sign)
    found = []
    for number in dict.fromkeys(history.view_numbers[rows].tolist()):
        size = sum(change[row] for row in rows if history.view_numbers[row] == number)
        candidates = outside & (history.view_numbers == number) & (-change >= NAMED_SHARE * size)
        others = _largest_by_view(history, candidates, -change)
        if (
            size >= LEADING_SHARE * change[rows[0]]
            and 2 / 3 < -change[others].sum() / max(size, 1e-9) < 3 / 2
        ):
            found += others
    return found


def _is_scan(history: History, alarm: Alarm, lead: int, measure: int) -> bool:
    """One source's many records with few bytes. Had they one destination, that would lead."""
    if history.keys[lead][0] != "src" or measure == BYTES:
        return False
    shares = (alarm.now[lead] - alarm.usual[lead]) / np.maximum(alarm.usual[0], 1e-9)
    return bool(shares[RECORDS] > 4 * shares[BYTES] and shares[RECORDS] >= shares[measure] / 2)


def _moved_key(history: History, alarm: Alarm, signal: Signal, row: int, sign: int) -> MovedKey:
    measure = signal.measure
    usual, now = float(alarm.usual[row, measure]), float(alarm.now[row, measure])
    own = next((each for each in alarm.signals if (each.row, each.measure) == (row, measure)), signal)
    # It is normal again once it is back within half of what it took to raise the event.
    edge = float((alarm.high if sign > 0 else alarm.low)[row, measure])
    release = edge + sign * min(abs(own.limit - own.edge), abs(now - edge)) / 2
    return MovedKey(
        *history.keys[row], measure, sign, usual, now, own.limit if alarm.rule == "threshold" else release
    )
