"""The work of `flowmon push`: every file is read before the first part is sent."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import IO, TYPE_CHECKING

from flowmon.api.client import CollectorClient
from flowmon.backfill import files
from flowmon.backfill.destination import Destination, StoredPeriod
from flowmon.backfill.files import FlowFile
from flowmon.backfill.heard import NEGLIGIBLE, union
from flowmon.backfill.misreadings import PartIds, misreadings
from flowmon.backfill.part_ids import quiet_id, spread_id
from flowmon.backfill.spill import Spill
from flowmon.config.durations import format_duration
from flowmon.coverage import Coverage
from flowmon.errors import FlowmonError
from flowmon.flows.files import NoRecordsError, ReadOptions, read_records
from flowmon.flows.records import Records
from flowmon.sketch import FlowTable, Period
from flowmon.sketch.views import Networks, fields_for
from flowmon.times import format_time
from flowmon.units import counted, format_bytes

if TYPE_CHECKING:
    from flowmon.sketch.views.mmdb import AsDatabase


class Backfill:
    """Each file gives one part to each of its periods, so files can be pushed together or one by one."""

    def __init__(
        self,
        client: CollectorClient,
        router: str,
        period: int,
        warn: Callable[[str], None],
        views: tuple[str, ...],
        as_database: "AsDatabase | None",
    ) -> None:
        self._period, self._warn = period, warn
        self._destination = Destination(client, router, period, warn)
        terms = self._destination.terms
        self._views = () if self._destination.is_old else views
        self._new_table = partial(FlowTable, terms.scheme, self._views, Networks(terms.networks), as_database)
        self._interface_names: dict[int, str] = {}
        self._spill = Spill(period)
        self._files: list[FlowFile] = []
        self._options = ReadOptions()
        self._moment: int | None = None
        # By the period's start:
        self._parts: dict[int, dict[str, FlowFile]] = {}  # by id, so the same records in two files count once
        self._stored: dict[int, StoredPeriod] = {}
        self._whole: Counter[int] = Counter()  # seconds for which the files have all the traffic
        self._completed: Counter[int] = Counter()  # and for which they have, if their neighbours are stored
        self._sent: Counter[str] = Counter()  # for the summary
        self._added_to: set[int] = set()

    def close(self) -> None:
        self._spill.close()

    def read(
        self,
        streams: Iterable[tuple[str, IO[bytes]]],
        options: ReadOptions,
        moment: int | None,
        max_quiet: float,
    ) -> None:
        """With a `moment`, all records count for its period, which is taken to be whole."""
        self._options, self._moment = options, moment
        options, parts = replace(options, fields=fields_for(self._views) | {"start", "duration"}), 0
        for number, (name, stream) in enumerate(streams):
            file = FlowFile(name, number, self._spill, self._period)
            batches = read_records(
                stream, name, options, self._warn, name_interfaces=self._interface_names.update
            )
            try:
                if moment is None:
                    file.read(batches, max_quiet, self._warn)
                else:
                    file.read_as_one_period(batches, moment - moment % self._period)
            except NoRecordsError as error:  # the other files may have some
                self._warn(str(error))
            if file.stretches:
                self._files.append(file)
            parts += sum((stretch.end - stretch.begin) // self._period for stretch in file.stretches)
            if parts > files.MAX_PARTS:
                raise files.too_many_parts(name)

    def plan(self, paths: Mapping[str, str], *, spread: bool) -> int:
        """Decides what goes into which period, and returns the number of periods.

        `paths` has those of the files that can be read again, by name.
        """
        if not self._files:
            raise FlowmonError("there are no records to push")
        first, last = min(file.span[0] for file in self._files), max(file.span[1] for file in self._files)
        surveyed = self._destination.survey(first, last)
        if self._destination.is_old:
            self._warn("this collector is too old for views and for spreading long flows; upgrade it first")
        self._stored = {start: stored for start, (_, stored) in surveyed.items()}
        for stretch in union(stretch for file in self._files for stretch in file.stretches):
            self._whole += self._seconds_by_period(*stretch.whole)
            self._completed += self._seconds_by_period(*stretch.completed)
        for file in self._files:
            is_misread = file.name in paths and self._keep_misread_parts(file, paths[file.name])
            if spread and file.crosses_periods and not is_misread and self._may_spread(file):
                file.spread()
            for start, part_id in file.part_ids.items():
                self._parts.setdefault(start, {}).setdefault(part_id, file)
        self._parts = {start: self._parts.get(start, {}) for start in sorted({*self._parts, *self._whole})}
        starts = set(self._parts)
        for start, (length, _) in surveyed.items():
            self._destination.refuse_overlap(start, length, starts)
        return len(self._parts)

    def upload(self, advance: Callable[[int], None]) -> str:
        """Sends the parts, oldest first, and sums up what happened."""
        for start, parts in self._parts.items():
            self._upload_period(start, parts)
            advance(1)
        if self._added_to:
            self._warn(
                f"added to {counted(len(self._added_to), 'period')} with traffic in the collector already, "
                f"the first at {format_time(min(self._added_to))}; any record that is in both counts twice"
            )
        sent, periods = self._sent, self._parts
        return (
            f"{self._destination.router}@{format_time(min(periods))}.."
            f"{format_time(max(periods) + self._period)}\n"
            f"{format_bytes(sent['bytes'])} in {counted(len(periods), 'period')} of "
            f"{format_duration(self._period)}, {sum(not parts for parts in periods.values()):,} quiet and "
            f"{sent['partly covered']:,} partly covered\n"
            f"Parts: {sent['new']:,} stored, {sent['there']:,} there already"
        )

    def _keep_misread_parts(self, file: FlowFile, path: str) -> bool:
        """Where release 0.1 stored a misreading of the file, takes that part's id, so nothing is added."""
        destination = self._destination
        taken = [start for start in file.part_ids if self._stored.get(start, StoredPeriod()).bytes]
        at_edges = all(self._is_edge(start, self._stored[start]) for start in taken)
        if destination.is_old or (at_edges and len(taken) < len(file.part_ids)):  # as rotated files meet
            return False
        unexplained = [
            start
            for start in taken
            if not destination.counted(start, [file.part_ids[start], spread_id(file.part_ids[start])])
        ]
        if not unexplained:
            return False
        for ids, fault in misreadings(file.part_ids, self._options, partial(self._part_ids, path)):
            if kept := {
                at: ids[at] for at in unexplained if at in ids and destination.counted(at, [ids[at]])
            }:
                file.part_ids |= kept
                self._warn(
                    f"{file.name}: was pushed before {fault}, and stays so in "
                    f"{counted(len(kept), 'period')}, or it would count twice; for the right bytes, "
                    f"push under another --router, or again after `flowmon store forget {destination.router}`"
                )
                return True
        return False

    def _part_ids(self, path: str, options: ReadOptions) -> PartIds:
        with open(path, "rb") as stream, closing(Spill(self._period)) as spill:
            file = FlowFile(path, 0, spill, self._period)
            batches = read_records(stream, path, options, _ignore)
            if self._moment is None:
                file.read(batches, 0, _ignore)
            else:
                file.read_as_one_period(batches, self._moment - self._moment % self._period)
        return file.part_ids

    def _may_spread(self, file: FlowFile) -> bool:
        """A file keeps the form in which any of it is stored. In the other, its bytes would count again."""
        destination = self._destination
        if destination.is_old:
            return False
        if any(destination.counted(start, [part_id]) for start, part_id in file.part_ids.items()):
            self._warn(f"{file.name}: was pushed before without spreading, and stays so")
            return False
        return True

    def _seconds_by_period(self, begin: int, end: int) -> Counter[int]:
        starts = range(begin - begin % self._period, end if begin < end else 0, self._period)
        return Counter({start: min(end, start + self._period) - max(begin, start) for start in starts})

    def _upload_period(self, start: int, parts: dict[str, FlowFile]) -> None:
        stored = self._stored.get(start, StoredPeriod())
        there = {
            part_id
            for part_id, file in parts.items()
            if self._destination.counted(
                start, [part_id] if file.is_spread else [part_id, spread_id(part_id)]
            )
        }
        # The parts' seconds add up in the collector, so one part brings only those that are still lacking.
        if there or not stored.parts:
            lacking = max(self._whole[start] - stored.seconds, 0)
        else:  # one file's silence must not hide that another source saw only a piece of the period
            lacking = max(min(self._completed[start], self._period - stored.seconds), 0) if parts else 0
        self._sent["partly covered"] += bool(Coverage(stored.seconds + lacking).faults(self._period))
        for part_id, file in parts.items():
            if part_id in there:
                self._sent["bytes"] += sum(sum(batch.bytes.tolist()) for batch in file.records(start))
                self._sent["there"] += 1
            elif self._send(start, part_id, file.records(start), lacking):
                lacking = 0
                if stored.bytes and not self._is_edge(start, stored):
                    self._added_to.add(start)
        if not parts and stored.parts:
            self._sent["there"] += 1
        elif not parts or (there and stored.parts and lacking >= 1):
            self._send(start, quiet_id(stored.seconds), [], lacking)

    def _is_edge(self, start: int, stored: StoredPeriod) -> bool:
        """Whether the files have only a share of the period, so that a neighbour explains the rest."""
        whole = self._whole[start]
        return whole != self._completed[start] or stored.seconds + whole <= self._period * (1 + NEGLIGIBLE)

    def _send(self, start: int, part_id: str, batches: Iterable[Records], seconds: float) -> bool:
        table, records = self._new_table(), 0
        for batch in batches:
            table.add(batch.src, batch.dst, batch.bytes, **batch.fields())
            records += len(batch) - (0 if batch.continued is None else int(batch.continued.sum()))
        period, coverage = Period(start, self._period), Coverage(seconds, records=records)
        sketch = table.sketch(period=period, coverage=coverage, interface_names=self._interface_names)
        is_new = self._destination.put(
            start, part_id, sketch.to_bytes(version=1) if self._destination.is_old else sketch.to_bytes()
        )
        self._sent["bytes"] += sketch.total
        self._sent["new" if is_new else "there"] += 1
        return is_new


def _ignore(_: str) -> None:
    """The first reading of a file has given its warnings."""
