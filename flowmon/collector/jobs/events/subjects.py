"""Feeds a watch's detector from the store: with a router's periods, or a standing comparison's points."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from flowmon import events
from flowmon.api.events import Event
from flowmon.collector.state import State
from flowmon.collector.store import Connection, comparisons, unjudged
from flowmon.collector.store.errors import Unavailable
from flowmon.collector.store.periods import parts_of
from flowmon.collector.store.routers import find_routers, require_router
from flowmon.collector.store.schema import AnyRow
from flowmon.collector.store.sketches import SketchRef, compare_stored, read_sketches, scheme_for
from flowmon.collector.store.views import read_views
from flowmon.collector.store.watches import NO_SERIES, Watch
from flowmon.coverage import LISTENING_SLACK, Coverage
from flowmon.errors import FlowmonError
from flowmon.sketch import Mover, merge
from flowmon.times import format_time

log = logging.getLogger(__name__)

_MOVERS = 100


class Subject(ABC):
    """What a watch judges, with its detector, for the length of one transaction."""

    detector: events.Detector | events.ComparisonDetector

    def __init__(self, state: State, connection: Connection, watch: Watch) -> None:
        self._state, self._connection, self._watch = state, connection, watch
        self.lost_state = False
        self.held_up = False  # periods ahead exist, and cannot be read yet

    @abstractmethod
    def ahead(self, limit: int) -> Sequence[AnyRow]:
        """The periods that the watch has not judged, oldest first."""

    @abstractmethod
    def may_grow(self, period: AnyRow) -> bool:
        """Whether another part of this period is likely to come."""

    @abstractmethod
    def judge(self, period: AnyRow) -> list[events.Event]:
        """The events that the period opens, changes or ends."""

    @abstractmethod
    def names(self) -> list[str]:
        """The names by which receivers choose its events."""

    def describe(self, event: events.Event) -> Event:
        return Event.model_validate(event.as_dict())

    def _restored(self, kind: Any, names: list[str]) -> Any:
        watch, settings = self._watch, self._state.settings.events.of(names)
        try:
            if watch.state:
                return kind.from_bytes(watch.state, watch.subject, settings)
        except events.StateError as error:
            log.error("the detector of %s starts anew: %s", watch.subject, error)
            self.lost_state = True
        return kind(watch.subject, settings)

    def _sketches(self, routers: list[int], start: int, seconds: int) -> list[SketchRef]:
        return sorted(
            SketchRef._make(row[: len(SketchRef._fields)])
            for row in parts_of(self._connection, routers, [start], seconds)
        )

    def _movers(self, a: list[SketchRef], b: list[SketchRef], normalize: bool = False) -> Sequence[Mover]:
        try:
            return (
                compare_stored(self._connection, a, b, top=_MOVERS, normalize=normalize).movers
                if a and b
                else ()
            )
        except Unavailable:
            raise
        except FlowmonError as error:  # such as a change of scheme; the event stands without them
            log.debug("no movers for an event of %s: %s", self._watch.subject, error)
            return ()


def subject_of(state: State, connection: Connection, watch: Watch) -> Subject:
    return (RouterSubject if watch.series == NO_SERIES else ComparisonSubject)(state, connection, watch)


class RouterSubject(Subject):
    detector: events.Detector

    def __init__(self, state: State, connection: Connection, watch: Watch) -> None:
        super().__init__(state, connection, watch)
        self.detector = self._restored(events.Detector, self.names())

    def names(self) -> list[str]:
        return self._state.settings.with_groups([self._watch.subject])

    def ahead(self, limit: int) -> Sequence[AnyRow]:
        watch = self._watch
        found = unjudged.periods_from(self._connection, watch.router_id, watch.until, limit)
        if not found:  # whatever there was has expired, and must not be looked for again
            watch.until = max(watch.until, require_router(self._connection, watch.subject).last_end)
        return found

    def may_grow(self, period: AnyRow) -> bool:
        is_short = period.coverage.seconds < period.seconds * (1 - LISTENING_SLACK)
        return bool(is_short or period.parts < self._watch.parts)

    def judge(self, period: AnyRow) -> list[events.Event]:
        self._watch.parts = period.parts
        if period.partly_expired:  # only its late parts are left
            return self.detector.absent_until(period.start + period.seconds)
        own = partial(self._sketches, [self._watch.router_id], seconds=period.seconds)
        observation = events.observation_of(
            period.start,
            period.seconds,
            total=period.bytes,
            coverage=period.coverage,
            name_of=partial(self._state.names.of, self._watch.subject),
            **self._detail(own(period.start), period.start),
        )
        return self.detector.observe(observation, lambda a, b: self._movers(own(a), own(b)))

    def _detail(self, refs: list[SketchRef], start: int) -> dict[str, Any]:
        """The period's views; from an old agent, its table of pairs; and failing that, nothing."""
        try:
            if views := read_views(self._connection, refs):
                return {"views": views}
            if refs and not any(ref.coded for ref in refs):
                under = scheme_for(self._connection, refs)
                return {"sketch": merge(read_sketches(self._connection, refs, under), under.scheme)}
        except Unavailable:
            raise  # a period is judged only once, so it waits for its detail
        except FlowmonError as error:
            log.error("%s@%s is judged by its totals: %s", self._watch.subject, format_time(start), error)
        return {}


class ComparisonSubject(Subject):
    detector: events.ComparisonDetector

    def __init__(self, state: State, connection: Connection, watch: Watch) -> None:
        super().__init__(state, connection, watch)
        self._a, self._b, self._normalize = comparisons.definition(connection, watch.series)
        self.detector = self._restored(events.ComparisonDetector, [watch.subject])

    def names(self) -> list[str]:
        return [self._watch.subject, *self._state.settings.with_groups(self._a + self._b)]

    def ahead(self, limit: int) -> Sequence[AnyRow]:
        watch = self._watch
        standing = self._state.standing.get(watch.subject)
        if not standing or standing.id != watch.series:  # it is configured no more, and its events must end
            return []
        found, self.held_up = unjudged.points_from(
            self._connection, watch.series, watch.router_id, watch.until, limit
        )
        return found

    def may_grow(self, period: AnyRow) -> bool:
        return False  # a point that lacks a part is marked incomplete

    def judge(self, period: AnyRow) -> list[events.Event]:
        def movers() -> Sequence[Mover]:
            sides = (find_routers(self._connection, side).values() for side in (self._a, self._b))
            a, b = (self._sketches([one.id for one in side], period.start, period.seconds) for side in sides)
            return self._movers(a, b, self._normalize)

        measured = {"l1": period.l1, "ratio": period.ratio, "complete": period.complete}
        if not period.complete:
            coverages = unjudged.coverages(self._connection, self._a + self._b, period.start, period.seconds)
            measured["loss"] = max((_lost_share(one, period.seconds) for one in coverages), default=None)
        name_of = partial(self._state.names.of, self._watch.subject)
        return self.detector.observe(period.start, period.seconds, **measured, movers=movers, name_of=name_of)

    def describe(self, event: events.Event) -> Event:
        return Event.model_validate(
            event.as_dict() | {"a": self._a, "b": self._b, "normalize": self._normalize}
        )


def _lost_share(coverage: Coverage, seconds: int) -> float:
    """The share of a period's traffic that its gaps and lost datagrams stand for. Other faults may be all."""
    if replace(coverage, seconds=seconds, dropped=0, missed=0).faults(seconds):
        return 1
    lost = max(coverage.dropped, coverage.missed)
    return abs(1 - coverage.seconds / seconds) + lost / max(coverage.datagrams + lost, 1)
