"""Parquet files. pyarrow turns them into CSV, so that their columns are read by the same rules."""

import io
from collections.abc import Callable, Iterator
from typing import IO, Any

from flowmon.flows.records import Records
from flowmon.flows.replay import replayed
from flowmon.flows.text import FileError, ReadOptions, read_text
from flowmon.flows.unpacking import seekable

MAGIC = b"PAR1"

_ROWS_AT_A_TIME = 2**14


def read_parquet(
    stream: IO[bytes], name: str, options: ReadOptions, warn: Callable[[str], None]
) -> Iterator[Records]:
    try:
        import pyarrow
    except ImportError:
        raise FileError(
            f"{name}: this is a Parquet file, and reading it needs pyarrow: pip install 'flowmon[parquet]'"
        ) from None
    with seekable(stream, name) as file:
        pieces, waiting = _as_csv(file), io.BytesIO()

        def read(size: int) -> bytes:
            nonlocal waiting
            if not (data := waiting.read(size)):
                waiting = io.BytesIO(next(pieces, b""))
            return data or waiting.read(size)

        try:
            yield from read_text(replayed(b"", read), f"{name} (as CSV)", options, warn)
        except (pyarrow.ArrowException, OSError, UnicodeError) as error:
            cause = "".join(filter(str.isprintable, str(error)[:200]))
            raise FileError(f"{name}: the Parquet data cannot be read: {cause}") from None


def _as_csv(file: IO[bytes]) -> Iterator[bytes]:
    """The header, and then the rows in pieces."""
    import pyarrow
    from pyarrow import csv, parquet

    def text(table: Any, *, header: bool) -> bytes:
        while any(pyarrow.types.is_struct(kind) for kind in table.schema.types):
            table = table.flatten()  # names are joined with points, as in JSON
        out = io.BytesIO()
        columns = map(_as_plain, table.column_names, table.columns)
        plain = [(name, column) for name, column in columns if _is_plain(column.type)]
        table = pyarrow.table([column for _, column in plain], [name for name, _ in plain])
        csv.write_csv(table, out, csv.WriteOptions(include_header=header))
        return out.getvalue()

    source = parquet.ParquetFile(file, pre_buffer=False)
    yield text(source.schema_arrow.empty_table(), header=True)
    for batch in source.iter_batches(_ROWS_AT_A_TIME, use_threads=False):
        if batch.num_rows:
            yield text(pyarrow.Table.from_batches([batch]), header=False)


def _as_plain(name: str, column: Any) -> tuple[str, Any]:
    """Text that is stored under another type as a string, and a duration with its unit in its name."""
    from pyarrow import compute, types

    kind = column.type
    if types.is_binary(kind) or types.is_large_binary(kind):  # as Impala and Hive store text
        is_text = compute.match_substring_regex(column, "^[ -~]*$")
        return name, compute.if_else(is_text, column, None).cast("string")
    if types.is_string_view(kind):
        return name, column.cast("string")
    if types.is_duration(kind) and name.lower().endswith("duration"):
        return f"{name}_{kind.unit}", column
    return name, column


def _is_plain(kind: Any) -> bool:
    """Whether a column has one value a row, which can be written as text."""
    from pyarrow import types

    if types.is_dictionary(kind):
        return _is_plain(kind.value_type)
    return any(
        test(kind) for test in (types.is_primitive, types.is_string, types.is_large_string, types.is_decimal)
    )
