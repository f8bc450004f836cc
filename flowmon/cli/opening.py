"""Opens the files that a command names, with a progress bar and warnings on standard error."""

import io
import os
import stat
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import IO, Any

from flowmon.flows.paths import expand
from flowmon.logs import printable


def opened(paths: Sequence[str]) -> Iterator[tuple[str, IO[bytes]]]:
    """Each file in turn, with its name for messages. Reading it moves the progress bar."""
    paths = expand(paths)
    sizes = [_size(path) for path in paths]  # a missing file is found before the others are read
    total = None if None in sizes else sum(filter(None, sizes))
    with progress_bar("Reading", total, in_bytes=True) as advance:
        for path, size in zip(paths, sizes, strict=True):
            with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
                name = "standard input" if path == "-" else printable(path)
                yield name, io.BufferedReader(_Watched(file, advance, can_seek=size is not None))


def warn(message: str) -> None:
    print(f"flowmon: warning: {printable(message)}", file=sys.stderr)


@contextmanager
def progress_bar(label: str, total: int | None, *, in_bytes: bool = False) -> Iterator[Callable[[int], None]]:
    """Gives a function that moves the bar on. There is a bar only if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich import progress
    from rich.console import Console

    amount = progress.DownloadColumn() if in_bytes else progress.MofNCompleteColumn()
    parts = label, progress.BarColumn(), amount, progress.TimeRemainingColumn()
    console = Console(stderr=True, soft_wrap=True)
    with progress.Progress(*parts, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda step: bar.advance(task, step)


class _Watched(io.RawIOBase):
    """A file whose reading moves the progress bar."""

    def __init__(self, file: IO[bytes], advance: Callable[[int], None], *, can_seek: bool) -> None:
        self._file, self._advance, self._can_seek = file, advance, can_seek

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._can_seek

    def readinto(self, buffer: Any) -> int:
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        self._advance(len(data))
        return len(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        before, after = self._file.tell(), self._file.seek(offset, whence)
        self._advance(after - before)
        return after


def _size(path: str) -> int | None:
    if path == "-":
        return None
    status = os.stat(path)
    return status.st_size if stat.S_ISREG(status.st_mode) else None
