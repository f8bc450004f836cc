"""A table's separator and header, and how its lines fall into fields."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from flowmon.flows.text.layouts import headless
from flowmon.flows.text.layouts.nfdump import NfdumpText
from flowmon.flows.text.layouts.roles import ChosenColumns, ColumnRoles, MissingRoles, find_roles
from flowmon.flows.text.options import BadLayout, BadLine
from flowmon.flows.text.values.addresses import count_addresses, parse_address

MAX_HEADER_CHARACTERS = 20_000

_ASSUMED = "there is no header, so the rows were read as the built-in nfdump layout of their shape"
_ADDRESSES_SHOWN = 8
_SEPARATORS = "\t,;| "
_PROSE = frozenset({"and", "by", "for", "from", "of", "per", "the", "to"})
_WORD = re.compile(r"[^ \t]+")
_DATED_WORD = re.compile(r"\d{4}[-/]\d\d[-/]\d\d \d\d:[^ \t]+|[^ \t]+")
_SCALED_WORD = re.compile(r"\d+\.\d+ [KMGT](?!\S)|[^ \t]+")  # as nfdump rounds a count
_HEADER_MARK = re.compile(r"#[Ff]ields(?:: +|[^A-Za-z])|#+ *")


class OpenQuote(BadLine):
    """The line ends inside a quoted field."""


@dataclass(slots=True)
class TableFormat:
    """How to split the rows under one header, and what their fields mean."""

    roles: ColumnRoles
    separator: str
    aligned: NfdumpText | None = field(default=None, compare=False)
    warning: str = field(default="", compare=False)  # if the header is a guess from the rows' shape
    width: int = field(default=0, compare=False)  # of the first row
    # Finds the fields, where spaces separate them and also stand inside one, as between a date and its time.
    words: re.Pattern[str] | None = field(default=None, compare=False)

    def split(self, line: str) -> list[str]:
        if self.aligned:
            return self.aligned.split(line)
        if not self.width and self.words in (None, _DATED_WORD):
            self._fit_first_row(line)
        return headless.find_fields(self.words, line) if self.words else split(line, self.separator)

    def fields(self, line: str) -> list[str]:
        """One for each name. Only empty fields may be left out or added at the end."""
        fields, names = self.split(line), self.roles.names
        if self.separator == "\t" and (lined_up := self._lined_up(fields)):
            return lined_up
        if self.separator == " " and len(fields) > len(names) and not (self.aligned or self.words):
            fields = _SCALED_WORD.findall(line)
        if len(fields) == len(names):
            return fields
        if len(fields) < len(names) and not any(name.strip() for name in names[len(fields) :]):
            return fields + [""] * (len(names) - len(fields))
        split_count = self.separator == "," and self._has_split_count(fields)
        padded = len(fields) > len(names) and not any(text.strip() for text in fields[len(names) :])
        if padded and (not split_count or self.width in (0, len(fields))):
            return fields
        advice = self.roles.tool.advise("fields") if self.separator == " " else ""
        if split_count and len(fields) > len(names):
            advice = "; a number with a comma in it needs quotes"
        raise BadLine(
            f"{len(fields)} field{'s' * (len(fields) != 1)} where the header has {len(names)}{advice}"
        )

    def _fit_first_row(self, line: str) -> None:
        """A header that was typed by hand may have another separator than its rows."""
        wanted = len(self.roles.names)
        if self.separator not in line and count_addresses(line) >= 2:
            fitting = (
                mark for mark, fields in _splits(line) if 0 <= len(fields) - wanted <= 2 * (mark == " ")
            )
            self.separator = next(fitting, self.separator)
        if self.separator == " ":
            self.words = _DATED_WORD if len(split(line, " ")) > wanted else None

    def _lined_up(self, fields: list[str]) -> list[str] | None:
        """Where tabs line up the columns, a short value is followed by more of them than a long one."""
        names, needed = self.roles.names, (*self.roles.addresses[0], self.roles.forward)
        values = [text for text in fields if text.strip()]
        is_misplaced = len(fields) != len(names) or not all(fields[column] for column in needed)
        if not is_misplaced or len(values) != sum(map(bool, map(str.strip, names))) or not names[0].strip():
            return None
        in_order = iter(values)
        return [next(in_order) if name.strip() else "" for name in names]

    def _has_split_count(self, fields: list[str]) -> bool:
        start = self.roles.forward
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
    misses = [MissingRoles("", 0)]
    if len(header) <= MAX_HEADER_CHARACTERS and not columns.numbered and not count_addresses(header):
        if NfdumpText.is_header(header):
            aligned = NfdumpText(header)
            return TableFormat(find_roles(aligned.names, columns), " ", aligned)
        mark = _HEADER_MARK.match(header)
        header = header[mark.end() :] if mark else header
        if spaced := _format_with_spaced_names(header, columns):
            return spaced
        for separator, names in _splits(header):
            if separator == " " and _PROSE.intersection(name.lower() for name in names):
                continue  # as in "Bytes by source and destination"
            try:
                return TableFormat(find_roles(names, columns), separator)
            except MissingRoles as miss:
                # Any sentence has spaces, but other separators suggest a table, unless they pad a title.
                miss.found += separator != " " and sum(map(bool, names)) > 1
                misses.append(miss)
    raise max(misses, key=lambda miss: miss.found)


def _format_with_spaced_names(header: str, columns: ChosenColumns) -> TableFormat | None:
    """Cisco's tables have one space inside a name, and more between two."""
    if "  " not in header or re.search(r"[,;|\t]", header):
        return None
    try:
        roles = find_roles(re.split("  +", header.strip()), columns)
    except BadLine:
        return None
    return TableFormat(roles, " ") if " " in roles.names[roles.addresses[0][0]] else None


