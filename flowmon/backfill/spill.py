"""Records sorted into periods on disk, so that files of any size and order need little memory."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from flowmon.errors import FlowmonError
from flowmon.flows.records import Records

BUFFER_BYTES = 2**23


class Spill:
    """Timed records by file and period, in a temporary database that is gone when the process is."""

    def __init__(self, period_seconds: int) -> None:
        self._seconds = period_seconds
        self._row_types: dict[np.dtype[np.void], int] = {}  # one for each set of columns, with its number
        self._database = sqlite3.connect("")
        self._database.executescript(
            "PRAGMA journal_mode = OFF; CREATE TABLE chunks (file, start, row_type, rows);"
            "CREATE INDEX chunks_by_period ON chunks (file, start)"
        )

    def close(self) -> None:
        self._database.close()

    def write(self, file: int, batches: Iterable[Records]) -> None:
        """Adds to the file's records."""
        buffered: dict[int, list[np.ndarray]] = {}
        size = 0
        for batch in filter(len, batches):
            columns = batch.columns()
            row_type = np.dtype([(name, column.dtype, column.shape[1:]) for name, column in columns.items()])
            rows = np.empty(len(batch), row_type)
            for name, column in columns.items():
                rows[name] = column
            buffered.setdefault(self._row_types.setdefault(row_type, len(self._row_types)), []).append(rows)
            size += rows.nbytes + 256
            if size > BUFFER_BYTES:
                self._flush(file, buffered)
                size = 0
        self._flush(file, buffered)

    def read(self, file: int, start: int) -> Iterator[Records]:
        query = "SELECT row_type, rows FROM chunks WHERE file = ? AND start = ?"
        with _on_disk():
            for number, chunk in self._database.execute(query, (file, start)):
                rows = np.frombuffer(chunk, list(self._row_types)[number])
                yield Records(**{name: np.ascontiguousarray(rows[name]) for name in rows.dtype.names or ()})

    def starts(self, file: int) -> Iterator[int]:
        """Of the periods in which the file has records, oldest first."""
        query = "SELECT DISTINCT start FROM chunks WHERE file = ? ORDER BY start"
        with _on_disk():
            for (start,) in self._database.execute(query, (file,)):
                yield start

    def _flush(self, file: int, buffered: dict[int, list[np.ndarray]]) -> None:
        while buffered:
            row_type, pieces = buffered.popitem()
            rows = np.concatenate(pieces, dtype=pieces[0].dtype)  # or NumPy would change the byte order
            rows = rows.take(np.argsort(rows["time"] // self._seconds, kind="stable"))
            starts, firsts = np.unique(rows["time"] // self._seconds * self._seconds, return_index=True)
            chunks = zip(starts.tolist(), np.split(rows, firsts[1:]), strict=True)
            with _on_disk(), self._database:
                self._database.executemany(
                    "INSERT INTO chunks VALUES (?, ?, ?, ?)",
                    ((file, start, row_type, chunk.tobytes()) for start, chunk in chunks),
                )


@contextmanager
def _on_disk() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise FlowmonError(
            f"cannot use a temporary file ({error}); TMPDIR names the folder for it"
        ) from error
