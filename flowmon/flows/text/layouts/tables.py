"""A table's separator and header, and how its lines fall into fields."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from flowmon.flows.text.layouts.nfdump import NfdumpText
from flowmon.flows.text.layouts.roles import ChosenColumns, ColumnRoles, MissingRoles, find_roles
from flowmon.flows.text.options import BadLine
from flowmon.flows.text.values.addresses import count_addresses, parse_address

MAX_HEADER_CHARACTERS = 20_000

_SEPARATORS = "\t,;| "
_PROSE = frozenset({"and", "by", "for", "from", "of", "per", "the", "to"})
_WORD = re.compile(r"[^ ]+")
_DATED_WORD = re.compile(r"\d{4}[-/]\d\d[-/]\d\d \d\d:[^ ]+|[^ ]+")
_HEADER_MARK = re.compile(r"#fields[^A-Za-z]|#+ *")
_AWS = "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes start end"
_AWS += " action log-status"
_AWS_ROW = r"2 (?:\d+|unknown) eni-\w+(?: \S+){11}"
_NFDUMP_DATE = r"\d{4}-\d\d-\d\d [\d:.]+"
# Rows that are known without their header, as fields joined by spaces, and the names they go by.
_HEADLESS = (
    (re.compile(_AWS_ROW), _AWS),
    (re.compile(rf"\d{{4}}-\S+Z {_AWS_ROW}"), f"exported {_AWS}"),  # by way of CloudWatch Logs
    (
        re.compile(rf"(?:{_NFDUMP_DATE} ){{2}}(?:\S+ ){{29}}(?:\d+-\d+-\d+ ){{10}}.*"),
        "ts te td sa da sp dp pr flg fwd stos ipkt ibyt opkt obyt" + " -" * 32 + " tr",
    ),
)


class OpenQuote(BadLine):
    """The line ends inside a quoted field."""


@dataclass(slots=True)
class TableFormat:
    """How to split the rows under one header, and what their fields mean."""

    roles: ColumnRoles
    separator: str
    aligned: NfdumpText | None = field(default=None, compare=False)
    assumed: bool = field(default=False, compare=False)  # the header is a guess from the rows' shape
    width: int = field(default=0, compare=False)  # of the first row
    dated: bool = field(default=False, compare=False)  # spaces separate fields, and also a date from its time

    def split(self, line: str) -> list[str]:
        if self.aligned:
            return self.aligned.split(line)
        if self.separator == " " and not self.width:
            self.dated = len(split(line, " ")) > len(self.roles.names)
        return _DATED_WORD.findall(line) if self.dated else split(line, self.separator)

    def fields(self, line: str) -> list[str]:
        """One for each name. Only empty fields may be left out or added at the end."""
        fields, names = self.split(line), self.roles.names
        if len(fields) == len(names):
            return fields
        if len(fields) < len(names) and not any(name.strip() for name in names[len(fields) :]):
            return fields + [""] * (len(names) - len(fields))
        split_count = self.separator == "," and self._has_split_count(fields)
        padded = len(fields) > len(names) and not any(text.strip() for text in fields[len(names) :])
        if padded and (not split_count or self.width in (0, len(fields))):
            return fields
        advice = ""
        if split_count and len(fields) > len(names):
            advice = "; a number with a comma in it needs quotes"
        elif self.separator == " " and self.roles.tool == "argus":
            advice = "; have ra separate the fields, with -c ,"
        raise BadLine(
            f"{len(fields)} field{'s' * (len(fields) != 1)} where the header has {len(names)}{advice}"
        )

    def _has_split_count(self, fields: list[str]) -> bool:
        start = self.roles.bytes
        return re.fullmatch(r" *\d{1,3},\d{3}", ",".join(fields[start : start + 2])) is not None


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return _WORD.findall(line)
    if '"' not in line:
        return line.split(separator)
    # Only strict quoting may span lines: otherwise one stray quote would swallow the rows up to the next.
    rows = csv.reader([line, ""], delimiter=separator, skipinitialspace=True, strict="\n" in line)
    try:
        fields = next(rows)
    except csv.Error as error:
        if rows.line_num == 1:
            raise BadLine(f"the quoting is broken ({error})") from None
    if rows.line_num > 1:
        raise OpenQuote("a quote is never closed")
    return fields


def format_from_header(header: str, columns: ChosenColumns) -> TableFormat:
    """Tries each separator. If the line is no header, raises MissingRoles for the one that came closest."""
    misses = [MissingRoles("", 0, "")]
    if len(header) <= MAX_HEADER_CHARACTERS and not columns.numbered and not count_addresses(header):
        if NfdumpText.is_header(header):
            aligned = NfdumpText(header)
            return TableFormat(find_roles(aligned.names, columns), " ", aligned)
        mark = _HEADER_MARK.match(header)
        for separator, names in _splits(header[mark.end() :] if mark else header):
            if separator == " " and _PROSE.intersection(name.lower() for name in names):
                continue  # as in "Bytes by source and destination"
            try:
                return TableFormat(find_roles(names, columns), separator)
            except MissingRoles as miss:
                # Any sentence has spaces, but other separators suggest a table.
                miss.found += separator != " "
                misses.append(miss)
    raise max(misses, key=lambda miss: miss.found)


def format_from_row(row: str, columns: ChosenColumns) -> TableFormat | None:
    """The format of a file without a header, if the shape of this row or `--columns` gives it away."""
    if len(row) > MAX_HEADER_CHARACTERS:
        return None
    if not columns.chosen and (header := NfdumpText.header_for(row)):
        table = format_from_header(header, columns)
        table.assumed = True
        return table
    for separator, fields in _splits(row):
        for names in _headers_for(fields, columns):
            try:
                roles = find_roles(names, columns)
            except MissingRoles:
                continue
            if roles.tool or all(parse_address(fields[index].strip()) for index in roles.addresses[0]):
                return TableFormat(roles, separator)
    return None


def _headers_for(fields: list[str], columns: ChosenColumns) -> Iterator[list[str]]:
    joined = " ".join(text.strip() for text in fields)
    for shape, header in _HEADLESS:
        if len(fields) == len(header.split()) and shape.fullmatch(joined):
            yield header.split()
    if count_addresses(joined) >= 2:
        if columns.numbered:
            yield [str(number + 1) for number in range(len(fields))]
        elif len(columns.header) == len(fields):
            yield list(columns.header)


def _splits(line: str) -> Iterator[tuple[str, list[str]]]:
    for separator in _SEPARATORS:
        if separator in line:
            try:
                yield separator, split(line, separator)
            except BadLine:
                continue
