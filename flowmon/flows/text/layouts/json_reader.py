"""JSON objects: one a line, spread over lines, or in an array of any length."""

import codecs
import json
import re
from typing import Any

from flowmon.flows.text.layouts import non_records
from flowmon.flows.text.layouts.roles import ChosenColumns, ColumnRoles, MissingRoles, find_roles
from flowmon.flows.text.lines import MAX_LINE_BYTES
from flowmon.flows.text.options import BadLine, quoted
from flowmon.flows.text.rows import NO_ADDRESSES, NO_BYTES, RowParser

MAX_KEYS_REMEMBERED = 100_000  # over all the sets of keys whose layout is kept
MAX_DEPTH = 4  # of nested objects that are searched for a record's keys

# The start of an object or of an array of them, after a few comments or log lines that are no CSV header.
_START = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:\s*+(?>(?:#|//)[^\n]*|[^\n,;|\t{[]+)\n){0,20}?[\s\x1e]*+"
    rb"(?:\{\s*+[\"'}]|\[\s*+(?:[{\]]|No match))"
)
_BETWEEN = re.compile(r"[\s,\ufeff\x1e\x1a]*")
_OTHER_EVENT = "skipped an event that is not a flow"


def is_json(head: bytes) -> bool:
    return _START.match(head) is not None


class JsonObjects:
    """Turns objects into rows. Each may have keys of its own."""

    def __init__(self, rows: RowParser, columns: ChosenColumns) -> None:
        self._rows, self._columns = rows, columns
        # Numbers stay as they were written, to be read by the same rules as in a table.
        self._decoder = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
        self._roles_by_keys: dict[tuple[str, ...], ColumnRoles | MissingRoles] = {}
        self._keys_remembered = 0
        self._first_miss: BadLine | None = None
        self._any_record = False

    def decode(self, text: str, start: int) -> tuple[dict[str, Any], int]:
        """The object that starts there, and where it ends."""
        try:
            return self._decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            near = text[error.pos : error.pos + 20].partition("\n")[0]
            place = f"at {quoted(near)}" if near else "where the line ends"
            raise BadLine(f"broken JSON: {error.msg.removesuffix(' at').lower()} {place}") from None
        except RecursionError:
            raise BadLine("broken JSON: it is nested too deeply") from None

    def add(self, record: dict[str, Any], line: int, *, wrapped: bool = False) -> None:
        roles = self._roles(record, line)
        if isinstance(roles, MissingRoles):
            if (event := record.get("event_type", "flow")) not in ("flow", "purge"):
                self._rows.warnings.add(_OTHER_EVENT, line, str(event))
                return
            lists = [value for value in record.values() if _is_list_of_objects(value)]
            record = _flattened(record, MAX_DEPTH)
            roles = self._roles(record, line)
            if isinstance(roles, MissingRoles):
                if len(lists) != 1 or roles.found > 1 or wrapped:
                    self._skip(roles, line)
                    return
                for inner in lists[0]:  # as in {"flows": [...]}
                    self.add(inner, line, wrapped=True)
                return
        self._any_record = True
        self._rows.counts.decimal_mark = "."
        self._rows.add(roles, _Texts(record.values()), line)

    def finish(self) -> None:
        if self._first_miss and not self._any_record:
            raise self._first_miss

    def _skip(self, miss: MissingRoles, line: int) -> None:
        """Tools leave out the keys that a record has no value for. In other files that is a fault."""
        if not miss.tool or (self._rows.live and not self._any_record):
            raise BadLine(str(miss))
        self._first_miss = self._first_miss or BadLine(str(miss), line)
        self._rows.warnings.add(NO_BYTES if miss.found == 2 else NO_ADDRESSES, line)

    def _roles(self, record: dict[str, Any], line: int) -> ColumnRoles | MissingRoles:
        keys = tuple(record)
        if found := self._roles_by_keys.get(keys):
            return found
        try:
            found = find_roles(keys, self._columns)
            # In {"src": {"ip": ...}} the address is one level down.
            if isinstance(record[keys[found.addresses[0][0]]], dict):
                found = MissingRoles("an address is an object", 0, "")
            else:
                self._rows.start(found, line)
        except MissingRoles as miss:
            found = MissingRoles(
                str(miss), miss.found, miss.tool
            )  # without its traceback, which holds the text
        self._keys_remembered += len(keys) + sum(map(len, keys)) // 100 + 1
        if self._keys_remembered > MAX_KEYS_REMEMBERED:
            self._roles_by_keys, self._keys_remembered = {}, 0
        self._roles_by_keys[keys] = found
        return found


class JsonReader:
    """Finds the objects in a file's text, which arrives in pieces."""

    def __init__(self, rows: RowParser, columns: ChosenColumns) -> None:
        self._objects = JsonObjects(rows, columns)
        self._non_records = non_records.NonRecordLines(rows.warnings)
        self._decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
        self._rest = ""
        self._open_arrays = 0
        self.line = 1

    def feed(self, block: bytes, *, final: bool = False) -> None:
        text = self._rest + self._decoder.decode(block, final)
        start = counted = 0
        while True:
            between = _BETWEEN.match(text, start)
            start = between.end() if between else start
            self.line += text.count("\n", counted, start)
            counted = start
            end = (
                self._read(text, start, final or len(text) - start > MAX_LINE_BYTES)
                if start < len(text)
                else 0
            )
            if not end:
                break
            start = end
        self._rest = text[start:]

    def finish(self) -> None:
        self.feed(b"", final=True)
        if self._open_arrays:
            raise BadLine("the array is never closed: the file is cut short")
        self._objects.finish()

    def _read(self, text: str, start: int, final: bool) -> int:
        """Reads the thing that starts there. Returns its end, or 0 to wait for more text."""
        if text[start] == "[" or (text[start] == "]" and self._open_arrays):
            self._open_arrays += 1 if text[start] == "[" else -1
            return start + 1
        if text[start] != "{":
            end = text.find("\n", start) + 1 or (len(text) if final else 0)
            if end:
                self._read_other_line(text[start:end].rstrip())
            return end
        try:
            record, end = self._objects.decode(text, start)
        except BadLine as fault:
            if not final:
                return 0
            if len(text) - start > MAX_LINE_BYTES and text.find("\n{", start) < 0:
                raise BadLine(
                    f"{fault}, or an object is larger than {MAX_LINE_BYTES:,} bytes; "
                    "if it wraps the records, unwrap them, as with jq -c '.flows[]'"
                ) from None
            raise
        self._non_records.record()
        self._objects.add(record, self.line)
        return end

    def _read_other_line(self, text: str) -> None:
        if non_records.is_comment(text):
            self._non_records.comment(text, self.line)
        elif not non_records.is_empty(text):
            fault = BadLine(f"{quoted(text)} is not a JSON object")
            if self._open_arrays:
                raise fault
            self._non_records.skip(text, self.line, fault)


class _Texts(list[Any]):
    """An object's values, each turned into text when it is asked for."""

    def __getitem__(self, index: Any) -> Any:
        value = super().__getitem__(index)
        if isinstance(value, str):
            return value
        return "" if value is None else "[...]" if isinstance(value, list | dict) else json.dumps(value)


def _is_list_of_objects(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)


def _flattened(record: dict[str, Any], depth: int, prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth > 1 and len(prefix) + len(key) < 100:
            flat.update(_flattened(value, depth - 1, f"{prefix}{key}."))
        else:
            flat[prefix + key] = value
    return flat
