"""From the fields of one row, in any format, to records.

This is the definition of what a row means. `scan` is a short cut for the rows that need none of its care.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC

import numpy as np

from flowmon.flows.records import MAX_BYTES, Records
from flowmon.flows.text.layouts.roles import Layout
from flowmon.flows.text.options import BadLine, ReadOptions, quoted
from flowmon.flows.text.remarks import Remarks
from flowmon.flows.text.values.addresses import MAPPED_PREFIX, format_address, is_mac, parse_address
from flowmon.flows.text.values.counts import Counts, Undecided
from flowmon.flows.text.values.times import FIRST_TIME, LAST_TIME, is_unset, parse_moment

MAX_UNDECIDED_BYTES = 2**22  # of rows that wait for a later one to show what 1.500 means
NO_ADDRESSES = "skipped a record without two IP addresses"
NO_BYTES = "a record has no byte count"
NO_ZONE = "times have no zone and were read as UTC; --timezone names another"

_SHORTENED = "skipped a record whose IPv6 address was shortened; {}"
_ROUNDED = "byte counts were rounded when they were written, so the sums are not exact"
_FIELD_OVERHEAD = 60
_UNSET = frozenset({"", "-", "(empty)"})
_ZERO = frozenset({bytes(16), MAPPED_PREFIX + bytes(4)})
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_NO_TIME = "--time gives all records one"

_Row = tuple[bytes, bytes, int, int]


class Rows:
    """Collects records until they are taken. When `following`, they are kept apart by exporter."""

    def __init__(self, options: ReadOptions, *, following: bool = False) -> None:
        self.options, self.following = options, following
        self.counts = Counts()
        self.remarks = Remarks()
        self._rows: defaultdict[bytes | None, list[_Row]] = defaultdict(list)
        self._batches: list[Records] = []
        self._undecided: list[tuple[Layout, Sequence[str], int]] = []
        self._undecided_size = 0

    def start(self, layout: Layout, line: int) -> None:
        """Checks a layout before its first row."""
        if self.options.times and not layout.times:
            raise BadLine(f"the records have no times; name a column with --columns time=NAME, or {_NO_TIME}")
        for doubt in layout.doubts:
            self.remarks.add(doubt, line)

    def add(self, layout: Layout, fields: Sequence[str], line: int) -> None:
        """Raises BadLine, and then nothing of the row is kept."""
        try:
            self._add(layout, fields, line, now=self.following)
        except Undecided:
            self._undecided.append((layout, fields, line))
            self._undecided_size += sum(len(text) + _FIELD_OVERHEAD for text in fields)
        if self._undecided and (self.counts.decimal_mark or self._undecided_size > MAX_UNDECIDED_BYTES):
            self.settle()

    def add_batches(self, batches: list[Records]) -> None:
        self._batches += [batch for batch in batches if len(batch)]

    def settle(self) -> None:
        """Reads the rows whose counts were in doubt, by what the rows around them have shown."""
        undecided, self._undecided = self._undecided, []
        for layout, fields, line in undecided:
            try:
                self._add(layout, fields, line, now=True)
            except BadLine as fault:
                raise BadLine(str(fault), line) from None
        self._undecided_size = 0

    def take(self) -> dict[str | None, list[Records]]:
        """The records since the last call, by exporter."""
        taken: dict[str | None, list[Records]] = {
            format_address(exporter) if exporter else None: [self._batch(rows)]
            for exporter, rows in self._rows.items()
        }
        taken.setdefault(None, []).extend(self._batches)  # a file's first record is never among these
        self._rows.clear()
        self._batches = []
        return taken

    def _add(self, layout: Layout, fields: Sequence[str], line: int, *, now: bool) -> None:
        # Counts come first: a header among the rows fails there, and is not taken for a row to skip.
        forward = self._count(layout, fields, layout.bytes, line, now)
        reverse = 0
        if layout.reverse is not None and fields[layout.reverse].strip() not in _UNSET:
            reverse = self._count(layout, fields, layout.reverse, line, now)
        elif layout.total is not None:
            reverse = self._count(layout, fields, layout.total, line, now) - forward
        if not (pair := self._pair(layout, fields, line)):
            return
        if reverse < 0:
            raise BadLine(f"the source's bytes, {forward:,}, are more than the total, {forward + reverse:,}")
        rate = self._rate(layout, fields, line, now)
        if max(forward, reverse) * rate > MAX_BYTES:
            raise BadLine(f"the bytes times the sampling rate are over the limit of {MAX_BYTES:,}")
        time = self._time(layout, fields, line) if self.options.times else 0
        exporter = None
        if self.following and layout.exporter is not None:
            exporter = parse_address(fields[layout.exporter].strip())
        self._rows[exporter].append((pair[0], pair[1], forward * rate, time))
        if reverse:
            self._rows[exporter].append((pair[1], pair[0], reverse * rate, time))

    def _count(self, layout: Layout, fields: Sequence[str], column: int, line: int, now: bool) -> int:
        text = fields[column].strip()
        if column in layout.units and text[-1:].isdigit():
            text += f" {layout.units[column]}"
        if len(text) < 19 and text.isdigit() and text.isascii():
            return int(text)
        if text in _UNSET and (layout.tool or text == "-"):
            if not any(parse_address(fields[dst].strip()) for _, dst in layout.addresses):
                return 0  # the record will be skipped for its addresses
            if text == "-" or layout.tool == "zeek":
                self.remarks.add(NO_BYTES, line)
                return 0
        try:
            if not text:
                raise BadLine("it is empty")
            count, rounded = self.counts.parse(text, now=now)
        except BadLine as fault:
            raise _in_column(layout, column, fault) from None
        if rounded:
            advice = "; run nfdump with -N" if layout.tool == "nfdump" else ""
            self.remarks.add(_ROUNDED + advice, line, text)
        return count

    def _rate(self, layout: Layout, fields: Sequence[str], line: int, now: bool) -> int:
        if layout.rate is None or not self.options.sampling:
            return 1
        if fields[layout.rate].strip() in _UNSET:
            self.remarks.add("a record has no sampling rate, and was not scaled", line)
            return 1
        return max(1, self._count(layout, fields, layout.rate, line, now))

    def _pair(self, layout: Layout, fields: Sequence[str], line: int) -> tuple[bytes, bytes] | None:
        zeros = None
        for src_column, dst_column in layout.addresses:
            src, dst = parse_address(fields[src_column].strip()), parse_address(fields[dst_column].strip())
            if src and dst and not (src in _ZERO and dst in _ZERO):
                return src, dst
            if src and dst:
                zeros = zeros or (src, dst)
            elif fields[src_column].strip() not in _UNSET or fields[dst_column].strip() not in _UNSET:
                return self._odd_pair(layout, fields, (src_column, dst_column), line)
        return zeros or self._odd_pair(layout, fields, layout.addresses[0], line)

    def _odd_pair(
        self, layout: Layout, fields: Sequence[str], columns: tuple[int, int], line: int
    ) -> tuple[bytes, bytes] | None:
        """Tells a record that has no IP addresses, which is skipped, from a broken one."""
        texts = [fields[column].strip() for column in columns]
        if layout.tool == "silk" and all(re.fullmatch("[0-9]{1,10}", text) for text in texts):
            src, dst = map(int, texts)  # rwcut --ip-format=decimal
            if max(src, dst) < 2**32:
                return MAPPED_PREFIX + src.to_bytes(4), MAPPED_PREFIX + dst.to_bytes(4)
        cause, example = NO_ADDRESSES, ""
        for column, text in zip(columns, texts, strict=True):
            if parse_address(text):
                continue
            example = text
            if ":" in text and ".." in text and layout.tool == "nfdump":
                cause = _SHORTENED.format("run nfdump with -6")
            elif text.endswith("*") and layout.tool == "argus":
                cause = _SHORTENED.format("widen saddr and daddr in ra's -s")
            elif not _is_no_address(text, layout.tool):
                fault = f"{quoted(text)} is not an IP address" if text else "it is empty"
                raise _in_column(layout, column, BadLine(fault))
        self.remarks.add(cause, line, example)
        return None

    def _time(self, layout: Layout, fields: Sequence[str], line: int) -> int:
        for column in layout.times:
            text = fields[column].strip()
            if text in _UNSET or is_unset(text):
                continue
            if layout.date is not None and _TIME_OF_DAY.match(text):
                text = f"{fields[layout.date].strip()} {text}"
            try:
                return self._seconds(text, line)
            except BadLine as fault:
                raise _in_column(layout, column, fault) from None
        column = layout.times[0]
        advice = "print it with nfdump -o long, or " if layout.tool == "nfdump" else ""
        cause = f"the record has no time ({quoted(fields[column].strip())}); {advice}{_NO_TIME}"
        raise _in_column(layout, column, BadLine(cause))

    def _seconds(self, text: str, line: int) -> int:
        moment = parse_moment(text, self.options.time_format)
        if moment.tzinfo is None:
            if self.options.zone is None:
                self.remarks.add(NO_ZONE, line, count=0)
            moment = moment.replace(tzinfo=self.options.zone or UTC)
        seconds = int(moment.replace(microsecond=0).timestamp())
        if not FIRST_TIME <= seconds <= LAST_TIME:
            raise BadLine(f"{quoted(text)} is not between 1980 and 2106")
        return seconds

    def _batch(self, rows: list[_Row]) -> Records:
        src, dst, counts, times = zip(*rows, strict=True)
        return Records(
            np.frombuffer(b"".join(src), np.uint8).reshape(-1, 16),
            np.frombuffer(b"".join(dst), np.uint8).reshape(-1, 16),
            np.array(counts, np.uint64),
            np.array(times, np.int64) if self.options.times else None,
        )


def _is_no_address(text: str, tool: str) -> bool:
    """Whether this is how a file says that a record is not about IP."""
    if tool == "argus":  # it prints counters, and the addresses of other protocols, in these columns
        return not re.fullmatch(r"[0-9]{1,3}(\.[0-9]*){1,4}", text)
    return is_mac(text) or text == "-" or (bool(tool) and text in (*_UNSET, "0"))


def _in_column(layout: Layout, column: int, fault: BadLine) -> BadLine:
    name = layout.names[column].strip()
    return BadLine(f"column {quoted(name) if name else column + 1}: {fault}")
