"""JSON in a file: an object a line, objects spread over lines, or arrays and wrappers of any length."""

import codecs
import re

from flowmon.flows.text.fast.objects import ObjectScanner
from flowmon.flows.text.layouts import non_records
from flowmon.flows.text.layouts.objects import MAX_DEPTH, BrokenJson, Objects
from flowmon.flows.text.layouts.roles import ChosenColumns
from flowmon.flows.text.lines import MAX_LINE_BYTES
from flowmon.flows.text.options import BadLayout, BadLine, quoted
from flowmon.flows.text.rows import RowParser

# The start of an object or of an array of them, after a few comments or log lines that are no CSV header.
_START = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:\s*+(?>(?:#|//)[^\n]*|[^\n,;|\t{[]+)\n){0,20}?[\s\x1e]*+"
    rb"(?:\{\s*+[\"'}]|\[\s*+(?:[{\]]|No match))"
)
_BETWEEN = re.compile(r"[\s,\ufeff\x1e\x1a]*")
_KEY = re.compile(r'"(?:[^"\\]++|\\.)*+"\s*+:\s*+(?=\S)')
_SCALAR = re.compile(r'(?:"(?:[^"\\\n]++|\\.)*+"|[-+.\w]++)(?=\s*+[,}\]])')
_ONE_A_LINE = re.compile(rb"(?:[^\n]*\n){0,3}?\{[^\n]*\},?\n")
_CLOSING = {"[": "]", "{": "}"}
_SCANNED_BYTES = 2**21  # lines of JSON are long, and a scan pays only for thousands of them


def is_json(head: bytes) -> bool:
    return _START.match(head) is not None


class JsonReader:
    """Finds the objects in a file's text, which arrives in pieces.

    An object is decoded whole if it fits the limit. A larger one is entered, and the objects in it are read.
    """

    blank_lines = 0  # are not told apart from others

    def __init__(self, rows: RowParser, columns: ChosenColumns) -> None:
        self._rows, self._objects = rows, Objects(rows, columns)
        self._scanner = ObjectScanner(self._objects, rows, by_number=columns.any_numbered)
        self._non_records = non_records.NonRecordLines(rows.warnings)
        self._decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
        self._gathered: list[bytes] = []
        self._rest = ""
        self._open: list[str] = []  # the closing bracket of each array or object that was entered
        self.line = 1

    def feed(self, block: bytes) -> None:
        self._gathered.append(block)
        if sum(map(len, self._gathered)) >= _SCANNED_BYTES:
            self._read_gathered()

    def finish(self) -> None:
        self._read_gathered()
        self._read_text(b"", final=True)
        if self._open:
            what = "array" if self._open[-1] == "]" else "object"
            self._rows.reject(BadLine(f"the {what} is never closed: the file is cut short"), self.line)
        self._objects.finish()

    def _read_gathered(self) -> None:
        data, self._gathered = b"".join(self._gathered), []
        start, end = data.find(b"\n") + 1, data.rfind(b"\n") + 1
        self._read_text(data[:start])
        is_ready = self._is_between_records() or not (self._rows.counted or self._rest)
        # Indented objects, and long runs of blank lines, are read sooner as text.
        if is_ready and _ONE_A_LINE.match(data, start) and not data.endswith(b"\n\n\n"):
            first = self.line
            count = self._scanner.read(data[start:end], first, self._read_line)
            self.line, start = self.line if self._rest else first + count, end
        self._read_text(data[start:])

    def _is_between_records(self) -> bool:
        return not self._rest and self._non_records.among_records and self._open[-1:] != ["}"]

    def _read_line(self, number: int, line: bytes) -> bool:
        if not self._rest:
            self.line = number
        self._read_text(line + b"\n")
        return self._is_between_records()

    def _read_text(self, data: bytes, *, final: bool = False) -> None:
        text = self._rest + self._decoder.decode(data, final)
        start = counted = 0
        while True:
            between = _BETWEEN.match(text, start)
            start = between.end() if between else start
            self.line += text.count("\n", counted, start)
            counted = start
            if start == len(text) or not (end := self._read(text, start, final)):
                break
            start = end
        self._rest = text[start:]

    def _read(self, text: str, start: int, final: bool) -> int:
        """Reads the thing that starts there. Returns its end, or 0 to wait for more text."""
        first, too_long = text[start], len(text) - start > MAX_LINE_BYTES
        if self._open and first == self._open[-1]:
            self._open.pop()
            return start + 1
        if first == "[":
            return self._enter(text, start)
        if first == "{":
            return self._read_object(text, start, final, too_long)
        if "}" in self._open and (match := _KEY.match(text, start) or _SCALAR.match(text, start)):
            return match.end()
        if too_long and text.find("\n", start) < 0:
            raise BadLayout(f"a line or a value is longer than {MAX_LINE_BYTES:,} bytes")
        if "}" in self._open and not (final or too_long):
            return 0
        end = text.find("\n", start) + 1 or (len(text) if final else 0)
        if end:
            self._read_other_line(text[start:end].rstrip())
        return end

    def _enter(self, text: str, start: int) -> int:
        if len(self._open) > 4 * MAX_DEPTH:
            raise BadLayout("broken JSON: it is nested too deeply")
        self._open.append(_CLOSING[text[start]])
        return start + 1

    def _read_object(self, text: str, start: int, final: bool, too_long: bool) -> int:
        end = 0
        try:
            item, end = self._objects.decode(text, start)
            self._objects.add(item, self.line, depth=int("}" in self._open))
            self._non_records.record()
        except BadLine as fault:
            if not end and isinstance(fault, BrokenJson):
                if not final and text.find("\n", fault.position) < 0:  # its end is still to come
                    return self._enter(text, start) if too_long else 0
                end = text.find("\n", start) + 1 or len(text)
            self._rows.reject(fault, self.line)
        return end

    def _read_other_line(self, text: str) -> None:
        try:
            if non_records.is_comment(text):
                self._non_records.comment(text, self.line)
            elif not non_records.is_empty(text):
                fault = BadLine(f"{quoted(text)} is not a JSON object")
                if self._open:
                    raise fault
                self._non_records.skip(text, self.line, fault)
        except BadLine as fault:
            self._rows.reject(fault, self.line)
