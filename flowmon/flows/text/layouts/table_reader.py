"""Delimited, aligned and key=value text, from blocks of whole lines."""

from collections.abc import Callable

import numpy as np

from flowmon.flows.text.fast.grid import Grid
from flowmon.flows.text.fast.scan import BlockScan, can_scan
from flowmon.flows.text.layouts import non_records
from flowmon.flows.text.layouts.key_values import key_values
from flowmon.flows.text.layouts.objects import Objects
from flowmon.flows.text.layouts.roles import ChosenColumns, MissingRoles
from flowmon.flows.text.layouts.tables import OpenQuote, TableFormat, format_from_header, format_from_row
from flowmon.flows.text.layouts.titles import Titles
from flowmon.flows.text.lines import MAX_LINE_BYTES, decode, with_plain_spaces
from flowmon.flows.text.options import BadLayout, BadLine, quoted
from flowmon.flows.text.rows import RowParser
from flowmon.flows.text.values.addresses import count_addresses

MAX_LINES_IN_FIELD = 100
TOO_LONG = f"the line is longer than {MAX_LINE_BYTES:,} bytes"
FEWEST_BYTES_TO_SCAN = 1000  # a few lines are read sooner one by one


class TableReader:
    """Follows a text through its titles, headers, rows and totals. Files that were joined have several."""

    def __init__(self, rows: RowParser, columns: ChosenColumns) -> None:
        self._rows, self._columns = rows, columns
        self._non_records = non_records.NonRecordLines(rows.warnings, endless=rows.live)
        self._objects, self._has_key_values = Objects(rows, columns), False
        self._table: TableFormat | None = None
        self._titles = Titles(columns, live=rows.live)
        self._unfinished_row: list[str] = []  # the lines so far, while a quoted field is open
        self.line = 0

    def feed(self, block: bytes, read_line: Callable[[bytes], None]) -> None:
        """Scans the plain rows, and hands each other line to `read_line`, with `self.line` set."""
        start = 0
        while start < len(block) and not self._expects_row():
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
            raise BadLayout(TOO_LONG)
        self._read_text(with_plain_spaces(decode(line)))

    def finish(self) -> None:
        while self._unfinished_row:
            self._abandon_row(BadLine("a quote is never closed"))
        if self._has_key_values:
            self._objects.finish()
        elif self._table is None:
            raise self._titles.error()

    def _read_text(self, text: str) -> None:
        try:
            if self._unfinished_row:
                self._continue_row(text)
            elif non_records.is_empty(text):
                return
            elif self._table is None:
                self._before_table(text)
            elif text.startswith(("#fields", "#Fields:")):
                self._start(format_from_header(text, self._columns))
            else:
                self._in_table(self._table, text)
        except MissingRoles as miss:
            raise miss.error(addresses=0) from None
        except BadLine as fault:
            self._rows.reject(fault, self.line)

    def _expects_row(self) -> bool:
        """Whether a plain row on the next line would be a record and nothing more."""
        return self._non_records.among_records and not self._unfinished_row and self._rows.counted > 0

    def _scannable(self, table: TableFormat) -> bool:
        return not (table.aligned or table.words) and can_scan(table.roles, self._rows)

    def _scan(self, block: bytes, table: TableFormat, read_line: Callable[[bytes], None]) -> None:
        first, done = self.line, 0
        named = len(table.roles.names)
        while named > table.width and not table.roles.names[named - 1]:
            named -= 1
        grid = Grid(block, ord(table.separator), max(table.width, named))
        scan = BlockScan(grid, table.roles, self._rows)
        for column in range(len(table.roles.names), table.width):
            scan.ok &= grid.column(column).lengths == 0
        plain = np.zeros(grid.line_count, bool)
        plain[grid.lines] = scan.ok
        others = np.flatnonzero(~plain).tolist()
        lines = block.split(b"\n") if others else []
        for other in others:
            done = max(done, other)
            # What a line starts, such as a quoted field or another table, takes the next lines with it.
            while done < len(plain) and (
                done == other or not self._expects_row() or self._table is not table
            ):
                plain[done] = False
                self.line = first + done + 1
                read_line(lines[done])
                done += 1
        self.line = first + len(plain)
        scan.deliver(plain, first + 1)

    def _before_table(self, text: str) -> None:
        if not non_records.is_comment(text):
            if self._read_key_values(text):
                return
            is_first = not (self._titles.count or self._rows.live)
            may_guess = self._columns.numbered or not self._titles.has_nfdump_header
            if may_guess and (table := format_from_row(text, self._columns, first=is_first)):
                self._start(table)
                self._in_table(table, text)
                return
        try:
            self._start(format_from_header(text, self._columns))
        except MissingRoles as miss:
            self._title(text, miss)

    def _read_key_values(self, text: str) -> bool:
        """Whether the line was dealt with as one of a file of key=value lines."""
        pairs = None if self._columns.numbered else key_values(text)
        if pairs and (self._has_key_values or self._objects.is_known(pairs, self.line)):
            self._has_key_values = True
            self._objects.add(pairs, self.line)
            self._non_records.record()
        elif self._has_key_values and not self._rows.live:
            self._non_records.skip(text, self.line, BadLine(f"{quoted(text)} has no key=value pairs"))
        else:
            return False
        return True

    def _title(self, text: str, miss: MissingRoles) -> None:
        if non_records.is_comment(text):
            self._non_records.comment(text, self.line)
            if miss.found < 3:
                return
        self._titles.add(text, self.line, miss)
        self._non_records.title(text, self.line)

    def _start(self, table: TableFormat) -> None:
        if self._titles.headless_row:
            raise self._titles.headless_row
        if table != self._table:
            self._rows.start(table.roles, self.line)
            self._rows.read_undecided()
            self._rows.counts.start(table.separator)
            self._table = table
        if table.warning:
            self._rows.warnings.add(table.warning, self.line)
        self._non_records.header()

    def _in_table(self, table: TableFormat, text: str) -> None:
        if non_records.is_comment(text) and not self._is_row_with_hash(table, text):
            self._non_records.comment(text, self.line)
            return
        try:
            # Padded by a spreadsheet, a total could pass for a row without addresses.
            if self._non_records.is_summary(text):
                raise BadLine("a total is no record")
            self._row(table, text, self.line)
        except OpenQuote:
            if self._rows.live:
                raise
            self._unfinished_row = [text]
        except BadLine as fault:
            if fault.line or (isinstance(fault, BadLayout) and count_addresses(text) >= 2):
                raise
            self._not_a_row(table, text, fault)

    def _row(self, table: TableFormat, text: str, line: int) -> None:
        fields = table.fields(text)
        self._rows.add(table.roles, fields, line)
        table.width = table.width or len(table.split(text))
        try:
            self._non_records.record()
        except BadLine as earlier:
            self._rows.reject(earlier, line)

    def _not_a_row(self, table: TableFormat, text: str, fault: BadLine) -> None:
        try:
            self._start(format_from_header(text, self._columns))
        except MissingRoles:
            expected = self._non_records.is_summary(text)
            if not expected and (self._rows.live or self._is_shaped_like_a_row(table, text)):
                raise fault from None
            self._non_records.skip(text, self.line, fault, has_summary=table.roles.tool.summary)

    def _continue_row(self, text: str) -> None:
        assert self._table is not None
        first = self.line - len(self._unfinished_row)
        self._unfinished_row.append(text)
        if count_addresses(text) >= 2:
            self._rows.warnings.add("a line like a record is inside a quoted field", self.line, text)
        try:
            self._row(self._table, "\n".join(self._unfinished_row), first)
            self._unfinished_row = []
        except BadLine as fault:
            waiting = (
                len(self._unfinished_row) <= MAX_LINES_IN_FIELD
                and sum(map(len, self._unfinished_row)) <= MAX_LINE_BYTES
            )
            if not (isinstance(fault, OpenQuote) and waiting):
                self._abandon_row(fault)

    def _abandon_row(self, fault: BadLine) -> None:
        """If bad rows are skipped, only the line with the open quote is lost, and the next are read again."""
        (_, *later), self._unfinished_row = self._unfinished_row, []
        self.line -= len(later)
        fault.line = fault.line or self.line
        self._rows.reject(fault, self.line)
        for text in later:
            self.line += 1
            self._read_text(text)

    @staticmethod
    def _is_shaped_like_a_row(table: TableFormat, text: str) -> bool:
        """Whether it has something in each place where a record has addresses and bytes."""
        try:
            fields = table.fields(text)
        except BadLine:
            return False
        named = all(fields[column].strip() for column in table.roles.addresses[0])
        count = fields[table.roles.forward].strip()
        may_be_words = table.separator == " " or not table.width  # a sentence, or units below the header
        return named and (count[:1].isdigit() if may_be_words else bool(count))

    @staticmethod
    def _is_row_with_hash(table: TableFormat, text: str) -> bool:
        """A first column of labels or ranks may start with #."""
        roles = table.roles
        used = {*roles.addresses[0], roles.forward, *roles.times[:1]}
        try:
            return 0 not in used and count_addresses(text) >= 2 and bool(table.fields(text))
        except BadLine:
            return False
