"""Where a template's records keep their fields."""

from collections.abc import Sequence
from typing import NamedTuple

from flowmon.flows.protocols import elements as ie

VARIABLE = 65535  # RFC 7011, 7; some send it in version 9 too
LONG_LENGTH = 255  # in place of a variable length: the next two bytes hold it


class Field(NamedTuple):
    """A field lies at an offset from a mark.

    Mark 0 is the start of the record. The content of the nth variable-length field lies between
    marks 2n - 1 and 2n.
    """

    mark: int
    offset: int
    width: int


class RecordLayout:
    """Compiled from (element, length) pairs. An enterprise's number stands above an element's 16 bits."""

    def __init__(self, specifiers: Sequence[tuple[int, int]]) -> None:
        self.gaps = [0]  # the fixed bytes before, between and after the variable-length fields
        self.fields: dict[int, list[Field]] = {}  # by element, which may be repeated
        for element, width in specifiers:
            if element >> 16 == ie.CISCO:
                element = element & 0xFFFF | 0x8000
            mark = 2 * len(self.gaps) - 2
            if width == VARIABLE:
                self.fields.setdefault(element, []).append(Field(mark + 1, 0, width))
                self.gaps.append(0)
            elif width:
                self.fields.setdefault(element, []).append(Field(mark, self.gaps[-1], width))
                self.gaps[-1] += width
        self.shortest = sum(self.gaps) + len(self.gaps) - 1

    def find(self, *elements: int, widest: int = 8, last: bool = False) -> Field | None:
        """The field of the first of these elements that the records have. By default, it is a number."""
        fields = (self.fields[element][-last] for element in elements if element in self.fields)
        return next((field for field in fields if field.width <= widest), None)

    def each(self, element: int, width: int) -> list[Field]:
        return [field for field in self.fields.get(element, ()) if field.width == width]
