"""Gathers rows of any format into batches of records."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from flowmon.flows.records import MAX_BYTES, Records
from flowmon.flows.text.batches import DTYPES, Wanted, both_directions
from flowmon.flows.text.layouts.roles import ColumnRoles
from flowmon.flows.text.layouts.tools import Action, Rule
from flowmon.flows.text.line_warnings import LineWarnings
from flowmon.flows.text.options import BadLayout, BadLine, ReadOptions
from flowmon.flows.text.row import NO_BYTES, NO_TIME, Row
from flowmon.flows.text.values.addresses import format_address, parse_address
from flowmon.flows.text.values.counts import AmbiguousCount, CountParser

MAX_UNDECIDED_BYTES = 2**22  # of rows that wait for a later one to show what 1.500 means
# Suricata writes a flow's `netflow` events beside its `flow` event, so a few show whether a log has both.
MAX_FALLBACK_ROWS = 16

_FIELD_OVERHEAD = 60

Batches = dict[str | None, list[Records]]  # by exporter


class RowParser:
    """Turns rows into records, and holds them until `take`.

    `live` is for a stream without end: records are kept apart by exporter, and no count waits for another.
    """

    def __init__(self, options: ReadOptions, *, live: bool = False) -> None:
        self.options, self.live = options, live
        self.counts = CountParser()
        self.warnings = LineWarnings()
        self.counted = 0  # rows that gave a record with a byte count
        self._rows: defaultdict[tuple[bytes | None, tuple[str, ...]], list[Any]] = defaultdict(list)
        self._batches: defaultdict[bytes | None, list[Records]] = defaultdict(list)
        self._wanted: tuple[ColumnRoles, Wanted] | None = None
        self._undecided: list[Row] = []
        self._undecided_size = 0
        self._fallback_rows: list[tuple[Row, int, Rule]] = []
        self._uses_fallback: bool | None = None

    def start(self, roles: ColumnRoles, line: int) -> None:
        """Checks that the columns have what the options ask for, before their first row."""
        if self.options.times and not roles.times:
            raise BadLayout(
                f"the records have no times; name a column with --columns time=NAME, or {NO_TIME}"
            )
        for warning in roles.warnings:
            self.warnings.add(warning, line, count=0)

    def add(self, roles: ColumnRoles, fields: Sequence[str], line: int) -> None:
        """Reads one row. If it raises BadLine, nothing of the row is kept."""
        row = Row(roles, fields, line, self.options, self.warnings)
        if not all(self._passes(row, column, rule) for column, rule in roles.rules):
            return
        try:
            self._add(row, final=self.live)
        except AmbiguousCount:
            self._undecided.append(row)
            self._undecided_size += sum(len(text) + _FIELD_OVERHEAD for text in fields)
        if self._undecided and (self.counts.decimal_mark or self._undecided_size > MAX_UNDECIDED_BYTES):
            self.read_undecided()

    def reject(self, fault: BadLine, line: int) -> None:
        """Counts a row that cannot be read, if the options allow that, and raises its fault otherwise."""
        if isinstance(fault, BadLayout) or not self.options.skip_bad_rows:
            raise fault from None
        self.warnings.skip("skipped a row that cannot be read", fault.line or line, reason=str(fault))

    def is_plain(self, rule: Rule, text: str) -> bool:
        """Whether a row with this text in the rule's column is simply a record."""
        if text.startswith("["):  # a list in JSON, which only the slow way opens
            return False
        return rule.applies(text) == (self._uses_fallback if rule.action is Action.FALLBACK else False)

    def add_batches(self, batches: dict[bytes | None, list[Records]], rows: int) -> None:
        self.counted += rows
        for exporter, records in batches.items():
            self._batches[exporter] += [batch for batch in records if len(batch)]

    def read_undecided(self) -> None:
        """Reads the rows with counts such as 1.500, by the decimal mark that the other rows have shown."""
        undecided, self._undecided = self._undecided, []
        for row in undecided:
            self._add_late(row)
        self._undecided_size = 0

    def finish(self) -> None:
        self.read_undecided()
        if self._fallback_rows:
            self._decide_fallback(True)

    def take(self) -> Batches:
        """The records since the last call."""
        taken: Batches = {}
        for (exporter, names), rows in self._rows.items():
            src, dst, *rest = zip(*rows, strict=True)
            columns = {name: np.array(values, DTYPES[name]) for name, values in zip(names, rest, strict=True)}
            for name, addresses in ("src", src), ("dst", dst):
                columns[name] = np.frombuffer(b"".join(addresses), np.uint8).reshape(-1, 16)
            taken.setdefault(_name(exporter), []).extend(both_directions(columns))
        for exporter, batches in self._batches.items():  # last, so that a file's first record stays first
            taken.setdefault(_name(exporter), []).extend(batches)
        self._rows.clear()
        self._batches.clear()
        return taken

    def _passes(self, row: Row, column: int, rule: Rule) -> bool:
        """Applies one of a tool's rules, and tells whether the row is still to be counted."""
        text = row.text(column)
        applies = rule.applies(text)
        if rule.action is Action.FALLBACK:
            if self._uses_fallback is None and applies and len(self._fallback_rows) < MAX_FALLBACK_ROWS:
                self._fallback_rows.append((row, column, rule))
                return False
            if self._uses_fallback is None:
                self._decide_fallback(applies)
            applies = applies != self._uses_fallback
        if applies and rule.action is Action.WARN:
            self.warnings.add(rule.warning, row.line)
        elif applies and rule.action is Action.SWAP:
            row.swapped = True
        elif applies:
            self.warnings.skip(rule.warning, row.line, text)
            return False
        return True

    def _decide_fallback(self, use: bool) -> None:
        self._uses_fallback, waiting, self._fallback_rows = use, self._fallback_rows, []
        for row, column, rule in waiting:
            if self._passes(row, column, rule):
                self._add_late(row)

    def _add_late(self, row: Row) -> None:
        try:
            self._add(row, final=True)
        except BadLine as fault:
            fault.line = row.line
            self.reject(fault, row.line)

    def _add(self, row: Row, *, final: bool) -> None:
        # Counts come first: a header among the rows fails there, and is not taken for a row to skip.
        forward, reverse = row.byte_counts(self.counts, final)
        if not (pair := row.pair()):
            return
        if reverse < 0:
            raise BadLine(f"the source's bytes, {forward:,}, are more than the total, {forward + reverse:,}")
        packets, taken = row.rate(self.counts, final)
        if max(forward, reverse) * packets // taken > MAX_BYTES:
            raise BadLine(f"the bytes times the sampling rate are over the limit of {MAX_BYTES:,}")
        values = {"time": row.time()} if self.options.times else {}
        if self.options.times and not self.counted:
            row.check_times()

        if self._wanted is None or self._wanted[0] is not row.roles:
            self._wanted = row.roles, Wanted(row.roles, self.options)
        wanted, mark = self._wanted[1], self.counts.decimal_mark
        counters = {"bytes": (forward, reverse)} | ({"packets": row.packets(mark)} if wanted.packets else {})
        for name, counts in counters.items():
            scaled = [min(count * packets // taken, MAX_BYTES) for count in counts]
            values[name], values[f"reverse_{name}"] = scaled[::-1] if row.swapped else scaled
        values |= row.details(wanted.details, mark)
        if wanted.start or wanted.duration:
            start, duration = row.span()
            values |= {"duration": duration} if wanted.duration else {}
            values |= {"start": start or values["time"] * 1000} if wanted.start else {}

        exporter = None
        if self.live and row.roles.exporter is not None:
            exporter = parse_address(row.text(row.roles.exporter))
        self._rows[exporter, tuple(values)].append((*pair, *values.values()))
        if row.has_bytes:
            self.counted += 1
        else:
            self.warnings.skip(NO_BYTES, row.line)


def _name(exporter: bytes | None) -> str | None:
    return format_address(exporter) if exporter else None
