"""Reads options data, which is rare enough to take a record at a time."""

from collections.abc import Iterator
from typing import NamedTuple

from flowmon.flows.protocols import elements as ie
from flowmon.flows.protocols.layout import LONG_LENGTH, VARIABLE, Field, RecordLayout

MAX_NAME = 64  # characters that are kept of an interface's name


class OptionRecord(NamedTuple):
    body: bytes  # of its set
    marks: list[int]  # see `Field`

    def content(self, field: Field) -> bytes:
        at = self.marks[field.mark] + field.offset
        return self.body[at : self.marks[field.mark + 1] if field.width == VARIABLE else at + field.width]

    def number(self, field: Field) -> int:
        return int.from_bytes(self.content(field))

    def text(self, field: Field) -> str:
        """Up to the first NUL, since what follows it may be anything."""
        text = self.content(field).partition(b"\0")[0][: 4 * MAX_NAME].decode(errors="replace")
        if not text.isprintable():
            text = "".join(character if character.isprintable() else " " for character in text)
        return text.strip()[:MAX_NAME]


def interface_names(layout: RecordLayout, body: bytes) -> dict[int, str]:
    """By ifIndex: each interface's name, or else its description."""
    index = layout.find(ie.INGRESS_INTERFACE, ie.EGRESS_INTERFACE, widest=4)
    texts = [
        layout.find(element, widest=VARIABLE) for element in (ie.INTERFACE_NAME, ie.INTERFACE_DESCRIPTION)
    ]
    names = {}
    for record in option_records(layout, body):
        if index and (name := next(filter(None, (record.text(field) for field in texts if field)), "")):
            names[record.number(index)] = name
    return names


def option_records(layout: RecordLayout, body: bytes) -> Iterator[OptionRecord]:
    """Each whole record in a set."""
    at = 0
    while len(body) - at >= layout.shortest:
        marks = [at]
        for gap in layout.gaps[:-1]:
            at += gap + 1
            size = int.from_bytes(body[at - 1 : at])
            if size == LONG_LENGTH:
                size, at = int.from_bytes(body[at : at + 2]), at + 2
            marks += [at, at + size]
            at += size
        at += layout.gaps[-1]
        if at <= len(body):
            yield OptionRecord(body, marks)
