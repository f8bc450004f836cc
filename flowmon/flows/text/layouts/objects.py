"""Records that name their own fields: JSON objects, whatever they are wrapped in, and key=value lines."""

import json
import re
from functools import lru_cache
from typing import Any

from flowmon.flows.text.layouts.key_values import key_values
from flowmon.flows.text.layouts.names import LIKE_RATE, plain
from flowmon.flows.text.layouts.roles import ChosenColumns, ColumnRoles, MissingRoles, find_roles
from flowmon.flows.text.layouts.tables import (
    MAX_HEADER_CHARACTERS,
    TableFormat,
    format_from_row,
    numbering_advice,
)
from flowmon.flows.text.layouts.tools import OTHER_EVENT
from flowmon.flows.text.lines import with_plain_spaces
from flowmon.flows.text.options import BadLine, quoted
from flowmon.flows.text.row import NO_ADDRESSES, NO_BYTES
from flowmon.flows.text.rows import RowParser
from flowmon.flows.text.values.addresses import count_addresses, parse_address

MAX_KEYS_REMEMBERED = 100_000  # over all the sets of keys whose roles are kept
MAX_DEPTH = 6  # of nested objects that are searched for a record's keys, and of lists around records
MAX_EXAMPLES = 32

# Keys whose text is a record in another format: CloudWatch Logs' messages, and Azure's tuples.
_TEXT_KEYS = frozenset({"message", "@message", "flowTuples"})
_FRACTION = re.compile(r"-?[0-9]++[.eE][-+0-9eE]+")
_NO_RECORD = "skipped an item that is no record, in a list of records"

Object = dict[str, Any]


class BrokenJson(BadLine):
    def __init__(self, cause: str, position: int) -> None:
        super().__init__(f"broken JSON: {cause}")
        self.position = position


