"""Runs the detector over flow files of any size and order, with no collector."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from flowmon.backfill.spill import Spill
from flowmon.config.durations import format_duration
from flowmon.errors import FlowmonError
from flowmon.events import Detector, Event, Observation
from flowmon.events.event import LEARNING_PERIODS
from flowmon.events.observation import NameOf
from flowmon.events.periods import PeriodSums
from flowmon.flows.records import Records
from flowmon.flows.spreading import flow_times, spread
from flowmon.times import DAY

_RECORDS_AT_ONCE = 8192  # small periods are summed together, up to this many records
_LONGEST_ACTIVE_TIMEOUT = 1800


class FileEvents:
    """All the files count as one router's."""

    def __init__(self, period: int, warn: Callable[[str], None]) -> None:
        self._period, self._warn = period, warn
        self._latest = int(time.time()) + DAY
        # When the flows were reported: the first end, the last, and the longest wait for one.
        self._first, self._last, self._wait = 2**62, 0, 0
        self._step = 0  # the largest number that divides all times
        self.periods = 0  # with traffic
        self.newest = 0  # the start of the last of them

    def find(
        self, batches: Iterable[Records], sums: PeriodSums, detector: Detector, name_of: NameOf | None
    ) -> list[Event]:
        """The events in their last state, in the order in which they were raised."""
        events = {}
        with closing(Spill(self._period)) as spill:
            spill.write(0, self._slices(batches))
            for observation in self._observations(spill, sums, name_of):
                self.periods, self.newest = self.periods + 1, observation.start
                for event in detector.observe(observation):
                    events[event.id] = event
        self._explain_periods()
        return list(events.values())

    def _slices(self, batches: Iterable[Records]) -> Iterator[Records]:
        for batch in filter(len, batches):
            assert batch.time is not None
            start, duration = flow_times(batch, self._latest)
            ends = (start + duration) // 1000
            self._first, self._last = min(self._first, int(ends.min())), max(self._last, int(ends.max()))
            self._wait = max(self._wait, min(int(duration.max()) // 1000, _LONGEST_ACTIVE_TIMEOUT))
            self._step = math.gcd(self._step, int(np.gcd.reduce(batch.time)))
            yield from spread(batch, self._period, self._latest)

    def _observations(self, spill: Spill, sums: PeriodSums, name_of: NameOf | None) -> Iterator[Observation]:
        """Flows that still ran when the files end are missing, so the last periods hold too little."""
        for _ in self._fill(spill, sums):
            for observation in sums.take(name_of):
                unfinished = self._wait and observation.end > self._last - self._wait
                yield replace(observation, unfinished=True) if unfinished else observation

    def _fill(self, spill: Spill, sums: PeriodSums) -> Iterator[None]:
        """Adds whole periods to the sums, and pauses whenever they hold enough."""
        waiting: list[Records] = []
        records = 0
        for start in spill.starts(0):
            if start + self._period <= self._first:  # only the beginnings of flows that ended later
                continue
            for batch in spill.read(0, start):
                waiting.append(batch)
                records += len(batch)
                if records >= _RECORDS_AT_ONCE:
                    _add_together(waiting, sums)
            if records >= _RECORDS_AT_ONCE:
                records = 0
                yield
        _add_together(waiting, sums)
        yield

    def _explain_periods(self) -> None:
        if not self.periods:
            raise FlowmonError("the files have no records")
        if self.periods > 2 and not self._wait and self._step > self._period and self._step % 60 == 0:
            step = format_duration(self._step)
            self._warn(f"the times come in steps of {step}, longer than a period: try --period {step}")
        if self.periods <= LEARNING_PERIODS:
            self._warn(
                f"the first {LEARNING_PERIODS} periods are only learned from, and the files hold "
                f"{self.periods} of {format_duration(self._period)}: give more files, or a shorter --period"
            )


def _add_together(batches: list[Records], sums: PeriodSums) -> None:
    """Empties the list into the sums, with the batches that have the same columns as one."""
    alike: dict[object, list[dict[str, np.ndarray]]] = {}
    for batch in batches:
        columns = batch.columns()
        alike.setdefault((*columns, batch.src.ndim), []).append(columns)
    for group in alike.values():
        sums.add(Records(**{name: np.concatenate([each[name] for each in group]) for name in group[0]}))
    batches.clear()
