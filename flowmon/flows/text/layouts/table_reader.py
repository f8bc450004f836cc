"""Delimited and aligned text, from blocks of whole lines."""

import re
from collections.abc import Callable

import numpy as np

from flowmon.flows.text.fast.scan import Scan
from flowmon.flows.text.layouts import notes
from flowmon.flows.text.layouts.roles import Columns, NoLayout
from flowmon.flows.text.layouts.tables import OpenQuote, Table, table_under, table_without_header
from flowmon.flows.text.lines import MAX_LINE_BYTES, decode
from flowmon.flows.text.options import BadLine, quoted
from flowmon.flows.text.rows import NO_ZONE, Rows
from flowmon.flows.text.values.addresses import count_addresses

MAX_TITLE_LINES = 100
MAX_LINES_IN_FIELD = 100
TOO_LONG = f"the line is longer than {MAX_LINE_BYTES:,} bytes"
FEWEST_BYTES_TO_SCAN = 1000  # a few lines are read sooner one by one

_NO_HEADER = "there is no header above this row; number its columns, as in --columns src=1,dst=2,bytes=3"
_ASSUMED = "there is no header, so the rows were read as the built-in nfdump layout of their shape"


class TableReader:
    """Follows a text through its titles, headers, rows and totals. Files that were joined have several."""

    def __init__(self, rows: Rows, columns: Columns) -> None:
        self._rows, self._columns = rows, columns
        self._notes = notes.Notes(rows.remarks)
        self._table: Table | None = None
        self._titles = 0
        self._nearest: NoLayout | None = None  # the line before the table that is most like a header
        self._stray: BadLine | None = None  # the first line before the table that is like a row
        self._open: list[str] = []  # the lines so far of a row with a line break in a quoted field
        self.line = 0

    def feed(self, block: bytes, read_line: Callable[[bytes], None]) -> None:
        """Scans the plain rows, and hands each other line to `read_line`, with `self.line` set."""
        start = 0
        while start < len(block) and not self._steady():
            end = block.index(b"\n", start)
            self.line += 1
            read_line(block[start:end])
            start = end + 1
        block, table = block[start:], self._table
        if table and self._scannable(table) and len(block) >= FEWEST_BYTES_TO_SCAN:
            self._scan(block, table, read_line)
            return
        for line in block.split(b"\n")[:-1]:
            self.line += 1
            read_line(line)

    def read_line(self, line: bytes) -> None:
        if len(line) > MAX_LINE_BYTES:
            raise BadLine(TOO_LONG)
        text = decode(line)
        if self._open:
            self._continue_row(text)
        elif notes.is_empty(text):
            return
        elif self._table is None:
            self._before_table(text)
        elif text.startswith("#fields"):
            self._start(table_under(text, self._columns))
        else:
            self._in_table(self._table, text)

    def finish(self) -> None:
        if self._open:
            raise BadLine("a quote is never closed", self.line - len(self._open) + 1)
        if self._table is None:
            raise self._no_table()
        self._rows.settle()

    def _steady(self) -> bool:
        """Whether a plain row on the next line would be a record and nothing more."""
        return self._notes.settled and not self._open

    def _scannable(self, table: Table) -> bool:
        by_exporter = self._rows.following and table.layout.exporter is not None
        needs_care = table.aligned or table.dated or table.layout.units
        return not (needs_care or by_exporter or self._rows.options.time_format)

    def _scan(self, block: bytes, table: Table, read_line: Callable[[bytes], None]) -> None:
        first, done = self.line, 0
        width = max(table.width, len(table.layout.names))
        scan = Scan(block, table.separator, width, table.layout, self._rows.options)
        others = np.flatnonzero(~scan.plain).tolist()
        lines = block.split(b"\n") if others else []
        for other in others:
            done = max(done, other)
            # What a line starts, such as a quoted field or another table, takes the next lines with it.
            while done < len(scan.plain) and (
                done == other or not self._steady() or self._table is not table
            ):
                scan.plain[done] = False
                self.line = first + done + 1
                read_line(lines[done])
                done += 1
        self.line = first + len(scan.plain)
        if scan.zoneless:
            self._rows.remarks.add(NO_ZONE, first + 1, count=0)
        self._rows.add_batches(scan.records())

    def _before_table(self, text: str) -> None:
        if not notes.is_comment(text) and (table := table_without_header(text, self._columns)):
            self._start(table)
            self._in_table(table, text)
            return
        try:
            self._start(table_under(text, self._columns))
        except NoLayout as miss:
            self._title(text, miss)

    def _title(self, text: str, miss: NoLayout) -> None:
        if notes.is_comment(text):
            self._notes.comment(text, self.line)
            if miss.found < 3:
                return
        if count_addresses(text) >= 2 and not re.match(r"\W*[^\W\d]{3,}:? +[^\W\d]", text):
            cause = "the row does not fit --columns" if self._columns.numbered else _NO_HEADER
            self._stray = self._stray or BadLine(cause, self.line)
        elif miss.found > (self._nearest.found if self._nearest else 0) and not self._stray:
            self._nearest, miss.line = miss, self.line
        if self._rows.following:
            self._stray = self._nearest = None
            raise (
                miss if miss.found > 1 else BadLine(f"{quoted(text)} is no JSON record and follows no header")
            )
        self._titles += 1
        if self._titles > MAX_TITLE_LINES:
            raise self._no_table()
        self._notes.title(text, self.line)

    def _no_table(self) -> BadLine:
        return (
            self._nearest
            or self._stray
            or BadLine("found no header, such as src,dst,bytes, and no records", 1)
        )

    def _start(self, table: Table) -> None:
        if self._stray:
            raise self._stray
        if table != self._table:
            self._rows.start(table.layout, self.line)
            self._rows.settle()
            self._rows.counts.start(table.separator)
            self._table = table
        if table.assumed:
            self._rows.remarks.add(_ASSUMED, self.line)
        self._notes.header()

    def _in_table(self, table: Table, text: str) -> None:
        if notes.is_comment(text) and not self._is_row_with_hash(table, text):
            self._notes.comment(text, self.line)
            return
        try:
            if self._notes.is_summary(
                text
            ):  # padded by a spreadsheet, it could pass for a row without addresses
                raise BadLine("a total is no record")
            self._row(table, text, self.line)
        except OpenQuote:
            if self._rows.following:
                raise
            self._open = [text]
        except BadLine as fault:
            if fault.line:
                raise
            self._not_a_row(table, text, fault)

    def _row(self, table: Table, text: str, line: int) -> None:
        fields = table.fields(text)
        self._rows.add(table.layout, fields, line)
        self._notes.record()
        table.width = table.width or len(fields)

    def _not_a_row(self, table: Table, text: str, fault: BadLine) -> None:
        try:
            self._start(table_under(text, self._columns))
        except NoLayout:
            expected = self._notes.is_summary(text)
            if not expected and (self._rows.following or self._is_shaped_like_a_row(table, text)):
                raise fault from None
            self._notes.skip(text, self.line, fault, tool=table.layout.tool)

    def _continue_row(self, text: str) -> None:
        assert self._table is not None
        first = self.line - len(self._open)
        self._open.append(text)
        if count_addresses(text) >= 2:
            self._rows.remarks.add("a line like a record is inside a quoted field", self.line, text)
        try:
            self._row(self._table, "\n".join(self._open), first)
            self._open = []
        except BadLine as fault:
            waiting = len(self._open) <= MAX_LINES_IN_FIELD and sum(map(len, self._open)) <= MAX_LINE_BYTES
            if not (isinstance(fault, OpenQuote) and waiting):
                raise BadLine(str(fault), fault.line or first) from None

    @staticmethod
    def _is_shaped_like_a_row(table: Table, text: str) -> bool:
        """Whether it has something in each place where a record has addresses and bytes."""
        try:
            fields = table.fields(text)
        except BadLine:
            return False
        named = all(fields[column].strip() for column in table.layout.addresses[0])
        count = fields[table.layout.bytes].strip()
        may_be_words = table.separator == " " or not table.width  # a sentence, or units below the header
        return named and (count[:1].isdigit() if may_be_words else bool(count))

    @staticmethod
    def _is_row_with_hash(table: Table, text: str) -> bool:
        """A first column of labels or ranks may start with #."""
        layout = table.layout
        used = {*layout.addresses[0], layout.bytes, *layout.times[:1]}
        try:
            return 0 not in used and count_addresses(text) >= 2 and bool(table.fields(text))
        except BadLine:
            return False
