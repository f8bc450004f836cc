"""Token files, which the collector and its clients read alike."""

import codecs
import re
from pathlib import Path


def read_token_file(path: Path) -> list[tuple[int, str]]:
    """(line number, token) for each line that is not blank or a comment. Raises OSError."""
    data = path.read_bytes()
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
    lines = map(str.strip, text.splitlines())
    return [(number, line) for number, line in enumerate(lines, 1) if line and not line.startswith("#")]


def is_token(text: str) -> bool:
    """One word of printable ASCII, which is safe in a header."""
    return re.fullmatch("[!-~]+", text) is not None
