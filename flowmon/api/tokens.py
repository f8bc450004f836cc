"""Token files, which the collector and its clients read alike."""

import codecs
import re
from pathlib import Path


def read_token_file(path: Path) -> list[tuple[int, str]]:
    """Each token after its line's number. Blank lines and comments are skipped. Raises OSError."""
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = map(str.strip, data.decode("utf-16" if wide else "utf-8-sig", errors="replace").splitlines())
    return [(number, line) for number, line in enumerate(lines, 1) if line and not line.startswith("#")]


def is_token(text: str) -> bool:
    """One word of printable ASCII, which is safe in a header."""
    return re.fullmatch("[!-~]+", text) is not None