class Objects:
    """Turns objects into rows. Each may have keys of its own."""

    def __init__(self, rows: RowParser, columns: ChosenColumns) -> None:
        self._rows, self._columns = rows, columns
        # Numbers stay as they were written, to be read by the same rules as in a table.
        self._decoder = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
        self._roles_by_keys: dict[tuple[str, ...], ColumnRoles | MissingRoles] = {}
        self._keys_remembered = 0
        self._text_format: TableFormat | None = None
        self._best_miss: tuple[int, BadLine] | None = None  # the error, if no record comes
        self._any_record = False
        self.examples: dict[
            tuple[str, ...], tuple[Object, ColumnRoles]
        ] = {}  # for the fast path to learn from

    def decode(self, text: str, start: int) -> tuple[Any, int]:
        """The value that starts there, and where it ends."""
        try:
            return self._decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            near = text[error.pos : error.pos + 20].partition("\n")[0]
            place = f"at {quoted(near)}" if near else "where the line ends"
            raise BrokenJson(f"{error.msg.removesuffix(' at').lower()} {place}", error.pos) from None
        except RecursionError:
            raise BrokenJson("it is nested too deeply", start) from None

    def is_known(self, pairs: Object, line: int) -> bool:
        """Whether these are a record, come from a tool that writes records, or are too many for a title."""
        roles = self._roles(pairs, line)
        if isinstance(roles, ColumnRoles) or roles.tool:
            return True
        return len(pairs) > 4 and sum(parse_address(value) is not None for value in pairs.values()) >= 2

    def add(self, item: Object, line: int, depth: int = 0) -> bool:
        """Reads a record, or those inside a wrapper. Tells whether there was any. `depth` counts wrappers."""
        is_flow = str(item.get("event_type", "flow")).strip().lower() in ("flow", "netflow", "purge")
        if not is_flow and isinstance(self._roles(item, line), MissingRoles):
            self._rows.warnings.skip(OTHER_EVENT, line, str(item["event_type"]))
            return True
        flat = flattened(item) if dict in map(type, item.values()) else item
        if self._columns.numbered and not _TEXT_KEYS.isdisjoint(flat):  # the numbers are for the text
            return self._unwrap(flat, line, depth)
        roles = self._roles(flat, line)
        if isinstance(roles, ColumnRoles):
            self._any_record = True
            self._rows.counts.decimal_mark = "."
            self._rows.add(roles, _Texts(flat.values()), line)
            is_new = not depth and len(self.examples) < MAX_EXAMPLES and roles.names not in self.examples
            if is_new and sum(map(len, flat)) <= MAX_HEADER_CHARACTERS:
                self.examples[roles.names] = _outline(item, 1, ""), roles
            return True
        if roles.found < 2 and self._unwrap(flat, line, depth):
            return True
        self._skip(flat, roles, line, depth)
        return roles.found >= 2

    def finish(self) -> None:
        if self._best_miss and not self._any_record:
            raise self._best_miss[1]

    def _unwrap(self, wrapper: Object, line: int, depth: int) -> bool:
        found = False
        for key, value in wrapper.items() if depth < MAX_DEPTH else ():
            holds_text = key.rpartition(".")[2] in _TEXT_KEYS
            items = value if isinstance(value, list) else [value] if holds_text else []
            others = [item for item in items if not self._add_inner(item, holds_text, line, depth + 1)]
            if len(others) < len(items):
                found = True
                for other in others:  # beside records, only a wrapper that is empty passes in silence
                    if not (isinstance(other, dict) and list in map(type, flattened(other).values())):
                        self._rows.warnings.skip(_NO_RECORD, line)
        for key in filter(_is_like_rate, wrapper if found else ()):
            cause = (
                f"not used, since it stands outside the records: {quoted(key)}; --default-rate N gives a rate"
            )
            self._rows.warnings.add(cause, line, count=0)
        return found

    def _add_inner(self, item: object, holds_text: bool, line: int, depth: int) -> bool:
        try:
            if isinstance(item, dict):
                return self.add(item, line, depth)
            return holds_text and isinstance(item, str) and self._add_text(item, line, depth)
        except BadLine as fault:
            self._rows.reject(fault, line)
            return True

    def _add_text(self, text: str, line: int, depth: int) -> bool:
        text = with_plain_spaces(text).strip()
        if text.startswith("{"):
            return self.add(self.decode(text, 0)[0], line, depth)
        if pairs := key_values(text):
            return self.add(pairs, line, depth)
        table = self._text_format
        if table is None or len(table.split(text)) != table.width:
            if (table := format_from_row(text, self._columns)) is None:
                if self._text_format or count_addresses(text) >= 2:
                    raise BadLine(f"{quoted(text)} is in no known layout{numbering_advice(text)}")
                return False
            table.width, self._text_format = len(table.split(text)), table
            self._rows.start(table.roles, line)
            if table.warning:
                self._rows.warnings.add(table.warning, line, count=0)
        self._any_record = True
        self._rows.add(table.roles, table.fields(text), line)
        return True

    def _skip(self, flat: Object, miss: MissingRoles, line: int, depth: int) -> None:
        """Tools leave out the keys that a record has no value for. In other files that is a fault."""
        addresses = sum(count_addresses(value[:100]) for value in flat.values() if isinstance(value, str))
        error: BadLine = miss.error(addresses, line)
        if self._any_record:  # the file has the columns, and this record does not
            error = BadLine(str(miss), line)
        elif self._best_miss is None or miss.found + addresses > self._best_miss[0]:
            self._best_miss = miss.found + addresses, error
        if depth and miss.found < 2 and addresses < 2:
            return  # a wrapper's other lists, such as the types of its columns
        if not depth and not self._any_record and self._best_miss and not miss.tool:
            error = self._best_miss[1] if self._best_miss[1].line == line else error
        is_empty_wrapper = not miss.found and any(isinstance(value, list) for value in flat.values())
        if (self._rows.live and not self._any_record) or not (miss.tool or is_empty_wrapper):
            raise BadLine(str(error), line) if self._rows.options.skip_bad_rows else error
        self._rows.warnings.skip(NO_BYTES if miss.found == 2 else NO_ADDRESSES, line)

    def _roles(self, record: Object, line: int) -> ColumnRoles | MissingRoles:
        keys = tuple(record)
        if found := self._roles_by_keys.get(keys):
            return found
        try:
            found = find_roles(keys, self._columns)
            self._rows.start(found, line)
        except MissingRoles as miss:
            # A copy, since the original's traceback would keep the text in memory.
            found = MissingRoles(str(miss), miss.found, miss.tool, miss.advice)
        self._keys_remembered += len(keys) + sum(map(len, keys)) // 100 + 1
        if self._keys_remembered > MAX_KEYS_REMEMBERED:
            self._roles_by_keys, self._keys_remembered = {}, 0
        self._roles_by_keys[keys] = found
        return found


class _Texts(list[Any]):
    """An object's values, each turned into text when it is asked for."""

    def __getitem__(self, index: Any) -> Any:
        value = super().__getitem__(index)
        if isinstance(value, list) and len(value) == 1:  # as tshark and Elasticsearch's `fields` write values
            value = value[0]
        if isinstance(value, str):
            return value
        return "" if value is None else "[...]" if isinstance(value, list | dict) else json.dumps(value)


@lru_cache(maxsize=256)
def _is_like_rate(key: str) -> bool:
    return LIKE_RATE.search(plain(key[-100:])) is not None


def is_opened(value: object, key: str, depth: int) -> bool:
    """Whether a value is an object whose keys join those around it. `key` has the keys above it."""
    return isinstance(value, dict) and depth < MAX_DEPTH and len(key) < 100


def flattened(item: Object, depth: int = 1, prefix: str = "") -> Object:
    flat = {}
    for key, value in item.items():
        if is_opened(value, prefix + key, depth):
            flat.update(flattened(value, depth + 1, f"{prefix}{key}."))
        else:
            flat[prefix + key] = value
    return flat


def _outline(item: Object, depth: int, prefix: str) -> Object:
    """The object with each value replaced by whether it is simple: no fraction, list or object."""
    return {
        key: _outline(value, depth + 1, f"{prefix}{key}.")
        if is_opened(value, prefix + key, depth)
        else not (isinstance(value, list | dict) or _FRACTION.fullmatch(str(value)))
        for key, value in item.items()
    }
