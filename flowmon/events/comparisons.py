"""The detector of one standing comparison: two sides that usually agree, and now do not."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from statistics import median
from typing import Self

from flowmon.events import state
from flowmon.events.event import (
    LASTING_PERIODS,
    LEARNING_PERIODS,
    SETTLE_SECONDS,
    Event,
    EventKey,
    event_id,
    rounded,
)
from flowmon.events.observation import TOTAL, NameOf
from flowmon.events.settings import Settings, prefix_of
from flowmon.events.wording import SETTLED, directed, rate
from flowmon.sketch import Mover
from flowmon.times import HOUR

REMEMBERED_PERIODS = 120
MEDIAN_FACTOR = 3  # times the usual ratio
SPREAD_FACTOR = 1.5  # times the ratio that one period in ten reaches
LEAST_GAIN = 0.002  # over the usual ratio, for sides that usually agree exactly
_NAMED_SHARE = 0.5  # of the movers' change
_MAGIC = b"FMEC"


@dataclass
class _Past:
    next_start: int | None = None
    ratios: list[float] = field(default_factory=list)  # outside events
    rates: list[float] = field(default_factory=list)  # their L1, a second's worth
    # The periods in a row that are above the limit, each with its start, ratio and rate.
    unusual: list[tuple[int, float, float]] = field(default_factory=list)
    unusual_until: int = 0
    normal_periods: int = 0


class ComparisonDetector:
    """Give it the periods in order. Each call returns the event if it opened, changed or ended."""

    def __init__(self, name: str, settings: Settings | None = None) -> None:
        self._name, self._settings = name, settings or Settings()
        self._past = _Past()
        self._event: Event | None = None

    @property
    def next_start(self) -> int | None:
        return self._past.next_start

    @property
    def open_events(self) -> list[Event]:
        return [self._event] if self._event else []

    def absent_until(self, moment: int) -> list[Event]:
        """Ends a disagreement that could not be seen for an hour."""
        event, until = self._event, self._past.unusual_until
        return (
            self._end(until)
            if event and moment - until > max(HOUR, 2 * LASTING_PERIODS * event.seconds)
            else []
        )

    def observe(
        self,
        start: int,
        seconds: int,
        *,
        l1: float,
        ratio: float,
        complete: bool = True,
        loss: float | None = None,
        movers: Callable[[], Sequence[Mover]] | None = None,
        name_of: NameOf | None = None,
    ) -> list[Event]:
        """`loss` is the share of an incomplete period that a side lost. Without it, that may be all of it."""
        past, end = self._past, start + seconds
        if past.next_start is not None and start < past.next_start:
            return []
        changed = self.absent_until(start)
        past.next_start, differing = end, l1 / seconds
        if len(past.ratios) < LEARNING_PERIODS:
            if complete:
                self._learn(ratio, differing)
            return changed
        limit = self._limit()
        lost = 0 if complete else 1 if loss is None else loss
        if self._event:  # it is over once it is halfway back
            limit = (limit + median(past.ratios)) / 2
        if ratio <= limit or 8 * differing < self._settings.min_bits_per_second:
            past.unusual, past.normal_periods = [], past.normal_periods + 1
            if not self._event:
                self._learn(ratio, differing)
            return changed + (self._end(past.unusual_until) if past.normal_periods >= LASTING_PERIODS else [])
        if ratio - lost <= limit:
            return changed
        past.unusual = [*past.unusual[1 - LEARNING_PERIODS :], (start, ratio, differing)]
        past.unusual_until, past.normal_periods = end, 0
        if self._event:
            return changed + self._carry_on(self._event, differing, end)
        if len(past.unusual) >= LASTING_PERIODS:
            self._event = self._opened(seconds, limit, _where(movers() if movers else (), seconds, name_of))
        return changed + self.open_events

    def _learn(self, ratio: float, differing: float) -> None:
        past = self._past
        past.ratios = [*past.ratios[1 - REMEMBERED_PERIODS :], rounded(ratio)]
        past.rates = [*past.rates[1 - REMEMBERED_PERIODS :], rounded(differing)]

    def _limit(self) -> float:
        ordered = sorted(self._past.ratios)
        usual, often = median(ordered), ordered[len(ordered) * 9 // 10]
        limit = max(MEDIAN_FACTOR * usual, SPREAD_FACTOR * often, usual + LEAST_GAIN)
        # The ratio is at most 1, so sides that sample apart could never reach a multiple of theirs.
        return usual + (min(limit, (1 + often) / 2) - usual) / self._settings.sensitivity

    def _opened(self, seconds: int, limit: float, places: Sequence[EventKey]) -> Event:
        past = self._past
        start, peak = past.unusual[0][0], max(differing for *_, differing in past.unusual)
        total = EventKey(*TOTAL, None, "bytes", rounded(median(past.rates)), rounded(peak))
        keys = total, *places
        reason = (
            f"The two sides differed by over {limit:.1%} of their traffic for {LASTING_PERIODS} periods "
            f"in a row. They usually differ by {median(past.ratios):.1%}."
        )
        identity, times = event_id(self._name, "disagreement", start), (start, past.unusual_until, None)
        return Event(
            identity, self._name, "disagreement", _summary(keys), reason, *times, False, seconds, keys
        )

    def _carry_on(self, event: Event, differing: float, now: int) -> list[Event]:
        if now - event.start >= SETTLE_SECONDS:
            past = self._past
            past.ratios, past.rates = [each[1] for each in past.unusual], [each[2] for each in past.unusual]
            self._event = replace(event, summary=event.summary + SETTLED, settled=True)
            return self._end(now)
        if rounded(differing) <= event.keys[0].peak:
            return []
        keys = replace(event.keys[0], peak=rounded(differing)), *event.keys[1:]
        self._event = replace(event, keys=keys, summary=_summary(keys))
        return [self._event]

    def _end(self, end: int) -> list[Event]:
        ended = [replace(event, end=end) for event in self.open_events]
        self._event, self._past.unusual = None, []
        return ended

    def to_bytes(self) -> bytes:
        return state.pack(_MAGIC, {"past": self._past, "event": self._event})

    @classmethod
    def from_bytes(cls, data: bytes, name: str, settings: Settings | None = None) -> Self:
        """Raises StateError unless `data` is what `to_bytes` gave."""
        detector = cls(name, settings)
        with state.unpacked(_MAGIC, data) as saved:
            detector._past = _Past(**saved["past"])
            if event := saved["event"]:
                detector._event = Event(**event | {"keys": tuple(EventKey(**key) for key in event["keys"])})
        return detector


def _summary(keys: Sequence[EventKey]) -> str:
    total, *places = keys
    where = " ".join(directed(key.view, key.key, key.name) for key in places)
    usual = f"usually by {rate(total.usual)}" if total.usual else "and usually agree"
    return f"The two sides differ by {rate(total.peak)}, {usual}" + (
        f": most of all {where}" if where else ""
    )


def _where(movers: Sequence[Mover], seconds: int, name_of: NameOf | None) -> list[EventKey]:
    """For each end of the pairs, the longest prefix that holds most of the movers' change."""
    keys, whole = [], sum(abs(mover.delta) for mover in movers)
    for side in ("src", "dst"):
        for shorter_by in range(17):
            changes: Counter[str] = Counter()
            for mover in movers:
                changes[_widened(getattr(mover, side), shorter_by)] += abs(mover.delta)
            share = _NAMED_SHARE if not shorter_by else 0.8
            if found := [(key, change) for key, change in changes.items() if change > share * whole]:
                [(key, change)] = found
                view = f"{side}_net" if shorter_by else side
                name = name_of(view, key) if name_of else None
                keys.append(EventKey(view, key, name, "bytes", 0, rounded(change / seconds)))
                break
    return keys


def _widened(address: str, steps: int) -> str:
    """The prefix that is so many steps shorter: a step is one bit of IPv4, or six of IPv6."""
    prefix = prefix_of(address)
    if not steps or prefix is None:
        return address
    return str(prefix.supernet(min(steps * (1 if prefix.version == 4 else 6), prefix.prefixlen)))
