"""An event in plain words: what happened, and why it was raised."""

from collections.abc import Sequence

from flowmon.events.causes import MovedKey
from flowmon.events.event import Kind
from flowmon.events.observation import BYTES, MEASURES, TOTAL, Key
from flowmon.events.signals import Alarm, Signal
from flowmon.units import format_rate

SETTLED = ". After six hours this is the new normal"

_GONE_SHARE = 0.02  # of the usual rate
_DIRECTIONS = {
    "dst": "to",
    "src": "from",
    "dst_net": "to",
    "src_net": "from",
    "src_as": "from",
    "dst_as": "to",
    "in_if": "in through",
    "out_if": "out through",
    "service": "on",
}
# For each part of the sentence, the views that can fill it, the most specific first.
_SOURCE, _TARGET = ("src", "src_net", "src_as"), ("dst", "dst_net", "dst_as")
_PARTS = (("service",), _SOURCE, _TARGET, ("in_if",), ("out_if",))


def summary(kind: Kind, keys: Sequence[MovedKey], *, alike: bool) -> str:
    lead = keys[0]
    usual, peak = rate(lead.usual, lead.measure), rate(lead.peak, lead.measure)
    beside = [key for key in keys if key.view == lead.view]
    losers, gainers = ([key for key in beside if key.sign == sign] for sign in (-1, 1))
    if kind == "shift" and losers and gainers:
        moved = rate(sum(key.change for key in losers if key.measure == lead.measure), lead.measure)
        return f"{moved} moved from {_list(losers)} to {_list(gainers)}{_role(lead.view)}"
    if kind == "scan":
        networks, services = (
            _carrying(keys, "dst_net") or _carrying(keys, "dst_as"),
            _carrying(keys, "service"),
        )
        target = _list(networks) if networks else "many addresses"
        sought = f" for {_list(services)}" if services else ""
        return f"{label(lead)} scans {target}{sought}: {peak}, with few bytes"

    if lead.sign > 0:
        change = f"rose to {peak}, from {usual if lead.usual else 'next to none'}"
    elif lead.peak > _GONE_SHARE * lead.usual:
        change = f"fell to {peak}, from {usual}"
    else:
        change = f"stopped, from {usual}"
    if lead.identity == TOTAL:
        behind = _context(keys, lead)
        cause = "all keys alike" if alike else f"mostly {behind}" if behind else "no one key explains it"
        return f"The router's traffic {change}: {cause}"
    direction, sentence = _DIRECTIONS[lead.view], f"Traffic {_DIRECTIONS[lead.view]} {label(lead)} {change}"
    if context := _context(keys, lead):
        sentence += f": {context}"
    for sign, verb in (-1, "fell"), (1, "rose"):
        if others := [key for key in keys[1:] if (key.view, key.sign) == (lead.view, sign)]:
            sentence += f". Traffic {direction} {_list(others)} {verb}{' too' * (sign == lead.sign)}"
    return sentence


def reason(alarm: Alarm, signal: Signal, key: Key, name: str | None, seconds: int) -> str:
    measure = signal.measure
    subject = "The router's total" if key == TOTAL else f"Traffic {directed(*key, name)}"
    edge, limit = rate(signal.edge, measure), rate(signal.limit, measure)
    if alarm.rule == "threshold":
        return f"{subject} passed the configured threshold of {limit}."
    if alarm.rule == "ramp":
        reached = rate(float(alarm.now[signal.row, measure]), measure)
        return (
            f"{subject} climbed steadily for {duration(alarm.periods * seconds)}, from {edge} to "
            f"{reached}. The router's traffic is not known to grow so fast at this time of day."
        )
    side, bound = ("above", "at most") if alarm.sign > 0 else ("below", "at least")
    before = f"{bound} {edge}" if signal.edge else "next to none"
    how = (
        f"jumped {side} {limit}"
        if alarm.rule == "burst"
        else f"stayed {side} {limit} for {alarm.periods} periods"
    )
    return f"{subject} {how}, after {before}: far more than its everyday changes."


def rate(per_second: float, measure: int = BYTES) -> str:
    return format_rate(per_second, MEASURES[measure])


def duration(seconds: int) -> str:
    count, unit = (seconds // 60, "minute") if seconds % 60 == 0 else (seconds, "second")
    return f"{count:,} {unit}{'s' * (count != 1)}"


def directed(view: str, key: str, name: str | None) -> str:
    """Such as `to 192.0.2.80 (web)`."""
    return f"{_DIRECTIONS[view]} {_label(view, key, name)}"


def label(key: MovedKey) -> str:
    return _label(key.view, key.key, key.name)


def _label(view: str, key: str, name: str | None) -> str:
    if view.endswith("_if"):
        return name or ("an unknown interface" if key == "unknown" else f"interface {key}")
    if view.endswith("_as"):
        key = "an unknown AS" if key == "unknown" else f"AS{key}"
    return f"{key} ({name})" if name else key


def _list(keys: Sequence[MovedKey]) -> str:
    *first, last = map(label, keys)
    return f"{', '.join(first)} and {last}" if first else last


def _role(view: str) -> str:
    if view == "service":
        return ""
    if view.endswith("_if"):
        return ", inbound" if view == "in_if" else ", outbound"
    return ", as the source" if view in _SOURCE else ", as the destination"


def _carrying(keys: Sequence[MovedKey], view: str) -> list[MovedKey]:
    """The view's keys, if together they carry most of the leading key's change."""
    lead = keys[0]
    found = [key for key in keys if (key.view, key.sign, key.measure) == (view, lead.sign, lead.measure)]
    found = [key for key in found if key.key not in ("unknown", "0")]  # AS 0 and ifIndex 0 say as little
    return found if sum(key.change for key in found) > lead.change / 2 else []


def _context(keys: Sequence[MovedKey], lead: MovedKey) -> str:
    """Such as `udp/123, from 203.0.113.0/24, in through xe-0/0/1`."""
    parts = []
    for views in _PARTS:
        if lead.view not in views and (
            found := next(filter(None, (_carrying(keys, v) for v in views)), None)
        ):
            parts.append(f"{_DIRECTIONS[found[0].view]} {_list(found)}".removeprefix("on "))
    return ", ".join(parts)
