"""From bytes as they were saved to UTF-8 lines that end in a line feed."""

import codecs
import re
from collections.abc import Iterator
from typing import IO

BLOCK_BYTES = 2**19  # the arrays made from a block of this size stay in the processor's cache
MAX_LINE_BYTES = 2**22  # Suricata's statistics, the longest lines seen, are about 100 kB

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_blocks(stream: IO[bytes]) -> Iterator[bytes]:
    """The stream's text in pieces that may end anywhere, even inside a character."""
    data = stream.read(BLOCK_BYTES)
    encoding = _wide_encoding(data)
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace") if encoding else None
    line_ends = LineEnds()
    while data:
        yield line_ends.convert(decoder.decode(data).encode() if decoder else data)
        data = stream.read(BLOCK_BYTES)
    if decoder:
        yield decoder.decode(b"", final=True).encode()


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero in every other byte of ASCII text.
    even, odd = head[0:8:2], head[1:8:2]
    if len(odd) == 4 and all(even) and not any(odd):
        return "utf-16-le"
    if len(odd) == 4 and all(odd) and not any(even):
        return "utf-16-be"
    return None


def decode(line: bytes) -> str:
    """UTF-8, or failing that the code page in which Windows saves text."""
    try:
        text = line.decode()
    except UnicodeDecodeError:
        text = line.decode("cp1252", errors="replace")
    # Files that were joined keep their byte-order marks, and DOS programs end a file with Ctrl-Z.
    return text.strip("\ufeff\x1a")


def with_plain_spaces(text: str) -> str:
    """Text from a web page has spaces that do not break. If all are between digits, they group a count."""
    return text.replace("\xa0", " ") if "\xa0" in text and re.search(r"\D\xa0|\xa0\D", text) else text


class LineEnds:
    """Turns CRLF and CR into LF, also where a CRLF is split between two pieces."""

    def __init__(self) -> None:
        self._after_return = False

    def convert(self, data: bytes) -> bytes:
        if not data:
            return data
        rest = data.removeprefix(b"\n") if self._after_return else data
        self._after_return = data.endswith(b"\r")
        return rest.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in rest else rest


class WholeLines:
    """Holds back the unfinished line at the end of each piece.

    Of a line over the limit it keeps just enough to show that, so memory stays bounded.
    """

    def __init__(self) -> None:
        self._rest = bytearray()

    def feed(self, data: bytes) -> bytes:
        end = data.rfind(b"\n") + 1
        if not end:
            self._rest += data[: max(0, MAX_LINE_BYTES + 1 - len(self._rest))]
            return b""
        lines = b"".join((self._rest, memoryview(data)[:end]))
        self._rest = bytearray(data[end:])
        return lines

    def finish(self) -> bytes:
        return self.feed(b"\n") if self._rest else b""

    @property
    def overlong(self) -> bool:
        return len(self._rest) > MAX_LINE_BYTES
