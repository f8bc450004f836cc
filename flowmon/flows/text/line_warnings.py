"""Warnings about lines that were skipped or may be misread: one for each cause, however many lines."""

from dataclasses import dataclass

from flowmon.flows.text.options import quoted

MAX_CAUSES = 50  # some name a column, so a stream of ever new headers could make any number


@dataclass(slots=True)
class _Occurrences:
    line: int
    example: str
    count: int = 0


class LineWarnings:
    """Counts lines by cause, and keeps the first of each."""

    def __init__(self) -> None:
        self._by_cause: dict[str, _Occurrences] = {}
        self._reported = 0
        self.skipped = 0  # records that count nothing

    def add(self, cause: str, line: int, example: str = "", count: int = 1) -> None:
        if cause not in self._by_cause and len(self._by_cause) >= MAX_CAUSES:
            cause = "further warnings of other kinds"
        if cause not in self._by_cause:
            self._by_cause[cause] = _Occurrences(line, example and f": {quoted(example)}")
        self._by_cause[cause].count += count

    def skip(self, cause: str, line: int, example: str = "", *, reason: str = "") -> None:
        """Counts a record that was passed over. Without a cause there is no warning."""
        self.skipped += 1
        if reason and cause not in self._by_cause:
            self._by_cause[cause] = _Occurrences(line, f": {reason}")
        if cause:
            self.add(cause, line, example)

    def take_new(self) -> list[str]:
        """One message for each cause that came up since the last call."""
        unreported = list(self._by_cause.items())[self._reported :]
        self._reported += len(unreported)
        return [
            f"line {first.line}{f' and {first.count - 1:,} more' if first.count > 1 else ''}: "
            f"{cause}{first.example}"
            for cause, first in unreported
        ]
