"""Titles, totals and comments: the lines of a file that are not records."""

import re

from flowmon.flows.text.line_warnings import LineWarnings
from flowmon.flows.text.options import BadLayout, BadLine
from flowmon.flows.text.values.addresses import count_addresses

MAX_FOOTER_LINES = 10_000

_SKIPPED = "skipped a title, total or other line that is no record"
_COMMENTED = "skipped a record that is commented out"
_EMPTY = re.compile(r"""[-\s,;|"'+=_:`]*|```\w*|"?sep=."?|No match(?:ing|ed) flows|--(?:START|END).*--""")
_COMMENT = re.compile(r'"?(?:#|//)(?![Ff]ields[\s:])')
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

    def __init__(self, warnings: LineWarnings, *, endless: bool = False) -> None:
        self._warnings, self._endless = warnings, endless
        self._fault: BadLine | None = None
        self._after_record = False
        self._after_total = False
        self._in_a_row = 0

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
        fault, self._fault = self._fault, None
        self._after_record, self._after_total, self._in_a_row = True, False, 0
        if fault:
            raise fault

    def comment(self, text: str, line: int) -> None:
        if count_addresses(text) >= 2:
            self._warnings.skip(_COMMENTED, line, text)

    def skip(self, text: str, line: int, fault: BadLine, *, has_summary: bool = False) -> None:
        """Skips a line that failed as a record, or raises its `fault` if it looks like a damaged record."""
        self._in_a_row += 1
        if self._in_a_row > MAX_FOOTER_LINES and not self._endless:
            raise BadLayout(f"over {MAX_FOOTER_LINES:,} lines in a row are no records: {fault}")
        if _is_total(text):
            self._after_record, self._after_total = False, True
        elif self._is_broken_record(text):
            raise fault
        elif self._after_record and not self._fault:
            self._fault = BadLine(str(fault), line)
        if not (self._after_total and has_summary):  # then the summary belongs to the format
            self.title(text, line)

    def title(self, text: str, line: int) -> None:
        self._warnings.add(_SKIPPED, line, text.strip())

    def _is_broken_record(self, text: str) -> bool:
        if addresses := count_addresses(text):
            return addresses > 1 or not _PROSE.match(text)
        cut_before_addresses = _NUMBER.match(text) and not _WORD.search(text)
        return bool(cut_before_addresses) and not self._after_total
