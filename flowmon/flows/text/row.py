"""What the fields of one row mean, in any format. `fast.scan` reads plain rows faster, and alike."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from flowmon.flows.records import UNKNOWN_PROTO
from flowmon.flows.text.layouts.roles import ColumnRoles
from flowmon.flows.text.line_warnings import LineWarnings
from flowmon.flows.text.options import BadLayout, BadLine, ReadOptions, quoted
from flowmon.flows.text.values.addresses import MAPPED_PREFIX, is_mac, parse_address
from flowmon.flows.text.values.counts import CountParser
from flowmon.flows.text.values.details import (
    LIMITS,
    MAX_DURATION,
    UNSET,
    parse_detail,
    parse_duration,
    parse_whole,
)
from flowmon.flows.text.values.times import FIRST_TIME, LAST_TIME, is_unset, parse_moment

NO_ADDRESSES = "skipped a record without two IP addresses"
NO_BYTES = "a record has no byte count"
NO_ZONE = "times have no zone and were read as UTC; --timezone names another"
NO_TIME = "`flowmon push --time` gives all records one"

_SHORTENED = "skipped a record whose IPv6 address was shortened"
_ROUNDED = "byte counts were rounded when they were written, so the sums are not exact"
_DECIMAL = "addresses are written as numbers, and were read as IPv4 with the first octet highest"
_NO_RATE = "--columns rate=none leaves the column out, and --override-rate N gives the rate"
_ONE_IN = re.compile(r"1 ?(?::|/|in) ?([0-9]{1,10})")
_ZERO = frozenset({bytes(16), MAPPED_PREFIX + bytes(4)})
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_EPOCH = datetime.fromtimestamp(0, UTC)
_MILLISECOND = timedelta(milliseconds=1)


class Row:
    """Reads the parts of one row. The addresses, bytes and time must be right; the rest may be unknown."""

    def __init__(
        self,
        roles: ColumnRoles,
        fields: Sequence[str],
        line: int,
        options: ReadOptions,
        warnings: LineWarnings,
    ) -> None:
        self.roles, self.fields, self.line = roles, fields, line
        self._options, self._warnings = options, warnings
        self.has_bytes = True
        self.swapped = False  # the forward counters are those of the reversed pair

    def text(self, column: int) -> str:
        text = self.fields[column].strip()
        return re.split(r",(?! )", text)[0] if self.roles.tool.repeats else text

    def byte_counts(self, counts: CountParser, final: bool) -> tuple[int, int]:
        """Forward and reverse, before sampling. The reverse is negative if the total is too low."""
        columns = self.roles.bytes
        forward = self._count(self.roles.forward, counts, final)
        if columns.reverse is not None and self.text(columns.reverse) not in UNSET:
            return forward, self._count(columns.reverse, counts, final)
        if columns.reverse is None and columns.total is not None:
            return forward, self._count(columns.total, counts, final) - forward
        return forward, 0

    def rate(self, counts: CountParser, final: bool) -> tuple[int, int]:
        """Of so many packets, so many were sampled."""
        roles, given = self.roles, self._options.exporter
        if not self._options.sampling:
            return 1, 1
        if given.override_rate or not roles.rate:
            return given.override_rate or given.default_rate or 1, 1
        if any(self.text(column) in UNSET for column in roles.rate):
            if not given.default_rate:
                self._warnings.add("a record has no sampling rate, and was not scaled", self.line)
            return given.default_rate or 1, 1
        try:
            packets = sum(self._rate(column, counts, final) for column in roles.rate)
        except BadLine as fault:
            raise type(fault)(f"{fault}; {_NO_RATE}") from None
        taken = 1 if roles.taken is None else self._count(roles.taken, counts, final)
        return (packets, taken) if packets >= taken > 0 else (given.default_rate or 1, 1)

    def pair(self) -> tuple[bytes, bytes] | None:
        """None for a record that has no IP addresses."""
        zeros = None
        for columns in self.roles.addresses:
            texts = self.text(columns[0]), self.text(columns[1])
            src, dst = map(parse_address, texts)
            if src and dst and not (src in _ZERO and dst in _ZERO):
                return src, dst
            if src and dst:
                zeros = zeros or (src, dst)
            elif not UNSET.issuperset(texts):
                return self._unusual_pair(columns)
        return zeros or self._unusual_pair(self.roles.addresses[0])

    def time(self) -> int:
        """Unix seconds."""
        for column in self.roles.times:
            if milliseconds := self._moment(column):
                return milliseconds // 1000
        column = self.roles.times[0]
        cause = (
            f"the record has no time ({quoted(self.text(column))}){self.roles.tool.advise('time')}; {NO_TIME}"
        )
        raise self._in_column(column, BadLine(cause))

    def check_times(self) -> None:
        """Warns if the time columns disagree by years: an uptime in milliseconds looks like a Unix time."""
        moments = {}
        for column in self.roles.times:
            with suppress(BadLine):
                moments[column] = self._moment(column, quietly=True)
        years = [(column, (_EPOCH + value * _MILLISECOND).year) for column, value in moments.items() if value]
        if other := next((each for each in years if abs(each[1] - years[0][1]) > 1), None):
            used, unused = self._name(years[0][0]), self._name(other[0])
            cause = f"{used} is in {years[0][1]} and {unused} in {other[1]}; the first was taken as the time"
            self._warnings.add(f"{cause}, and --columns time=NAME chooses", self.line)

    def packets(self, decimal_mark: str | None) -> tuple[int, int]:
        """Forward and reverse, before sampling."""
        columns = self.roles.packets
        forward, reverse, total = (
            0 if column is None else self._packets(column, decimal_mark) for column in columns
        )
        return forward, reverse if columns.reverse is not None else max(0, total - forward)

    def details(self, wanted: Sequence[str], decimal_mark: str | None) -> dict[str, int]:
        found, has_ports = {}, True
        for field in wanted:
            columns = self.roles.details[field]
            column = next((each for each in columns if self.text(each)), columns[0])
            if (value := parse_detail(field, self.text(column), decimal_mark)) is None:
                self._unreadable(column, self.roles.tool.advise("port") if "port" in field else "")
                has_ports &= "port" not in field
            found[field] = LIMITS[field][1] if value is None else value
        if not has_ports and "proto" in found:  # the other port alone would name the wrong service
            found["proto"] = UNKNOWN_PROTO
        return found

    def span(self) -> tuple[int, int]:
        """The start in Unix milliseconds and the duration. Each is 0 if it is unknown."""
        span = self.roles.span
        assert span is not None
        start, end = self._optional_moment(span.start), self._optional_moment(span.end)
        if start and end:
            return start, end - start if 0 <= end - start <= MAX_DURATION else 0
        duration = 0 if span.duration is None else parse_duration(self.text(span.duration), span.unit)
        if duration is None and span.duration is not None:
            self._unreadable(span.duration)
        return start or (end and end - (duration or 0)), duration or 0

    def _count(self, column: int, counts: CountParser, final: bool) -> int:
        text, roles = self.text(column), self.roles
        if column in roles.units and text[-1:].isdigit():
            text += f" {roles.units[column]}"
        if len(text) < 19 and text.isdigit() and text.isascii():
            return int(text)
        if text in UNSET and (roles.tool or text == "-"):
            if not any(parse_address(self.text(dst)) for _, dst in roles.addresses):
                return 0  # the record will be skipped for its addresses
            if text == "-" or roles.tool.sparse_counts:
                self.has_bytes = False
                return 0
        try:
            if not text:
                raise BadLine("it is empty")
            count, rounded = counts.parse(text, final=final)
        except BadLine as fault:
            raise self._in_column(column, fault) from None
        if rounded:
            self._warnings.add(_ROUNDED + roles.tool.advise("rounded"), self.line, text)
        return count

    def _rate(self, column: int, counts: CountParser, final: bool) -> int:
        ratio = _ONE_IN.fullmatch(self.text(column))
        return int(ratio[1]) if ratio else self._count(column, counts, final)

    def _packets(self, column: int, decimal_mark: str | None) -> int:
        text = self.text(column)
        if (count := 0 if text in UNSET else parse_whole(text, decimal_mark)) is None:
            self._unreadable(column)
        return count or 0

    def _unusual_pair(self, columns: tuple[int, int]) -> tuple[bytes, bytes] | None:
        """Tells addresses written as numbers, and a record that has none, from a broken record."""
        texts, tool = [self.text(column) for column in columns], self.roles.tool
        if all(re.fullmatch(r"[0-9]{1,10}(?:\.0)?", text) for text in texts):
            src, dst = (int(text.removesuffix(".0")) for text in texts)
            # Low numbers are more likely labels, or Argus's counters: no host is in 0.0.0.0/8.
            if max(src, dst) < 2**32 and (tool.decimal_addresses or min(src, dst) >= 2**24):
                if not tool.decimal_addresses:
                    self._warnings.add(_DECIMAL, self.line, count=0)
                return MAPPED_PREFIX + src.to_bytes(4), MAPPED_PREFIX + dst.to_bytes(4)
        cause, example = NO_ADDRESSES, ""
        for column, text in zip(columns, texts, strict=True):
            if parse_address(text):
                continue
            example = text
            if tool.shortened and len(text) < 64 and re.fullmatch(tool.shortened, text):
                cause = _SHORTENED + tool.advise("shortened")
            elif not (
                is_mac(text) or text == "-" or (tool and (text in UNSET or re.fullmatch(tool.not_ip, text)))
            ):
                fault = f"{quoted(text)} is not an IP address" if text else "it is empty"
                raise self._in_column(column, BadLine(fault))
        self._warnings.skip(cause, self.line, example)
        return None

    def _moment(self, column: int, *, quietly: bool = False) -> int:
        """Unix milliseconds, or 0 if the time is not set."""
        text, options = self.text(column), self._options
        if text in UNSET or is_unset(text):
            return 0
        if self.roles.date is not None and _TIME_OF_DAY.match(text):
            text = f"{self.text(self.roles.date)} {text}"
        try:
            moment = parse_moment(text, options.time_format)
        except BadLine as fault:
            raise self._in_column(column, fault) from None
        if moment.tzinfo is None:
            if options.zone is None and options.times and not quietly:
                self._warnings.add(NO_ZONE, self.line, count=0)
            moment = moment.replace(tzinfo=options.zone or UTC)
        milliseconds = (moment - _EPOCH) // _MILLISECOND
        if not FIRST_TIME <= milliseconds // 1000 <= LAST_TIME:
            raise self._in_column(column, BadLine(f"{quoted(text)} is not between 1980 and 2106"))
        return milliseconds

    def _optional_moment(self, column: int | None) -> int:
        if column is None:
            return 0
        try:
            return self._moment(column)
        except BadLine:
            self._unreadable(column)
            return 0

    def _unreadable(self, column: int, advice: str = "") -> None:
        cause = f"column {self._name(column)} has a value that cannot be read, which counts as unknown"
        self._warnings.add(cause + advice, self.line, self.text(column))

    def _in_column(self, column: int, fault: BadLine) -> BadLine:
        kind = BadLayout if isinstance(fault, BadLayout) else BadLine
        return kind(f"column {self._name(column)}: {fault}")

    def _name(self, column: int) -> str:
        name = self.roles.names[column].strip()
        return quoted(name) if name else str(column + 1)
