"""One text file from start to end. The first line that cannot be read stops it, unless told otherwise."""

import codecs
from collections.abc import Callable, Iterator
from itertools import chain
from typing import IO

from flowmon.allocator import keep_freed_memory
from flowmon.flows.records import Records
from flowmon.flows.text.layouts.json_reader import JsonReader, is_json
from flowmon.flows.text.layouts.roles import ChosenColumns
from flowmon.flows.text.layouts.table_reader import TOO_LONG, TableReader
from flowmon.flows.text.lines import BLOCK_BYTES, WholeLines, read_blocks
from flowmon.flows.text.options import BadLayout, BadLine, FileError, NoRecordsError, ReadOptions
from flowmon.flows.text.rows import RowParser

# Of a file that holds no records; each record allows a little more. The blank rows that end a spreadsheet, up
# to 2²⁰ of them, count by their bytes alone.
MAX_FILLER_LINES, MAX_FILLER_BYTES = 250_000, 2**27
_LINES_FOR_A_RECORD, _BYTES_FOR_A_RECORD = 500, 2**17


def read_text(
    stream: IO[bytes], name: str, options: ReadOptions, warn: Callable[[str], None]
) -> Iterator[Records]:
    columns, rows = ChosenColumns.parse(options.columns), RowParser(options)
    keep_freed_memory()
    blocks = read_blocks(stream)
    head = next(blocks, b"") + next(blocks, b"")
    if len(head) < BLOCK_BYTES and not head.removeprefix(codecs.BOM_UTF8).strip():
        raise NoRecordsError(f"{name}: the file is empty")
    if b"\0" in head[:16]:
        raise FileError(f"{name}: this is not text, nor a capture, an nfcapd file or a sketch")
    reader = JsonReader(rows, columns) if is_json(head) else _TableFile(rows, columns)
    size = 0
    try:
        for block in chain([head], blocks):
            reader.feed(block)
            size += len(block)
            _check_filler(rows.counted + rows.warnings.skipped, reader.line - reader.blank_lines, size)
            yield from rows.take().get(None, [])
        reader.finish()
        rows.finish()
        yield from rows.take().get(None, [])
    except BadLine as fault:
        # If no row could be read, skipping this one is unlikely to help.
        advice = (
            "; --skip-bad-rows passes over such rows"
            if rows.counted and not isinstance(fault, BadLayout)
            else ""
        )
        raise FileError(f"{name}, line {fault.line or reader.line}: {fault}{advice}") from None
    warnings = rows.warnings.take_new()
    if rows.warnings.skipped and not rows.counted:
        raise NoRecordsError("; ".join([f"{name}: every record was passed over", *warnings]))
    for warning in warnings:
        warn(f"{name}, {warning}")


def _check_filler(records: int, lines: int, size: int) -> None:
    """A small compressed file can hold gigabytes of blank lines, which would take minutes to pass over."""
    if lines > MAX_FILLER_LINES + records * _LINES_FOR_A_RECORD:
        raise BadLayout(f"over {MAX_FILLER_LINES:,} lines hold no record")
    if size > MAX_FILLER_BYTES + records * _BYTES_FOR_A_RECORD:
        raise BadLayout(f"over {MAX_FILLER_BYTES // 2**20} MiB hold no record")


class _TableFile:
    def __init__(self, rows: RowParser, columns: ChosenColumns) -> None:
        self._lines, self._reader = WholeLines(), TableReader(rows, columns)
        self.blank_lines = 0  # that were passed over all at once

    @property
    def line(self) -> int:
        return self._reader.line

    def feed(self, block: bytes) -> None:
        lines = self._lines.feed(block)
        filled = len(lines.rstrip(b"\n\t ,;|"))
        end = filled and lines.index(b"\n", filled) + 1
        self._reader.feed(lines[:end], self._reader.read_line)
        blank = lines.count(b"\n", end)
        self._reader.line += blank
        self.blank_lines += blank
        if self._lines.overlong:
            raise BadLayout(TOO_LONG, self.line + 1)

    def finish(self) -> None:
        self._reader.feed(self._lines.finish(), self._reader.read_line)
        self._reader.finish()
