"""What a caller can say about a file, and the errors of reading one."""

from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal

from flowmon.errors import FlowmonError
from flowmon.flows.protocols.options import ExporterOptions

_SHOWN = 60

CaptureMode = Literal["auto", "exports", "packets"]


@dataclass(frozen=True, slots=True)
class ReadOptions:
    sampling: bool = True  # multiply by the rate that a record carries
    columns: str | None = None  # as given to --columns
    times: bool = False  # read each record's time, and refuse a record that has none
    zone: tzinfo | None = None  # of times written without one; None is UTC, with a warning
    time_format: str | None = None  # for strptime
    fields: frozenset[str] = frozenset()  # the optional columns of `Records` to read, where the file has them
    skip_bad_rows: bool = False  # count the rows that cannot be read, and go on
    capture: CaptureMode = "auto"  # what to count in a packet capture
    exporter: ExporterOptions = field(default_factory=ExporterOptions)  # only its rates apply to text


class FileError(FlowmonError):
    """A file that is broken or ambiguous. The message has its name, the line and the cause."""


class NoRecordsError(FileError):
    """A file that is empty, or whose every record was passed over."""


class BadLine(Exception):
    """Why a line cannot be read. `line` is given when the fault is not in the current one."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class BadLayout(BadLine):
    """A fault of the file as a whole, which passing over one row would not mend."""


def quoted(text: str) -> str:
    """A file's text, fit for a message: short, and with control characters spelled out."""
    return repr(text if len(text) <= _SHOWN else text[:_SHOWN] + "...")
