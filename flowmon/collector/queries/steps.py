"""Cuts some routers' traffic into the steps of a series, and reads one view for each step."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby, islice
from typing import Any

from flowmon.api import models
from flowmon.collector.queries import sides
from flowmon.collector.queries.listings import asked_span
from flowmon.collector.queries.selectors import parse_names
from flowmon.collector.queries.summing import RouterView, require_view_of
from flowmon.collector.refusals import listing
from flowmon.collector.settings import CollectorSettings
from flowmon.collector.store import Connection
from flowmon.collector.store.schema import AnyRow
from flowmon.collector.store.steps import sketches_in_order, totals_in_order
from flowmon.collector.store.views import stream_views
from flowmon.collector.store.windows import Span
from flowmon.times import DAY, HOUR


@dataclass(slots=True)
class Step:
    """One period, or all those that start in one step."""

    start: int
    end: int
    seconds: int  # that its periods cover
    bytes: int
    complete: bool
    sketches: list[tuple[str, int]] = field(default_factory=list)  # router and id
    viewed_bytes: int | None = None  # of its views that have been read; None while there are none

    @property
    def unviewed_bytes(self) -> int:
        return max(self.bytes - (self.viewed_bytes or 0), 0)

    def as_fields(self) -> dict[str, Any]:
        """Those of the API's `Step`."""
        complete = self.complete and not self.unviewed_bytes
        return {"start": self.start, "end": self.end, "seconds": self.seconds, "complete": complete}


class Steps:
    """One page of a series."""

    def __init__(
        self,
        connection: Connection,
        settings: CollectorSettings,
        names: str,
        query: models.RangeQuery,
        now: float,
    ) -> None:
        self._connection, self._settings, self._asked_for = connection, settings, names
        self.members = settings.members(parsed := parse_names(names))
        routers = sides.routers_of(connection, settings, parsed)
        self.routers = {router.id: router.name for router in routers}
        lengths = {router.seconds for router in routers}
        # Periods of different lengths add up only over a time that holds whole ones of each.
        self._length = query.step or (math.lcm(*lengths) if len(lengths) > 1 else 1)
        self._unit = next(unit for unit in (DAY, HOUR, 1) if self._length % unit == 0)

        start, end = asked_span(query, now, max(router.latest for router in routers))
        asked = Span(self._start_of(start), end + -end % self._unit)
        with totals_in_order(connection, list(self.routers), asked, self._unit) as rows:
            found = list(islice(self._steps_of(rows), query.limit + 1))
        self.steps, self.next = found[: query.limit], found[-1].start if len(found) > query.limit else None
        self.span = Span(found[0].start, self.next or min(found[-1].end, asked.end)) if found else Span(0, 0)
        self._find_sketches()

    def _start_of(self, moment: int) -> int:
        return moment - moment % self._length

    def _steps_of(self, rows: Iterable[AnyRow]) -> Iterator[Step]:
        count = 0
        for start, own in groupby(rows, lambda row: self._start_of(row[1])):
            step = Step(start, start + self._length, 0, 0, True)
            seconds: dict[int, int] = defaultdict(int)  # by router
            for router, own_start, length, total, complete in own:
                count += 1
                if count % 1_000 == 0:  # so that a query which is too large is refused early
                    sides.check_count(count // max(self._unit // HOUR, 1), self._settings)
                seconds[router] += length
                step.bytes += total
                step.complete &= bool(complete)
                step.end = max(step.end, own_start + length)
            step.seconds = min(max(seconds.values()), step.end - start)
            # A router that lacks a period would pass for a fall in the sum.
            step.complete &= len(seconds) == len(self.members) and len(set(seconds.values())) == 1
            yield step

    def _find_sketches(self) -> None:
        most = self._settings.limits.query_sketches
        rows = sketches_in_order(self._connection, list(self.routers), self.span, self._unit, most + 1)
        sides.check_count(len(rows), self._settings)
        by_start = {step.start: step for step in self.steps}
        for start, router, sketch_id in rows:
            by_start[self._start_of(start)].sketches.append((self.routers[router], sketch_id))

    def read(self, name: str) -> Iterator[tuple[Step, Iterator[RouterView]]]:
        """Each step with its sketches' views, which must be used up before the next step is taken."""
        ids = [sketch_id for step in self.steps for _, sketch_id in step.sketches]
        stream = stream_views(self._connection, ids, [name])

        def views_of(step: Step) -> Iterator[RouterView]:
            for router, _ in step.sketches:
                if (view := next(stream).get(name)) is not None:
                    step.viewed_bytes = (step.viewed_bytes or 0) + view.totals["bytes"]
                    yield RouterView(router, view)

        for step in self.steps:
            yield step, views_of(step)
        if ids and not self.next and all(step.viewed_bytes is None for step in self.steps):
            require_view_of(self._connection, self._asked_for, name, ids[-1])

    def warnings(self, name: str) -> list[str]:
        """Call it after `read`."""
        found = []
        if silent := [member for member in self.members if member not in self.routers.values()]:
            found.append(f"nothing has arrived from {listing(silent)}, so the sums are too low")
        if lacking := sum(bool(step.sketches and step.unviewed_bytes) for step in self.steps):
            found.append(
                f"in {lacking:,} of {len(self.steps):,} steps some traffic came without the view {name}, "
                "so they are left out or too low"
            )
        if expired := sum(not step.sketches for step in self.steps):
            found.append(
                f"{expired:,} steps are left out, since only daily sums are kept of them: use step={DAY}"
            )
        return found
