"""Titles, totals and comments: the lines of a file that are not records."""

import re

from flowmon.flows.text.options import BadLine
from flowmon.flows.text.remarks import Remarks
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


class Notes:
    """Lets text stand above and below the records. Between two records it is a broken one."""

    def __init__(self, remarks: Remarks) -> None:
        self._remarks = remarks
        self._fault: BadLine | None = None
        self._after_record = False
        self._after_total = False

    @property
    def settled(self) -> bool:
        """Whether the last line that mattered was a record."""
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
            self._remarks.add(_COMMENTED, line, text)

    def skip(self, text: str, line: int, fault: BadLine, *, tool: str = "") -> None:
        """Takes a line that failed as a record for `fault`, or raises that if the line is no note."""
        if _is_total(text):
            self._after_record, self._after_total = False, True
        elif self._is_broken_record(text):
            raise fault
        elif self._after_record and not self._fault:
            self._fault = BadLine(str(fault), line)
        if not (self._after_total and tool == "nfdump"):  # its summary belongs to the format
            self.title(text, line)

    def title(self, text: str, line: int) -> None:
        self._remarks.add(_SKIPPED, line, text.strip())

    def _is_broken_record(self, text: str) -> bool:
        if addresses := count_addresses(text):
            return addresses > 1 or not _PROSE.match(text)
        cut_before_addresses = _NUMBER.match(text) and not _WORD.search(text)
        return bool(cut_before_addresses) and not self._after_total
