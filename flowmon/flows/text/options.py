"""What a caller can say about a file, and the errors of reading one."""

from dataclasses import dataclass
from datetime import tzinfo

from flowmon.errors import FlowmonError

_SHOWN = 60


@dataclass(frozen=True, slots=True)
class ReadOptions:
    sampling: bool = True  # multiply by the rate that a record carries
    columns: str | None = None  # as given to --columns
    times: bool = False  # read each record's time, and refuse a record that has none
    zone: tzinfo | None = None  # of times written without one; None is UTC, with a warning
    time_format: str | None = None  # for strptime
    fields: frozenset[str] = frozenset()  # the optional columns of `Records` to read, where the file has them


class FileError(FlowmonError):
    """A file that is broken or ambiguous. The message has its name, the line and the cause."""


class BadLine(Exception):
    """Why a line cannot be read. `line` is given when the fault is not in the current one."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


def quoted(text: str) -> str:
    """A file's text, fit for a message: short, and with control characters spelled out."""
    return repr(text if len(text) <= _SHOWN else text[:_SHOWN] + "...")
