"""One text file from start to end. The first line that cannot be read stops it."""

import codecs
from collections.abc import Callable, Iterator
from itertools import chain
from typing import IO

import numpy as np

from flowmon.flows.records import Records
from flowmon.flows.text.layouts.json_reader import JsonReader, is_json
from flowmon.flows.text.layouts.roles import ChosenColumns
from flowmon.flows.text.layouts.table_reader import TOO_LONG, TableReader
from flowmon.flows.text.lines import BLOCK_BYTES, WholeLines, read_blocks
from flowmon.flows.text.options import BadLine, FileError, ReadOptions
from flowmon.flows.text.rows import RowParser


def read_text(
    stream: IO[bytes], name: str, options: ReadOptions, warn: Callable[[str], None]
) -> Iterator[Records]:
    columns, rows = ChosenColumns.parse(options.columns), RowParser(options)
    _keep_freed_memory()
    blocks = read_blocks(stream)
    head = next(blocks, b"") + next(blocks, b"")
    if not head.removeprefix(codecs.BOM_UTF8).strip():
        raise FileError(f"{name}: the file is empty")
    if b"\0" in head[:16]:
        raise FileError(f"{name}: this is not text, nor a capture, an nfcapd file or a sketch")
    reader = JsonReader(rows, columns) if is_json(head) else _TableFile(rows, columns)
    try:
        for block in chain([head], blocks):
            reader.feed(block)
            yield from rows.take().get(None, [])
        reader.finish()
        yield from rows.take().get(None, [])
    except BadLine as fault:
        raise FileError(f"{name}, line {fault.line or reader.line}: {fault}") from None
    for warning in rows.warnings.take_new():
        warn(f"{name}, {warning}")


def _keep_freed_memory() -> None:
    """Stops glibc from handing back each block's arrays and faulting them in again, a third of the time.

    It keeps twice as much as the largest allocation that was freed (mallopt(3), M_MMAP_THRESHOLD).
    """
    np.empty(32 * BLOCK_BYTES, np.uint8)


class _TableFile:
    def __init__(self, rows: RowParser, columns: ChosenColumns) -> None:
        self._lines, self._reader = WholeLines(), TableReader(rows, columns)

    @property
    def line(self) -> int:
        return self._reader.line

    def feed(self, block: bytes) -> None:
        self._reader.feed(self._lines.feed(block), self._reader.read_line)
        if self._lines.overlong:
            raise BadLine(TOO_LONG, self.line + 1)

    def finish(self) -> None:
        self._reader.feed(self._lines.finish(), self._reader.read_line)
        self._reader.finish()
