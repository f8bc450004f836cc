"""What the commands that read files share: their flags, and the reading itself."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from itertools import starmap
from typing import IO, TYPE_CHECKING, Annotated, Any, Literal

import typer

from flowmon.cli.moments import parse_zone
from flowmon.cli.opening import opened, progress_bar, warn
from flowmon.errors import FlowmonError
from flowmon.flows.paths import names_files

if TYPE_CHECKING:
    from flowmon.flows.files import ReadOptions
    from flowmon.flows.records import Records
    from flowmon.sketch import Sketch

__all__ = [
    "ColumnsBOption",
    "FilesArgument",
    "Reading",
    "names_files",
    "opened",
    "progress_bar",
    "reads_files",
    "warn",
]

MAX_SKETCH_BYTES = 2**31
MAX_WARNINGS = 40  # about the files of one side; a folder can hold thousands with the same fault

_RATE = {"min": 1, "max": 2**32 - 1}

FilesArgument = Annotated[
    list[str],
    typer.Argument(metavar="FILE...", help="Files, folders or quoted patterns; - is standard input."),
]
ColumnsBOption = Annotated[
    str | None, typer.Option("--columns-b", metavar="LIST", help="As --columns, for B alone.")
]


def _flag(name: str, metavar: str | None, text: str, **limits: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, **limits)


@dataclass(frozen=True, slots=True)
class Reading:
    """How to read files. Each field is a flag of every command that `reads_files`."""

    no_sampling: Annotated[
        bool, _flag("--no-sampling", None, "Do not multiply bytes by the announced sampling rate.")
    ] = False
    columns: Annotated[
        str | None,
        _flag(
            "--columns",
            "LIST",
            "Which columns or JSON keys to read, by name or number: src=client,dst=server,bytes=5.",
        ),
    ] = None
    skip_bad_rows: Annotated[
        bool, _flag("--skip-bad-rows", None, "Count the rows that cannot be read in a warning, and go on.")
    ] = False
    capture: Annotated[
        Literal["auto", "exports", "packets"],
        _flag("--capture", None, "What to count in a capture. auto: its flow exports, or else its packets."),
    ] = "auto"
    default_rate: Annotated[
        int | None, _flag("--default-rate", "N", "The sampling rate of records that state none.", **_RATE)
    ] = None
    override_rate: Annotated[
        int | None, _flag("--override-rate", "N", "The sampling rate, whatever records state.", **_RATE)
    ] = None
    direction: Annotated[
        Literal["both", "ingress", "egress"],
        _flag("--direction", None, "Captures: leave out records that state the other direction."),
    ] = "both"
    nat: Annotated[
        Literal["outside", "inside"],
        _flag("--nat", None, "Captures: inside counts the real host behind NAT."),
    ] = "outside"
    tunnels: Annotated[
        Literal["outer", "inner"],
        _flag("--tunnels", None, "Captures: inner counts the hosts inside VXLAN, GRE, Geneve and GTP-U."),
    ] = "outer"
    out_bytes: Annotated[
        Literal["ignore", "reply"],
        _flag(
            "--out-bytes", None, "Captures: reply counts OUT_BYTES for the reversed pair, as Meraki means it."
        ),
    ] = "ignore"
    timezone: Annotated[
        str | None,
        _flag("--timezone", "ZONE", "Of times written without one, such as Europe/Berlin. [default: UTC]"),
    ] = None
    time_format: Annotated[
        str | None, _flag("--time-format", "FORMAT", "How times are written, such as '%d/%m/%Y %H:%M:%S'.")
    ] = None

    def with_columns(self, columns: str | None) -> "Reading":
        """For one side of a comparison. None keeps the columns, and an empty text chooses none."""
        return self if columns is None else replace(self, columns=columns or None)

    def options(self, *, fields: frozenset[str] = frozenset(), times: bool = False) -> "ReadOptions":
        from flowmon.flows.files import ReadOptions
        from flowmon.flows.protocols import ExporterOptions

        if self.no_sampling and (self.default_rate or self.override_rate):
            raise FlowmonError("--no-sampling applies no rate: leave it out, or else the rate that is given")
        return ReadOptions(
            sampling=not self.no_sampling,
            columns=self.columns,
            times=times,
            zone=parse_zone(self.timezone),
            time_format=self.time_format,
            fields=fields,
            skip_bad_rows=self.skip_bad_rows,
            capture=self.capture,
            exporter=ExporterOptions(
                self.default_rate, self.override_rate, self.direction, self.nat, self.tunnels, self.out_bytes
            ),
        )

    def inputs(
        self,
        paths: Sequence[str],
        *,
        fields: frozenset[str] = frozenset(),
        times: bool = False,
        name_interfaces: Callable[[dict[int, str]], None] | None = None,
    ) -> Iterator["Records | Sketch"]:
        """The batches of records in the flow files, and the sketch in each sketch file."""
        from flowmon.flows.files import joined, read_records, unpacked
        from flowmon.sketch.fileformat import MAGIC

        options, warnings = self.options(fields=fields, times=times), 0

        def warn_of_first(message: str) -> None:
            nonlocal warnings
            warnings += 1
            if warnings <= MAX_WARNINGS:
                warn(message)

        def read(name: str, file: IO[bytes]) -> Iterator["Records | Sketch"]:
            head, content = unpacked(file, name)
            if head.startswith(MAGIC):
                yield _read_sketch(content, name)
            else:
                yield from read_records(
                    content, name, options, warn_of_first, name_interfaces=name_interfaces
                )

        yield from joined(starmap(read, opened(paths)), warn_of_first)
        if warnings > MAX_WARNINGS:
            warn(f"{warnings - MAX_WARNINGS:,} more warnings are not shown; name fewer files to see them")


def reads_files(
    *, times: bool = False, only_exports: bool = False
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Gives a command the flags of `Reading` in place of its parameter `reading`, and passes them in as one.

    The flags about times are left out unless the command reads `times`, and those about other
    files if it reads `only_exports`.
    """
    left_out: tuple[str, ...] = () if times else ("timezone", "time_format")
    left_out += ("columns", "skip_bad_rows", "capture") if only_exports else ()
    flags = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for parameter in inspect.signature(Reading).parameters.values()
        if parameter.name not in left_out
    ]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def with_flags(**arguments: Any) -> None:
            reading = Reading(**{flag.name: arguments.pop(flag.name) for flag in flags})
            command(**arguments, reading=reading)

        own = [each for each in inspect.signature(command).parameters.values() if each.name != "reading"]
        with_flags.__signature__ = inspect.Signature(own + flags)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {each.name: each.annotation for each in own + flags}
        return with_flags

    return decorate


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
