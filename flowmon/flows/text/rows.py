"""From the fields of one row, in any format, to records.

This module defines what a row means. `fast.scan` reads plainly written rows faster, with the same result.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC

import numpy as np

from flowmon.flows.records import MAX_BYTES, Records
from flowmon.flows.text.layouts.roles import ColumnRoles
from flowmon.flows.text.line_warnings import LineWarnings
from flowmon.flows.text.options import BadLine, ReadOptions, quoted
from flowmon.flows.text.values.addresses import MAPPED_PREFIX, format_address, is_mac, parse_address
from flowmon.flows.text.values.counts import AmbiguousCount, CountParser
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


class RowParser:
    """Turns rows into records, and holds them until `take`.

    `live` is for a stream without end: records are kept apart by exporter, and no row waits for a later one.
    """

    def __init__(self, options: ReadOptions, *, live: bool = False) -> None:
        self.options, self.live = options, live
        self.counts = CountParser()
        self.warnings = LineWarnings()
        self._rows: defaultdict[bytes | None, list[_Row]] = defaultdict(list)
        self._batches: list[Records] = []
        self._undecided: list[tuple[ColumnRoles, Sequence[str], int]] = []
        self._undecided_size = 0

    def start(self, roles: ColumnRoles, line: int) -> None:
        """Checks that the columns have what the options ask for, before their first row."""
        if self.options.times and not roles.times:
            raise BadLine(f"the records have no times; name a column with --columns time=NAME, or {_NO_TIME}")
        for warning in roles.warnings:
            self.warnings.add(warning, line)

    def add(self, roles: ColumnRoles, fields: Sequence[str], line: int) -> None:
        """Reads one row. If it raises BadLine, nothing of the row is kept."""
        try:
            self._add(roles, fields, line, final=self.live)
        except AmbiguousCount:
            self._undecided.append((roles, fields, line))
            self._undecided_size += sum(len(text) + _FIELD_OVERHEAD for text in fields)
        if self._undecided and (self.counts.decimal_mark or self._undecided_size > MAX_UNDECIDED_BYTES):
            self.read_undecided()

    def add_batches(self, batches: list[Records]) -> None:
        self._batches += [batch for batch in batches if len(batch)]

    def read_undecided(self) -> None:
        """Reads the rows with counts such as 1.500, by the decimal mark that the other rows have shown."""
        undecided, self._undecided = self._undecided, []
        for roles, fields, line in undecided:
            try:
                self._add(roles, fields, line, final=True)
            except BadLine as fault:
                raise BadLine(str(fault), line) from None
        self._undecided_size = 0

    def take(self) -> dict[str | None, list[Records]]:
        """The records since the last call, by exporter."""
        taken: dict[str | None, list[Records]] = {
            format_address(exporter) if exporter else None: [self._batch(rows)]
            for exporter, rows in self._rows.items()
        }
        taken.setdefault(None, []).extend(self._batches)  # last, so that a file's first record stays first
        self._rows.clear()
        self._batches = []
        return taken

    def _add(self, roles: ColumnRoles, fields: Sequence[str], line: int, *, final: bool) -> None:
        # Counts come first: a header among the rows fails there, and is not taken for a row to skip.
        forward = self._count(roles, fields, roles.bytes, line, final)
        reverse = 0
        if roles.reverse is not None and fields[roles.reverse].strip() not in _UNSET:
            reverse = self._count(roles, fields, roles.reverse, line, final)
        elif roles.total is not None:
            reverse = self._count(roles, fields, roles.total, line, final) - forward
        if not (pair := self._pair(roles, fields, line)):
            return
        if reverse < 0:
            raise BadLine(f"the source's bytes, {forward:,}, are more than the total, {forward + reverse:,}")
        rate = self._rate(roles, fields, line, final)
        if max(forward, reverse) * rate > MAX_BYTES:
            raise BadLine(f"the bytes times the sampling rate are over the limit of {MAX_BYTES:,}")
        time = self._time(roles, fields, line) if self.options.times else 0
        exporter = None
        if self.live and roles.exporter is not None:
            exporter = parse_address(fields[roles.exporter].strip())
        self._rows[exporter].append((pair[0], pair[1], forward * rate, time))
        if reverse:
            self._rows[exporter].append((pair[1], pair[0], reverse * rate, time))

    def _count(self, roles: ColumnRoles, fields: Sequence[str], column: int, line: int, final: bool) -> int:
        text = fields[column].strip()
        if column in roles.units and text[-1:].isdigit():
            text += f" {roles.units[column]}"
        if len(text) < 19 and text.isdigit() and text.isascii():
            return int(text)
        if text in _UNSET and (roles.tool or text == "-"):
            if not any(parse_address(fields[dst].strip()) for _, dst in roles.addresses):
                return 0  # the record will be skipped for its addresses
            if text == "-" or roles.tool == "zeek":
                self.warnings.add(NO_BYTES, line)
                return 0
        try:
            if not text:
                raise BadLine("it is empty")
            count, rounded = self.counts.parse(text, final=final)
        except BadLine as fault:
            raise _in_column(roles, column, fault) from None
        if rounded:
            advice = "; run nfdump with -N" if roles.tool == "nfdump" else ""
            self.warnings.add(_ROUNDED + advice, line, text)
        return count

    def _rate(self, roles: ColumnRoles, fields: Sequence[str], line: int, final: bool) -> int:
        if roles.rate is None or not self.options.sampling:
            return 1
        if fields[roles.rate].strip() in _UNSET:
            self.warnings.add("a record has no sampling rate, and was not scaled", line)
            return 1
        return max(1, self._count(roles, fields, roles.rate, line, final))

    def _pair(self, roles: ColumnRoles, fields: Sequence[str], line: int) -> tuple[bytes, bytes] | None:
        zeros = None
        for src_column, dst_column in roles.addresses:
            src, dst = parse_address(fields[src_column].strip()), parse_address(fields[dst_column].strip())
            if src and dst and not (src in _ZERO and dst in _ZERO):
                return src, dst
            if src and dst:
                zeros = zeros or (src, dst)
            elif fields[src_column].strip() not in _UNSET or fields[dst_column].strip() not in _UNSET:
                return self._pair_without_addresses(roles, fields, (src_column, dst_column), line)
        return zeros or self._pair_without_addresses(roles, fields, roles.addresses[0], line)

    def _pair_without_addresses(
        self, roles: ColumnRoles, fields: Sequence[str], columns: tuple[int, int], line: int
    ) -> tuple[bytes, bytes] | None:
        """Tells a record that has no IP addresses, which is skipped, from a broken one."""
        texts = [fields[column].strip() for column in columns]
        if roles.tool == "silk" and all(re.fullmatch("[0-9]{1,10}", text) for text in texts):
            src, dst = map(int, texts)  # rwcut --ip-format=decimal
            if max(src, dst) < 2**32:
                return MAPPED_PREFIX + src.to_bytes(4), MAPPED_PREFIX + dst.to_bytes(4)
        cause, example = NO_ADDRESSES, ""
        for column, text in zip(columns, texts, strict=True):
            if parse_address(text):
                continue
            example = text
            if ":" in text and ".." in text and roles.tool == "nfdump":
                cause = _SHORTENED.format("run nfdump with -6")
            elif text.endswith("*") and roles.tool == "argus":
                cause = _SHORTENED.format("widen saddr and daddr in ra's -s")
            elif not _is_no_address(text, roles.tool):
                fault = f"{quoted(text)} is not an IP address" if text else "it is empty"
                raise _in_column(roles, column, BadLine(fault))
        self.warnings.add(cause, line, example)
        return None

    def _time(self, roles: ColumnRoles, fields: Sequence[str], line: int) -> int:
        for column in roles.times:
            text = fields[column].strip()
            if text in _UNSET or is_unset(text):
                continue
            if roles.date is not None and _TIME_OF_DAY.match(text):
                text = f"{fields[roles.date].strip()} {text}"
            try:
                return self._seconds(text, line)
            except BadLine as fault:
                raise _in_column(roles, column, fault) from None
        column = roles.times[0]
        advice = "print it with nfdump -o long, or " if roles.tool == "nfdump" else ""
        cause = f"the record has no time ({quoted(fields[column].strip())}); {advice}{_NO_TIME}"
        raise _in_column(roles, column, BadLine(cause))

    def _seconds(self, text: str, line: int) -> int:
        moment = parse_moment(text, self.options.time_format)
        if moment.tzinfo is None:
            if self.options.zone is None:
                self.warnings.add(NO_ZONE, line, count=0)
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


def _in_column(roles: ColumnRoles, column: int, fault: BadLine) -> BadLine:
    name = roles.names[column].strip()
    return BadLine(f"column {quoted(name) if name else column + 1}: {fault}")
