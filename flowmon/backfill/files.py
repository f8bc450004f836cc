"""One flow file on its way to becoming parts, one for each period that it has traffic in."""

import time
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from flowmon.backfill.heard import Heard, Stretch
from flowmon.backfill.part_ids import records_id, spread_id
from flowmon.backfill.spill import Spill
from flowmon.config.durations import format_duration
from flowmon.errors import FlowmonError
from flowmon.flows.records import Records
from flowmon.flows.spreading import flow_times, slice_counts, spread
from flowmon.times import HOUR, format_time
from flowmon.units import counted

MAX_PARTS = 1_000_000  # in one run: two years of minutes
MAX_SLICES = 500_000_000  # that spreading may add to one file; each waits on disk
CLOCK_SKEW = 300  # as the collector's default; here it only catches local times taken for UTC


class FlowFile:
    def __init__(self, name: str, number: int, spill: Spill, period: int) -> None:
        self.name, self._spill, self._period = name, spill, period
        self._key = 2 * number  # in the spill; its slices go under the next
        self._latest = int(time.time()) + CLOCK_SKEW
        self._heard = Heard(period, self._latest)
        self._added_slices = 0
        self.crosses_periods = False  # whether spreading would move any bytes
        self.is_spread = False
        self.span = (2**62, -(2**62))  # the first and the last second with traffic
        self.part_ids: dict[int, str] = {}  # by the period's start, oldest first
        self.stretches: list[Stretch] = []

    def read(self, batches: Iterable[Records], max_quiet: float, warn: Callable[[str], None]) -> None:
        self._store(self._observed(batches))
        if not self.part_ids:
            warn(f"{self.name}: has no records")
            return
        if step := self._heard.coarser_bins():
            fitting = f"; --period {format_duration(step)} fits them" if HOUR % step == 0 else ""
            warn(
                f"{self.name}: the times come in steps of {format_duration(step)}, "
                f"longer than a period{fitting}"
            )
            max_quiet = 0
        self.stretches = list(self._heard.stretches(max_quiet))
        self._warn_of_gaps(warn)

    def read_as_one_period(self, batches: Iterable[Records], start: int) -> None:
        """All records count for the period at `start`, which is taken to be whole."""
        self._store(
            replace(batch, time=np.full(len(batch), start, np.int64), start=None, duration=None)
            for batch in batches
        )
        self.span = start, start
        self.stretches = [Stretch(start, start + self._period, lag=0, slack=0)]

    def spread(self) -> None:
        """Moves each flow's bytes to the periods in which it ran. Ids still come from the whole records."""
        if self._added_slices > MAX_SLICES:
            raise FlowmonError(
                f"{self.name}: its long flows make over {MAX_SLICES:,} slices; "
                "give a longer --period, or --no-spread"
            )
        plain = self.part_ids
        starts = list(plain)
        whole = (batch for start in starts for batch in self.records(start))
        slices = (piece for batch in whole for piece in spread(batch, self._period, self._latest))
        self._spill.write(self._key + 1, slices)
        self._key, self.is_spread = self._key + 1, True
        self.part_ids = {  # a period with only other periods' slices borrows the id of one near it
            start: spread_id(plain[starts[max(bisect_right(starts, start) - 1, 0)]])
            for start in sorted({*starts, *self._spill.starts(self._key)})
        }

    def records(self, start: int) -> Iterator[Records]:
        return self._spill.read(self._key, start)

    def _store(self, batches: Iterable[Records]) -> None:
        self._spill.write(self._key, batches)
        self.part_ids = {start: records_id(self.records(start)) for start in self._spill.starts(self._key)}

    def _observed(self, batches: Iterable[Records]) -> Iterator[Records]:
        for batch in filter(len, batches):
            assert batch.time is not None
            newest = int(batch.time.max())
            if newest - newest % self._period > self._latest:
                raise FlowmonError(
                    f"{self.name}: a record is dated {format_time(newest)}, in the future; "
                    "if the times are local, give --timezone"
                )
            self._heard.add(batch)
            if self._heard.periods > MAX_PARTS:
                raise too_many_parts(self.name)
            start, duration = flow_times(batch, self._latest)
            added = int(slice_counts(start, duration, self._period).sum()) - len(batch)
            moved = start // 1000 // self._period != batch.time // self._period
            self._added_slices += added
            self.crosses_periods |= bool(added or moved.any())
            self.span = (
                min(self.span[0], int(batch.time.min()), int(start.min()) // 1000),
                max(self.span[1], newest, int((start + duration).max()) // 1000),
            )
            yield batch

    def _warn_of_gaps(self, warn: Callable[[str], None]) -> None:
        period, missing, first = self._period, 0, None
        for before, after in zip(self.stretches, self.stretches[1:], strict=False):
            gap = range(
                before.end + -before.end % period, (after.begin - after.lag) // period * period, period
            )
            missing += len(gap)
            first = first or next(iter(gap), None)
        if first is not None:
            warn(
                f"{self.name}: {counted(missing, 'period')} without records will stay missing and not count "
                f"as quiet, the first at {format_time(first)}"
            )


def too_many_parts(name: str) -> FlowmonError:
    return FlowmonError(f"{name}: over {MAX_PARTS:,} parts; push fewer files, or longer periods")
