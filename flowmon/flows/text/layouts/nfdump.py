"""nfdump's aligned text, whose columns cannot be found by position: long values push them out of line."""

import re

_COLUMN = re.compile(
    r"(?:Date (?:first|last|flow) \w+|Event time)(?: ?\(\w+\))?"
    r"|(?:X-)?(?:Src|Dst) IP Addr\S*|(?:Router|Next-hop|BGP next-hop|X-late Src|X-late Dst) (?:IP|Port)"
    r"|(?:In|Out) (?:src|dst) MAC Addr|(?:X-)?(?:Src|Dst|In|Out|Next|Prev|Exp) [A-Za-z]+|\S+"
)
_VALUE = re.compile(r"\d{4}-\d\d-\d\d \d\d:\S+|\d+\.\d+ [KMGT](?!\S)|\S+")
_ARROWS = frozenset({"->", "<->"})
_COUNTRY = re.compile(r"\(..\)")
_PORT = re.compile(r"(?:(\d+\.\d+\.\d+\.\d+):\S*|(.*:(?:\d+\.\d+\.\d+\.\d+|\w*))(?:\.\d+){0,2})")
_NEEDED = re.compile(r"(?:Src|Dst) IP Addr|(?:In |Out )?Bytes?$")

_ROW = re.compile(r"\d{4}-\d\d-\d\d \d\d:.*? (<?->) +\S+ (.*)")
_LEFT = "Date first seen  Src IP Addr:Port  Dst IP Addr:Port  "
# The built-in layouts, by their arrow and the number of values after the destination.
_BUILT_IN = {
    ("->", 3): "Packets Bytes Flows",
    ("->", 5): "Flags Tos Packets Bytes Flows",
    ("->", 8): "Flags Tos Packets Bytes pps bps Bpp Flows",
    ("<->", 5): "Out Pkt  In Pkt  Out Byte  In Byte  Flows",
    ("<->", 7): "Flags Tos  Out Pkt  In Pkt  Out Byte  In Byte  Flows",
}
_FIREWALL = "X-Src IP Addr:Port  X-Dst IP Addr:Port  In Byte  Out Byte"


class NfdumpText:
    """Splits rows from the right, since it is the durations and events on the left that hold spaces."""

    def __init__(self, header: str) -> None:
        names = _COLUMN.findall(_COUNTRY.sub("", header))
        first = next((index for index, name in enumerate(names) if _NEEDED.match(name)), 0)
        self._right = len(names) - first
        self._dated = first > 0
        self.names = names[: self._dated] + names[first:]
        self._addresses = [i for i, name in enumerate(self.names) if name.startswith(("Src IP", "Dst IP"))]

    @staticmethod
    def is_header(line: str) -> bool:
        return "Src IP Addr" in line and "  " in line and not re.search(r"[,;|\t]", line)

    @staticmethod
    def header_for(row: str) -> str | None:
        """The header that `nfdump -q` left out, if the row has the shape of a built-in layout."""
        if not (match := _ROW.fullmatch(row)):
            return None
        values = _VALUE.findall(match[2])
        if len(values) == 5 and values[1] == "->":
            return _LEFT + _FIREWALL
        right = _BUILT_IN.get((match[1], len(values)))
        return right and _LEFT + right

    def split(self, line: str) -> list[str]:
        values = [value for value in _VALUE.findall(line) if value not in _ARROWS]
        if not self._dated or len(values) > self._right:
            values = values[:1] + values[-self._right :] if self._dated else values
        if len(values) == len(self.names):
            for index in self._addresses:
                text = _COUNTRY.sub("", values[index])
                match = _PORT.fullmatch(text) if len(text) < 64 else None
                values[index] = (match[1] or match[2]) if match else text
        return values
