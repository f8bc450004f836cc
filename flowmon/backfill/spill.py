"""Records sorted into periods on disk, so that files of any size and order need little memory."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from flowmon.errors import FlowmonError
from flowmon.flows.records import Records

BUFFER_BYTES = 2**23

_NARROW = np.dtype([("src", "u4"), ("dst", "u4"), ("bytes", "u8"), ("time", "i8")])
_WIDE = np.dtype([("src", "u1", 16), ("dst", "u1", 16), ("bytes", "u8"), ("time", "i8")])


@dataclass(frozen=True, slots=True)
class Tally:
    """One file's records in one period."""

    start: int
    records: int
    first: int
    last: int
    moments: int  # distinct seconds with a record
    step: int  # the largest number that divides all their times


class Spill:
    """Timed records by file and period, in a temporary database that is gone when the process is."""

    def __init__(self, period_seconds: int) -> None:
        self._seconds = period_seconds
        self._database = sqlite3.connect("")
        self._database.executescript(
            "PRAGMA journal_mode = OFF; CREATE TABLE chunks (file, start, wide, rows);"
            "CREATE INDEX chunks_by_period ON chunks (file, start)"
        )

    def close(self) -> None:
        self._database.close()

    def write(self, file: int, batches: Iterable[Records]) -> int | None:
        """Returns the time of the record that came first."""
        buffered: dict[bool, list[np.ndarray]] = {False: [], True: []}
        size, opening = 0, None
        for batch in batches:
            wide = batch.src.ndim == 2
            rows = np.empty(len(batch), _WIDE if wide else _NARROW)
            rows["src"], rows["dst"], rows["bytes"], rows["time"] = (
                batch.src,
                batch.dst,
                batch.bytes,
                batch.time,
            )
            if opening is None and len(rows):
                opening = int(rows["time"][0])
            buffered[wide].append(rows)
            size += rows.nbytes + 256
            if size > BUFFER_BYTES:
                self._flush(file, buffered)
                size = 0
        self._flush(file, buffered)
        return opening

    def read(self, file: int, start: int) -> Iterator[Records]:
        query = "SELECT wide, rows FROM chunks WHERE file = ? AND start = ?"
        with _on_disk():
            for wide, chunk in self._database.execute(query, (file, start)):
                rows = np.frombuffer(chunk, _WIDE if wide else _NARROW)
                yield Records(rows["src"], rows["dst"], rows["bytes"], rows["time"])

    def tallies(self, file: int) -> Iterator[Tally]:
        """For each period in which the file has records, oldest first."""
        query = "SELECT DISTINCT start FROM chunks WHERE file = ? ORDER BY start"
        with _on_disk():
            for (start,) in self._database.execute(query, (file,)):
                counts = np.zeros(self._seconds, np.int64)
                for batch in self.read(file, start):
                    assert batch.time is not None
                    counts += np.bincount(batch.time - start, minlength=self._seconds)
                times = np.flatnonzero(counts) + start
                step = int(np.gcd.reduce(times))
                yield Tally(start, int(counts.sum()), int(times[0]), int(times[-1]), len(times), step)

    def _flush(self, file: int, buffered: dict[bool, list[np.ndarray]]) -> None:
        for wide, pieces in buffered.items():
            if not any(map(len, pieces)):
                continue
            rows = np.concatenate(pieces)
            pieces.clear()
            rows = rows.take(np.argsort(rows["time"] // self._seconds, kind="stable"))
            starts, firsts = np.unique(rows["time"] // self._seconds * self._seconds, return_index=True)
            chunks = zip(starts.tolist(), np.split(rows, firsts[1:]), strict=True)
            with _on_disk(), self._database:
                self._database.executemany(
                    "INSERT INTO chunks VALUES (?, ?, ?, ?)",
                    ((file, start, wide, chunk.tobytes()) for start, chunk in chunks),
                )


@contextmanager
def _on_disk() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise FlowmonError(
            f"cannot use a temporary file ({error}); TMPDIR names the folder for it"
        ) from error
