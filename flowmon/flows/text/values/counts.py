"""One byte count, however it is spelled."""

import re
import unicodedata
from decimal import Decimal

from flowmon.flows.records import MAX_BYTES
from flowmon.flows.text.options import BadLayout, BadLine, quoted

_LONGEST = 60
_NUMBER = re.compile(
    r"\+?(?P<digits>[0-9](?:[0-9.,'\u2019_ ]*[0-9])?)(?P<exponent>[eE][-+]?[0-9]{1,3})?"
    r" ?(?:(?P<unit>[kKMGTP])(?P<binary>i)?B?|B|[bB]ytes?)?"
)
# Groups of three, or of two before the last as in India.
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?P<mark>[^0-9])(?:[0-9]{2,3}(?P=mark))*[0-9]{3}")
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")
_FRACTION = re.compile(r"(.+)([.,])([0-9]+)")
_SHORTENED_BY_EXCEL = re.compile(r"[0-9](?:[.,][0-9]{1,5})?E\+1[1-9]")
_OTHER = {".": ",", ",": "."}


class AmbiguousCount(Exception):
    """A number such as 1.500, in a file that has not yet shown what the mark means."""


class CountParser:
    """Reads a file's counts, and learns from them which mark groups digits and which starts a fraction."""

    def __init__(self) -> None:
        self.decimal_mark: str | None = None
        self._likely_decimal_mark = "."

    def start(self, separator: str) -> None:
        """Begins a table. Spreadsheets separate by semicolons where the comma is the decimal mark."""
        self.decimal_mark = None
        self._likely_decimal_mark = "," if separator == ";" else "."

    def parse(self, text: str, *, final: bool) -> tuple[int, bool]:
        """The count, and whether its writer rounded it. Only `final` rules out AmbiguousCount."""
        match = len(text) <= _LONGEST and _NUMBER.fullmatch(unicodedata.normalize("NFKC", text))
        if not match:
            raise BadLine(f"{quoted(text)} is {'negative' if re.match('-[0-9]', text) else 'not a number'}")
        digits, exponent, unit = match["digits"], match["exponent"] or "", match["unit"]
        number = Decimal(self._without_grouping(digits, text, scaled=bool(exponent), final=final) + exponent)
        if unit:
            power = "KMGTP".index(unit.upper()) + 1
            number = (number * (1024 if match["binary"] else 1000) ** power).to_integral_value()
        if number > MAX_BYTES:
            raise BadLine(f"{quoted(text)} is over the limit of {MAX_BYTES:,}")
        if number != int(number):
            raise BadLine(f"{quoted(text)} is not a whole number")
        return int(number), bool(unit or _SHORTENED_BY_EXCEL.fullmatch(text))

    def _without_grouping(self, digits: str, text: str, *, scaled: bool, final: bool) -> str:
        """The digits with no grouping, and with a point before any fraction."""
        if digits.isdigit():
            return digits
        if either := _EITHER_WAY.fullmatch(digits):
            mark = either[1]
            return digits.replace(mark, "." if scaled or self._is_decimal(mark, text, final) else "")
        if grouped := _GROUPED.fullmatch(digits):
            self._learn(_OTHER.get(grouped["mark"]), text)
            return digits.replace(grouped["mark"], "")
        if parts := _FRACTION.fullmatch(digits):
            whole, mark, fraction = parts.groups()
            if whole.isdigit() or (mark not in whole and _GROUPED.fullmatch(whole)):
                # Three digits after a mark may be a group that lost its neighbour: 1234,567.
                # A plain 12.0 never gets here from a scanned row, so it teaches nothing anywhere.
                if (len(fraction) != 3 or fraction == "000") and digits != f"{whole}.0":
                    self._learn(mark, text)
                return f"{re.sub('[^0-9]', '', whole)}.{fraction}"
        raise BadLine(f"{quoted(text)} is not a number")

    def _is_decimal(self, mark: str, text: str, final: bool) -> bool:
        if self.decimal_mark:
            return mark == self.decimal_mark
        if not final:
            raise AmbiguousCount
        # Bytes are whole, so the mark most likely groups; but programs do print 1.000 for one, and 1,500 MB.
        may_be_fraction = mark == "." or ",000" in text or re.search("[kKMGTP]", text)
        if mark == self._likely_decimal_mark and may_be_fraction:
            raise BadLayout(
                f"{quoted(text)} is ambiguous: {mark!r} may group thousands or start a fraction; "
                "save the counts as plain digits"
            )
        self.decimal_mark = _OTHER[mark]
        return False

    def _learn(self, decimal_mark: str | None, text: str) -> None:
        if decimal_mark and self.decimal_mark not in (None, decimal_mark):
            raise BadLayout(
                f"{quoted(text)} does not fit the numbers before it, in which "
                f"{self.decimal_mark!r} is the decimal mark; save the counts as plain digits"
            )
        self.decimal_mark = decimal_mark or self.decimal_mark
