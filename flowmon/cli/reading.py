"""What the commands that read files share: their options, the progress bar and the warnings."""

import os
import stat
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import IO, TYPE_CHECKING, Annotated

import typer

from flowmon.errors import FlowmonError
from flowmon.flows.replay import replayed
from flowmon.logs import printable

if TYPE_CHECKING:
    from flowmon.flows.records import Records
    from flowmon.sketch import Sketch

MAX_SKETCH_BYTES = 2**31

FilesArgument = Annotated[
    list[str],
    typer.Argument(metavar="FILE...", help="Each is recognised by its content; - is standard input."),
]
NoSamplingOption = Annotated[
    bool, typer.Option("--no-sampling", help="Do not multiply bytes by the announced sampling rate.")
]
ColumnsOption = Annotated[
    str | None,
    typer.Option(
        "--columns",
        metavar="LIST",
        help="Which columns or JSON keys to read, by name or number: src=client,dst=server,bytes=5.",
    ),
]


def read_inputs(
    paths: Sequence[str], *, sampling: bool = True, columns: str | None = None
) -> Iterator["Records | Sketch"]:
    """The batches of records in the flow files, and the sketch in each sketch file."""
    from flowmon.flows.files import ReadOptions, read_records, unpacked
    from flowmon.sketch.fileformat import MAGIC

    options = ReadOptions(sampling=sampling, columns=columns)
    for name, file in opened(paths):
        head, content = unpacked(file, name)
        if head.startswith(MAGIC):
            yield _read_sketch(content, name)
        else:
            yield from read_records(content, name, options, warn)


def opened(paths: Sequence[str]) -> Iterator[tuple[str, IO[bytes]]]:
    """Each file in turn, with its name for messages. Reading it moves the progress bar."""
    if paths.count("-") > 1:
        raise FlowmonError("standard input (-) can be read only once")
    sizes = [_size(path) for path in paths]  # a missing file is found before the others are read
    total = None if None in sizes else sum(filter(None, sizes))
    with progress_bar("Reading", total, in_bytes=True) as advance:
        for path in paths:
            with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
                name = "standard input" if path == "-" else printable(path)
                yield name, replayed(b"", partial(_read_and_advance, file, advance))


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


def _read_and_advance(file: IO[bytes], advance: Callable[[int], None], size: int) -> bytes:
    data = file.read(size)
    advance(len(data))
    return data


def _size(path: str) -> int | None:
    if path == "-":
        return None
    status = os.stat(path)
    return status.st_size if stat.S_ISREG(status.st_mode) else None


def _read_sketch(stream: IO[bytes], name: str) -> "Sketch":
    from flowmon.sketch import Sketch, SketchError

    data = bytearray()
    while block := stream.read(2**20):
        data += block
        if len(data) > MAX_SKETCH_BYTES:
            raise SketchError(f"{name}: a sketch file is at most {MAX_SKETCH_BYTES:,} bytes")
    try:
        return Sketch.from_bytes(bytes(data))
    except SketchError as error:
        raise SketchError(f"{name}: {error}") from error
