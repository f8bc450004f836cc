"""Lines of key=value pairs, as firewalls and goflow2 write them."""

import re

_PAIR = re.compile(r'(?<![\w.-])([A-Za-z_][\w.-]*+)=(?:"((?:[^"\\]++|\\.)*+)"|([^\s,]*+))')
# As FortiAnalyzer saves a log: each pair is a quoted cell of CSV.
_CELL = re.compile(r'"([A-Za-z_][\w.-]*+)=(?:""((?:[^"]++|""(?!"))*+)""|([^"]*+))"')
_FEWEST_PAIRS = 3


def key_values(line: str) -> dict[str, str] | None:
    """None if the line is of another kind. Text between the pairs, such as syslog's prefix, is left out."""
    if line.count("=") < _FEWEST_PAIRS:
        return None
    found: dict[str, str] = {}
    for key, in_quotes, bare in (_CELL if _CELL.match(line) else _PAIR).findall(line):
        # conntrack describes the reply by the same keys again, from the source address on.
        prefix = "" if key not in found else "reply_" if key == "src" or "reply_src" in found else "second_"
        found.setdefault(prefix + key, in_quotes or bare)
    return found if len(found) >= _FEWEST_PAIRS else None
