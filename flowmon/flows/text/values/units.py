"""The unit that a column's name gives its counts: `Bytes (MB)`, `traffic_kb`, `TotalGiB`."""

import re

from flowmon.flows.text.options import BadLayout, quoted

_WORD = r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?:{})(?![a-z])"
_PREFIX = "kilo|mega|giga|tera|kibi|mebi|gibi|tebi|[kmgt]i?"
_MULTIPLE = re.compile(_WORD.format(rf"(?i:({_PREFIX})[-_ ]?(?:bytes?|octets?)|([kmgt]i?)b)(?![A-Z])"))
_BITS_OR_RATE = re.compile(
    _WORD.format(rf"(?i:(?:{_PREFIX})?(?:bits?|bps))(?![A-Z])|[KMGT]i?b")
    + r"|(?:/|(?<![A-Za-z])per|Per|PER[-_ ])(?i:[-_ ]?s(?:ec|econd)?(?![a-z]))"
)


def unit_in(name: str) -> str:
    """Such as `MB` or `KiB`, or "" for plain bytes. Raises BadLayout for bits and rates."""
    if _BITS_OR_RATE.search(name):
        raise BadLayout(
            f"column {quoted(name.strip())} is named as bits or a rate; "
            "convert it to bytes, or rename it if it holds them"
        )
    if not (found := _MULTIPLE.search(name)):
        return ""
    prefix = (found[1] or found[2]).lower()
    return prefix[0].upper() + ("iB" if prefix.endswith("i") else "B")
