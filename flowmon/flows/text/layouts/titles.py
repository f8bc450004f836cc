"""The lines above a table. If no header comes, they tell what is most likely wrong."""

import re

from flowmon.flows.text.layouts.nfdump import NfdumpText
from flowmon.flows.text.layouts.roles import ChosenColumns, MissingRoles
from flowmon.flows.text.layouts.tables import numbering_advice
from flowmon.flows.text.options import BadLayout, BadLine, quoted
from flowmon.flows.text.values.addresses import count_addresses

MAX_TITLE_LINES = 100

_PROSE = re.compile(r"\W*[^\W\d]{3,}:? +[^\W\d]")
_COMMAND = re.compile(r"\b(?:nfdump|rwfilter|rwcut|ra|tshark) +-")  # as saved from a terminal


class Titles:
    def __init__(self, columns: ChosenColumns, *, live: bool) -> None:
        self._columns, self._live = columns, live
        self.count = 0
        self.has_nfdump_header = False  # one that lacks a role: its rows may look like a built-in layout's
        self.headless_row: BadLayout | None = None  # the first row that came before any header
        self._likeliest_header: MissingRoles | None = None
        self._most_addresses = 0  # in any one line

    def add(self, text: str, line: int, miss: MissingRoles) -> None:
        """`miss` says why the line is no header. In a stream without end each such line is a fault."""
        if self._live:
            other = BadLine(f"{quoted(text)} is no JSON record and follows no header")
            raise miss.error(addresses=2) if miss.found > 1 else other
        self.has_nfdump_header |= NfdumpText.is_header(text)
        addresses = count_addresses(text)
        self._most_addresses = max(self._most_addresses, addresses)
        best = self._likeliest_header.found if self._likeliest_header else 0
        if addresses >= 2 and not (_PROSE.match(text) or _COMMAND.search(text)):
            cause = "there is no header above this row" + numbering_advice(text)
            cause = "the row does not fit --columns" if self._columns.numbered else cause
            self.headless_row = self.headless_row or BadLayout(cause, line)
        elif miss.found > best and not self.headless_row:
            self._likeliest_header, miss.line = miss, line
        self.count += 1
        if self.count > MAX_TITLE_LINES:
            raise self.error()

    def error(self) -> BadLayout:
        if miss := self._likeliest_header:
            return miss.error(self._most_addresses, miss.line)
        return self.headless_row or BadLayout("found no header, such as src,dst,bytes, and no records", 1)
