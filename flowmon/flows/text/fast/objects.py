"""The fast way through JSON lines: msgspec cuts out the values of all lines that have the same keys."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from flowmon.flows.text.fast.cells import PADDING, Cells
from flowmon.flows.text.fast.scan import BlockScan, can_scan
from flowmon.flows.text.layouts.objects import Object, Objects, is_opened
from flowmon.flows.text.layouts.roles import ColumnRoles
from flowmon.flows.text.rows import RowParser

FEWEST_LINES_TO_SCAN = 32  # fewer are read sooner one by one
MAX_SHAPES = 64

_FIRST_LINES = 4  # of a file: they are read one by one, to learn their shape
_SHAPES_OF_ONE_SIZE = 4  # that are tried in one block
_NEWLINE, _QUOTE = b'\n"'
_MISFIT = (ValueError, msgspec.MsgspecError, RecursionError)
_SIMPLE = int | str | bool | None  # these decode fastest; fractions and lists are kept as they were written
_ENCODER = msgspec.json.Encoder()


class _Shape:
    """Decodes objects that have exactly the keys of an example."""

    def __init__(self, example: Object, roles: ColumnRoles) -> None:
        self.roles = roles
        self.attributes: dict[str, str] = {}  # the path to each value, by its flattened key
        self._decoder: msgspec.json.Decoder[Any] = msgspec.json.Decoder(self._struct(example, 1, "", ""))

    def decode_all(self, block: bytes) -> list[Any]:
        """Nothing, unless every object fits."""
        try:
            return self._decoder.decode_lines(block)
        except _MISFIT:
            return []

    def decode(self, lines: Sequence[bytes]) -> tuple[list[Any], list[int]]:
        """The objects that fit, and the places of the lines that do not."""
        found: list[Any] = []
        misfits: list[int] = []
        remaining = map(self._decoder.decode, lines)
        while len(found) + len(misfits) < len(lines):
            try:
                found.extend(remaining)  # it keeps what came before an error
            except _MISFIT:
                misfits.append(len(found) + len(misfits))
        return found, misfits

    def _struct(self, example: Object, depth: int, prefix: str, path: str) -> type:
        fields: list[tuple[str, Any]] = []
        for number, (key, value) in enumerate(example.items()):
            name = f"f{number}"
            if is_opened(value, prefix + key, depth):
                fields.append((name, self._struct(value, depth + 1, f"{prefix}{key}.", f"{path}{name}.")))
            else:
                fields.append((name, _SIMPLE if value else msgspec.Raw))
                self.attributes[prefix + key] = path + name
        keys = {name: key for (name, _), key in zip(fields, example, strict=True)}
        return msgspec.defstruct("Shape", fields, rename=keys, forbid_unknown_fields=True, gc=False)


class _Values:
    """The cells of objects of one shape, as `BlockScan` takes them."""

    def __init__(self, shape: _Shape, objects: list[Any], lines: NDArray[np.intp]) -> None:
        self.shape, self._objects = shape, objects
        self.lines = lines

    def column(self, index: int) -> Cells:
        value = attrgetter(self.shape.attributes[self.shape.roles.names[index]])
        written = _ENCODER.encode_lines(list(map(value, self._objects)))
        text = np.frombuffer(b"".join((b"\n", written, bytes(PADDING))), np.uint8)
        edges = np.flatnonzero(text == _NEWLINE)
        is_string = text[edges[:-1] + 1] == _QUOTE
        return Cells(text, edges[:-1] + 1 + is_string, np.diff(edges) - 1 - 2 * is_string)


class ObjectScanner:
    """Learns shapes from the records that `objects` has read one by one."""

    def __init__(self, objects: Objects, rows: RowParser, *, by_number: bool) -> None:
        self._objects, self._rows = objects, rows
        self._enabled = not by_number  # a shape does not hold the order of its keys
        self._shapes: dict[tuple[str, ...], _Shape | None] = {}

    def read(self, block: bytes, first_line: int, read_line: Callable[[int, bytes], bool]) -> int:
        """Reads whole lines, and returns how many. `read_line` gets each that is not plain, with its number.

        It tells whether the next line can be a record by itself; until it can, it gets that line too.
        """
        start, number, between_records = 0, first_line, True
        learned = first_line + (0 if self._shapes else _FIRST_LINES)
        while start < len(block) and not (between_records and self._rows.counted and number >= learned):
            end = block.index(b"\n", start)
            between_records = read_line(number, block[start:end])
            start, number = end + 1, number + 1
        block = block[start:]
        line_ends = np.flatnonzero(np.frombuffer(block, np.uint8) == _NEWLINE)
        plain = np.zeros(len(line_ends), bool)
        groups = self._sort(block, line_ends) if len(plain) >= FEWEST_LINES_TO_SCAN and self._learn() else []
        scans = [BlockScan(values, values.shape.roles, self._rows) for values in groups]
        for scan in scans:
            plain[scan.lines] = scan.ok
        done, lines = 0, [] if plain.all() else block.split(b"\n")
        for other in np.flatnonzero(~plain).tolist():
            done = max(done, other)
            while done < len(plain) and (done == other or not between_records):
                plain[done] = False
                between_records = read_line(number + done, lines[done])
                done += 1
        for scan in scans:
            scan.deliver(plain, number)
        return number - first_line + len(plain)

    def _sort(self, block: bytes, line_ends: NDArray[np.intp]) -> list[_Values]:
        """Most files have one shape. Otherwise lines are grouped by their number of keys, and tried again."""
        shape = self._shape_of(block[: line_ends[0]])
        all_closed = (np.frombuffer(block, np.uint8)[line_ends - 1] == ord("}")).all()
        if shape and all_closed and len(objects := shape.decode_all(block)) == len(line_ends):
            return [_Values(shape, objects, np.arange(len(objects)))]
        lines = block.split(b"\n")[:-1]
        if b"},\n" in block:  # the lines of an array
            lines = [line.removesuffix(b",") for line in lines]
        groups = defaultdict(list)
        for place, line in enumerate(lines):
            groups[line.count(b'":')].append(place)
        found = []
        for places in groups.values():
            for _ in range(_SHAPES_OF_ONE_SIZE):
                if len(places) < FEWEST_LINES_TO_SCAN:
                    break
                misfits = list(range(1, len(places)))
                if shape := self._shape_of(lines[places[0]]):
                    objects, misfits = shape.decode([lines[place] for place in places])
                    found.append(_Values(shape, objects, np.delete(places, misfits)))
                places = [places[misfit] for misfit in misfits]
        return found

    def _shape_of(self, line: bytes) -> _Shape | None:
        return next((shape for shape in self._shapes.values() if shape and shape.decode([line])[0]), None)

    def _learn(self) -> bool:
        for keys, (example, roles) in self._objects.examples.items():
            if self._enabled and keys not in self._shapes:
                if len(self._shapes) == MAX_SHAPES:
                    del self._shapes[next(iter(self._shapes))]
                try:
                    self._shapes[keys] = _Shape(example, roles) if can_scan(roles, self._rows) else None
                except ValueError:  # msgspec takes no key with a quote or a control character
                    self._shapes[keys] = None
        self._objects.examples.clear()
        return any(self._shapes.values())
