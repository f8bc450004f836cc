"""Titles, totals and comments: the lines of a file that are not records."""

import re

from flowmon.flows.text.line_warnings import LineWarnings
from flowmon.flows.text.options import BadLine
from flowmon.flows.text.values.addresses import count_addresses

_SKIPPED = "skipped a title, total or other line that is no record"
_COMMENTED = "skipped a record that is commented out"
_EMPTY = re.compile(r"""[-\s,;|"'+=_:`]*|```\w*|"?sep=."?|No match(?:ing|ed) flows|--(?:START|END).*--""")
_COMMENT = re.compile(r'"?(?:#|//)(?!fields)')
_TOTAL = re.compile(
    r"\W*(?:(?:grand|sub|for a)[- ]?)?(?:totals?|totaal|totale|sum|summe|summary|gesamt)\b", re.IGNORECASE
)
_PROSE = re.compile(r'"?[^\W\d]{3,}:? ')
_NUMBER = re.compile(r'[\s"]*\d')
_WORD = re.compile(r"[^\W\d]{3}")


def is_empty(line: str) -> bool:
    """Blank, bare separators, a ruled line, or one of the fixed marks of Excel, nfdump and pmacct."""
    return _EMPTY.fullmatch(line) is not None


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def _is_total(line: str) -> bool:
    return _TOTAL.match(line) is not None and count_addresses(line) < 2


class NonRecordLines:
    """Tells titles and footers from damaged records, by where they stand.

    Text above or below the records is skipped with a warning. Text between two records is an error, which
    can only be raised once the second record has come.
    """

    def __init__(self, warnings: LineWarnings) -> None:
        self._warnings = warnings
        self._fault: BadLine | None = None
        self._after_record = False
        self._after_total = False

    @property
    def among_records(self) -> bool:
        """Whether the last line, blank ones and comments aside, was a record."""
        return self._after_record and not self._fault

    def is_summary(self, text: str) -> bool:
        """Whether the line is a total, or part of what follows one."""
        return _is_total(text) or (self._after_total and not count_addresses(text))

    def header(self) -> None:
        self._fault, self._after_record, self._after_total = None, False, False

    def record(self) -> None:
        if self._fault:
            raise self._fault
        self._after_record, self._after_total = True, False

    def comment(self, text: str, line: int) -> None:
        if count_addresses(text) >= 2:
            self._warnings.add(_COMMENTED, line, text)

    def skip(self, text: str, line: int, fault: BadLine, *, tool: str = "") -> None:
        """Skips a line that failed as a record, or raises its `fault` if it looks like a damaged record."""
        if _is_total(text):
            self._after_record, self._after_total = False, True
        elif self._is_broken_record(text):
            raise fault
        elif self._after_record and not self._fault:
            self._fault = BadLine(str(fault), line)
        if not (self._after_total and tool == "nfdump"):  # its summary belongs to the format
            self.title(text, line)

    def title(self, text: str, line: int) -> None:
        self._warnings.add(_SKIPPED, line, text.strip())

    def _is_broken_record(self, text: str) -> bool:
        if addresses := count_addresses(text):
            return addresses > 1 or not _PROSE.match(text)
        cut_before_addresses = _NUMBER.match(text) and not _WORD.search(text)
        return bool(cut_before_addresses) and not self._after_total
