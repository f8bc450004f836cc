"""A stream of text records without end, such as goflow2's or pmacct's output."""

import re
from contextlib import suppress
from dataclasses import dataclass, field

from flowmon.coverage import Coverage
from flowmon.flows.records import Records
from flowmon.flows.text.fast.objects import ObjectScanner
from flowmon.flows.text.layouts.objects import Objects
from flowmon.flows.text.layouts.roles import ChosenColumns
from flowmon.flows.text.layouts.table_reader import TableReader
from flowmon.flows.text.lines import MAX_LINE_BYTES, LineEnds, WholeLines, decode
from flowmon.flows.text.options import BadLine, ReadOptions, quoted
from flowmon.flows.text.rows import RowParser

MAX_WARNINGS = 3  # about bad lines, from one call; all of them are counted

_HEAD_BYTES = 4096  # a program's log lines, or blank ones, may stand before its records
_OBJECT = re.compile(r'\{ *"')


@dataclass(frozen=True, slots=True)
class ExporterRecords:
    """What one exporter sent. `exporter` is None for records that name none, and for bad lines."""

    exporter: str | None
    records: list[Records]
    coverage: Coverage
    warnings: list[str] = field(default_factory=list)


class StreamReader:
    """Reads UTF-8 with one record a line. A bad line costs that line only, and is counted."""

    def __init__(self, options: ReadOptions) -> None:
        columns = ChosenColumns.parse(options.columns)
        self._rows = RowParser(options, live=True)
        self._line_ends, self._lines = LineEnds(), WholeLines()
        self._table, self._objects = TableReader(self._rows, columns), Objects(self._rows, columns)
        self._scanner = ObjectScanner(self._objects, self._rows, by_number=columns.any_numbered)
        self._bad_lines = 0
        self._warnings: list[str] = []

    def feed(self, data: bytes) -> list[ExporterRecords]:
        """Takes any piece of the stream. An empty one is its end, and finishes the last line."""
        lines = self._lines.feed(self._line_ends.convert(data)) if data else self._lines.finish()
        self._bad_lines, self._warnings = 0, []
        if lines.startswith(b"{") or b"\n{" in lines[:_HEAD_BYTES]:
            before = self._table.line
            self._table.line = before + self._scanner.read(lines, before + 1, self._read_numbered_line)
        else:
            self._table.feed(lines, self._read_line)
        if not data:
            with suppress(BadLine):  # in one of the few rows that still wait
                self._rows.finish()
        taken = self._rows.take()
        warnings = self._warnings + self._rows.warnings.take_new()
        unnamed = taken.pop(None, [])
        found = [
            ExporterRecords(exporter, records, _coverage(records)) for exporter, records in taken.items()
        ]
        if unnamed or warnings:
            found.append(ExporterRecords(None, unnamed, _coverage(unnamed, self._bad_lines), warnings))
        return found

    def _read_numbered_line(self, number: int, line: bytes) -> bool:
        self._table.line = number
        self._read_line(line)
        return True

    def _read_line(self, line: bytes) -> None:
        try:
            text = decode(line).strip(" \t\x1e[],") if len(line) <= MAX_LINE_BYTES else ""
            if _OBJECT.match(text):
                self._read_object(text)
            elif line.strip(b" \t[],"):
                self._table.read_line(line)
        except BadLine as fault:
            self._bad_lines += 1
            if len(self._warnings) < MAX_WARNINGS:
                self._warnings.append(f"line {self._table.line}: {fault}")

    def _read_object(self, text: str) -> None:
        record, end = self._objects.decode(text, 0)
        if end < len(text):
            raise BadLine(f"broken JSON: {quoted(text[end:])} follows the object")
        self._objects.add(record, self._table.line)


def _coverage(records: list[Records], bad_lines: int = 0) -> Coverage:
    return Coverage(records=sum(map(len, records)), undecodable=bad_lines)