def format_from_row(row: str, columns: ChosenColumns, *, first: bool = False) -> TableFormat | None:
    """The format of a file without a header, if the shape of this row or `--columns` gives it away.

    `first` says that nothing stands above the row.
    """
    if len(row) > MAX_HEADER_CHARACTERS:
        return None
    if not columns.chosen and (header := NfdumpText.header_for(row)):
        table = format_from_header(header, columns)
        table.warning = _ASSUMED
        return table
    shapes = (*headless.SHAPES, *[headless.THREE_COLUMNS] * (first and not columns.chosen))
    for separator, fields in _splits(row):
        for names, shape in _headers_for(row, fields, columns, shapes):
            try:
                roles = find_roles(names, columns)
            except MissingRoles:
                continue
            if roles.tool or all(parse_address(fields[index].strip()) for index in roles.addresses[0]):
                table = TableFormat(roles, separator)
                if shape:
                    table.warning, table.words = shape.warning, shape.words
                return table
    for pattern, cause in headless.UNREADABLE:
        if pattern.fullmatch(row):
            raise BadLayout(cause)
    return None


def numbering_advice(row: str) -> str:
    """The end of a message about a row without a header: the `--columns` that would read it, if any."""
    for _, fields in _splits(row[:MAX_HEADER_CHARACTERS]):
        found = [number for number, text in enumerate(fields, 1) if parse_address(text.strip())]
        if len(found) >= 2 and any(
            text.strip()[:1].isdigit() and not parse_address(text.strip()) for text in fields
        ):
            advice = "; number its columns from 1, as in --columns "
            if len(found) == 2:
                return f"{advice}src={found[0]},dst={found[1]},bytes=NUMBER"
            places = ", ".join(map(str, found[:_ADDRESSES_SHOWN]))
            return f"{advice}src=NUMBER,dst=NUMBER,bytes=NUMBER (it has addresses in {places})"
    return ""


def _headers_for(
    row: str, fields: list[str], columns: ChosenColumns, shapes: tuple[headless.Shape, ...]
) -> Iterator[tuple[list[str], headless.Shape | None]]:
    for shape in shapes:
        names = shape.header(headless.find_fields(shape.words, row) if shape.words else fields)
        if names and (not shape.words or len(fields) >= len(names)):  # not where a comma has split the row
            yield names, shape
    if count_addresses(row) >= 2:
        if columns.numbered:
            yield [str(number + 1) for number in range(len(fields))], None
        elif len(columns.header) == len(fields):
            yield list(columns.header), None


def _splits(line: str) -> Iterator[tuple[str, list[str]]]:
    for separator in _SEPARATORS:
        if separator in line:
            try:
                yield separator, split(line, separator)
            except BadLine:
                continue
