"""Lines of key=value pairs, as firewalls and goflow2 write them."""

import re

_PAIR = re.compile(r'(?<![\w.-])([A-Za-z_][\w.-]*+)=(?:"((?:[^"\\]++|\\.)*+)"|([^\s,]*+))')
_FEWEST_PAIRS = 3


def key_values(line: str) -> dict[str, str] | None:
    """None if the line is of another kind. Text between the pairs, such as syslog's prefix, is left out."""
    if line.count("=") < _FEWEST_PAIRS:
        return None
    found: dict[str, str] = {}
    for key, in_quotes, bare in _PAIR.findall(line):
        found.setdefault(key, in_quotes or bare)  # netfilter gives the length of IP, and then that of UDP
    return found if len(found) >= _FEWEST_PAIRS else None
