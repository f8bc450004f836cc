"""The work of `flowmon push`: every file is read before the first part is sent."""

import hashlib
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from http import HTTPStatus
from itertools import islice
from typing import IO
from urllib.parse import quote

import numpy as np

from flowmon.api.client import CollectorClient, CollectorError
from flowmon.backfill.spans import Covered, coarser_bins, covered_periods
from flowmon.backfill.spill import Spill, Tally
from flowmon.config.durations import format_duration
from flowmon.coverage import Coverage
from flowmon.errors import FlowmonError
from flowmon.flows.files import ReadOptions, read_records
from flowmon.flows.records import Records
from flowmon.sketch import FlowTable, Period, Sketch
from flowmon.times import HOUR, format_time, parse_time
from flowmon.units import format_bytes

MAX_PARTS = 1_000_000  # in one run: two years of minutes
CLOCK_SKEW = 300  # as the collector's default; here it only catches local times taken for UTC
BUSY_ATTEMPTS = 5
MAX_BUSY_WAIT = 30.0

_MULTIPLIERS = (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)  # those of SplitMix64
_BUSY = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE)


@dataclass(frozen=True, slots=True)
class _Part:
    file: int
    covered: Covered


class Backfill:
    """Each file gives one part to each of its periods, so files can be pushed together or one by one."""

    def __init__(
        self, client: CollectorClient, router: str, period: int, warn: Callable[[str], None]
    ) -> None:
        self._warn = warn
        self._client, self._router, self._period = client, router, period
        self._scheme = client.scheme()  # a wrong address or token is better found before the reading
        self._spill = Spill(period)
        self._parts: list[_Part] = []

    def close(self) -> None:
        self._spill.close()

    def read(
        self,
        files: Iterable[tuple[str, IO[bytes]]],
        options: ReadOptions,
        moment: int | None,
        max_quiet: float,
    ) -> None:
        """With a `moment`, all records count for its period, which is taken to be whole."""
        start = None if moment is None else moment - moment % self._period
        for file, (name, stream) in enumerate(files):
            batches = read_records(stream, name, options, self._warn)
            opening = self._spill.write(file, batches if start is None else _all_at(start, batches))
            tallies = list(islice(self._spill.tallies(file), MAX_PARTS + 1))
            if start is None:
                periods = self._covered(name, tallies, opening, max_quiet)
            else:
                periods = iter([Covered(start, self._period, next(iter(tallies), None))])
            self._parts += islice((_Part(file, covered) for covered in periods), MAX_PARTS + 1)
            if len(self._parts) > MAX_PARTS:
                raise FlowmonError(f"{name}: over {MAX_PARTS:,} parts; push fewer files, or longer periods")
        self._parts.sort(key=lambda part: part.covered.start)

    @property
    def parts(self) -> int:
        return len(self._parts)

    def upload(self, advance: Callable[[int], None]) -> str:
        """Sends the parts, oldest first, and sums up what happened."""
        if not self._parts:
            raise FlowmonError("there are no records to push")
        held = self._held_bytes()
        stored, total, added_to = 0, 0, set()
        seconds: dict[int, int] = {}  # covered, by period
        ids: set[str] = set()  # within the current period; the same records in two files count once
        for part in self._parts:
            start = part.covered.start
            if start not in seconds:
                seconds[start], ids = 0, set()
            part_id, sketch = self._sketch(part)
            is_repeat = part_id in ids
            if not is_repeat:
                ids.add(part_id)
                seconds[start] += part.covered.seconds
                total += sketch.total
            # One file's silence must not hide that another source saw only a piece of the period.
            if not is_repeat and (part.covered.tally or start not in held):
                is_new = self._put(start, part_id, sketch.to_bytes())
                stored += is_new
                if is_new and held.get(start):
                    added_to.add(start)
            advance(1)
        if added_to:
            self._warn(
                f"added to {_periods(len(added_to))} with traffic in the collector already, the first at "
                f"{format_time(min(added_to))}; any record that is in both counts twice"
            )
        return self._summary(stored, total, seconds)

    def _covered(
        self, name: str, tallies: list[Tally], opening: int | None, max_quiet: float
    ) -> Iterator[Covered]:
        if opening is None:
            self._warn(f"{name}: has no records")
            return
        if tallies[-1].start > time.time() + CLOCK_SKEW:
            raise FlowmonError(
                f"{name}: a record is dated {format_time(tallies[-1].last)}, in the future; "
                "if the times are local, give --timezone"
            )
        if step := coarser_bins(tallies, self._period):
            fitting = f"; --period {format_duration(step)} fits them" if HOUR % step == 0 else ""
            self._warn(
                f"{name}: the times come in steps of {format_duration(step)}, longer than a period{fitting}"
            )
            max_quiet = 0
        first_gap, missing, expected = 0, 0, tallies[0].start
        for covered in covered_periods(tallies, opening, self._period, max_quiet):
            if covered.start > expected:
                first_gap = first_gap or expected
                missing += (covered.start - expected) // self._period
            expected = covered.start + self._period
            yield covered
        if missing:
            self._warn(
                f"{name}: {_periods(missing)} without records will stay missing and not count as quiet, "
                f"the first at {format_time(first_gap)}"
            )

    def _held_bytes(self) -> dict[int, int]:
        """The bytes that the collector has in the periods to be sent, as far as the token may read."""
        starts = {part.covered.start for part in self._parts}
        path = f"/api/v1/routers/{quote(self._router, safe='')}/periods"
        held: dict[int, int] = {}
        page: int | str | None = min(starts) - min(starts) % HOUR
        end = max(starts) - max(starts) % HOUR + HOUR
        while page is not None:
            try:
                answer = self._client.get(path, {"from": page, "to": end})
            except CollectorError as error:
                if error.status == HTTPStatus.FORBIDDEN:
                    self._warn(f"not checked for periods of another length, or with traffic already: {error}")
                elif error.status != HTTPStatus.NOT_FOUND:
                    raise
                break
            for period in answer["periods"]:
                self._check_length(parse_time(period["start"]), parse_time(period["end"]), starts)
                held[parse_time(period["start"])] = period["bytes"]
            page = answer.get("next")
        return held

    def _check_length(self, start: int, end: int, starts: set[int]) -> None:
        overlapping = range(start - start % self._period, end, self._period)
        if end - start != self._period and not starts.isdisjoint(overlapping):
            theirs, ours = format_duration(end - start), format_duration(self._period)
            raise FlowmonError(
                f"{self._router} has a period of {theirs} at {format_time(start)}, "
                f"and one of {ours} would overlap it; give --period {theirs}"
            )

    def _sketch(self, part: _Part) -> tuple[str, Sketch]:
        """The part's id and content."""
        start, tally = part.covered.start, part.covered.tally
        table, checksum = FlowTable(self._scheme), 0
        for batch in self._spill.read(part.file, start):
            table.add(batch.src, batch.dst, batch.bytes)
            checksum = (checksum + _checksum(batch)) % 2**64
        coverage = Coverage(seconds=part.covered.seconds, records=tally.records if tally else 0)
        sketch = table.sketch(period=Period(start, self._period), coverage=coverage)
        # The id is the same for the same records under any file name, format, order and scheme, and must stay
        # so in later versions. The times tell apart two files with equal traffic in their piece of a period.
        identity = f"{tally.first},{tally.last},{sketch.total},{checksum}" if tally else "quiet"
        return f"push-{hashlib.sha256(identity.encode()).hexdigest()[:32]}", sketch

    def _put(self, start: int, part_id: str, body: bytes, attempt: int = 1) -> bool:
        try:
            return self._client.put_part(self._router, start, part_id, body)
        except CollectorError as error:
            if error.status == HTTPStatus.CONFLICT:  # these records, under an older scheme or other coverage
                return False
            if error.status not in _BUSY or attempt == BUSY_ATTEMPTS:
                may_pass = error.retryable and error.status != HTTPStatus.FORBIDDEN
                advice = "; push again to go on, nothing will count twice" if may_pass else ""
                raise FlowmonError(f"stopped at {format_time(start)}: {error}{advice}") from error
            time.sleep(min(attempt if error.retry_after is None else error.retry_after, MAX_BUSY_WAIT))
        return self._put(start, part_id, body, attempt + 1)

    def _summary(self, stored: int, total: int, seconds: dict[int, int]) -> str:
        quiet = len(seconds) - len({part.covered.start for part in self._parts if part.covered.tally})
        partial = sum(bool(Coverage(seconds=covered).faults(self._period)) for covered in seconds.values())
        return (
            f"{self._router}@{format_time(min(seconds))}..{format_time(max(seconds) + self._period)}\n"
            f"{format_bytes(total)} in {_periods(len(seconds))} of {format_duration(self._period)}, "
            f"{quiet:,} quiet and {partial:,} partly covered\n"
            f"Parts: {stored:,} stored, {len(self._parts) - stored:,} there already"
        )


def _checksum(batch: Records) -> int:
    """The sum of each record's bytes times a hash of its pair, modulo 2⁶⁴, so order does not matter."""
    mixed = np.zeros(len(batch), np.uint64)
    for addresses in (batch.src, batch.dst):
        if addresses.ndim == 1:
            words = np.zeros(len(batch), np.uint64), addresses.astype(np.uint64) | np.uint64(0xFFFF << 32)
        else:
            words = tuple(np.ascontiguousarray(addresses).view(">u8").T)
        for word in words:
            mixed ^= word
            for multiplier in _MULTIPLIERS:
                mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(multiplier)
    return int((((mixed ^ (mixed >> np.uint64(31))) | np.uint64(1)) * batch.bytes).sum())


def _all_at(moment: int, batches: Iterable[Records]) -> Iterator[Records]:
    return (replace(batch, time=np.full(len(batch), moment, np.int64)) for batch in batches)


def _periods(count: int) -> str:
    return f"{count:,} period{'' if count == 1 else 's'}"
