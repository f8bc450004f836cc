"""nfdump's aligned text, whose columns cannot be found by position: long values push them out of line."""

import re

_COLUMN = re.compile(
    r"(?:Date (?:first|last|flow) \w+|Event time)(?: ?\(\w+\))?"
    r"|(?:X-)?(?:Src|Dst) IP Addr\S*|(?:Router|Next-hop|BGP next-hop|X-late Src|X-late Dst) (?:IP|Port)"
    r"|(?:In|Out) (?:src|dst) MAC Addr|(?:X-)?(?:Src|Dst|In|Out|Next|Prev|Exp) [A-Za-z]+|\S+"
)
_VALUE = re.compile(r"\d{4}-\d\d-\d\d \d\d:\S+|\d+\.\d+ [KMGT](?!\S)|\S+")
_ARROWS = frozenset({"->", "<->"})
_FILLER = re.compile(r'(?:[\s,;|"\x01]|\b\w{1,20}=)+')
_COUNTRY = re.compile(r"\(..\)")
_PORT = re.compile(r"(?:(\d+\.\d+\.\d+\.\d+):\S*|(.*:(?:\d+\.\d+\.\d+\.\d+|\w*))(?:\.\d+){0,2})")
_NEEDED = re.compile(r"(?:Src|Dst) IP Addr|(?:In |Out )?Bytes?$")

_ROW = re.compile(r"\d{4}-\d\d-\d\d \d\d:.*? (<?->) +\S+ (.*)")
_PAIR = "Proto  Src IP Addr:Port  Dst IP Addr:Port"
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
        names = _COLUMN.findall(_COUNTRY.sub("", _tidy(header)).replace("(raw)", ""))
        self._left = next((index for index, name in enumerate(names) if _NEEDED.match(name)), 0)
        self._right = len(names) - self._left
        self._addresses = [i for i, name in enumerate(names) if name.startswith(("Src IP", "Dst IP"))]
        self._with_port = [index for index in self._addresses if "Port" in names[index]]
        self.names = names + [f"{names[index][:3]} Pt" for index in self._with_port]

    @staticmethod
    def is_header(line: str) -> bool:
        """With tabs it may be a true table, unless ports are joined to the addresses."""
        separators = r"[,;|]" if "IP Addr:Port" in line else r"[,;|\t]"
        return "Src IP Addr" in line and not re.search(separators, line)

    @staticmethod
    def header_for(row: str) -> str | None:
        """The header that `nfdump -q` left out, if the row has the shape of a built-in layout."""
        if not (match := _ROW.fullmatch(_tidy(row))):
            return None
        values = _VALUE.findall(match[2])
        if len(values) == 5 and values[1] == "->":
            return f"Date first seen  Event  XEvent  {_PAIR}  {_FIREWALL}"
        right = _BUILT_IN.get((match[1], len(values)))
        return right and f"Date first seen  Duration  {_PAIR}  {right}"

    def split(self, line: str) -> list[str]:
        values = [value for value in _VALUE.findall(_tidy(line)) if value not in _ARROWS]
        if self._left and len(values) > self._right and len(values) != self._left + self._right:
            values[: -self._right] = self._fitted(values[: -self._right])
        if len(values) != self._left + self._right:
            return values + [""] * len(self._with_port)
        for index in self._addresses:
            text = _COUNTRY.sub("", values[index])
            match = _PORT.fullmatch(text) if len(text) < 64 else None
            values[index] = (match[1] or match[2]) if match else text
            if index in self._with_port:
                values.append(text[len(values[index]) + 1 :])
        return values

    def _fitted(self, values: list[str]) -> list[str]:
        """One value for each column on the left: the time first, the protocol last, and the rest between."""
        names = self.names[: self._left]
        fitted = [values.pop(0)] + [""] * (len(names) - 1)
        if names[-1] == "Proto" and values:
            fitted[-1] = values.pop()
        if [name for name in names[1:] if name != "Proto"] == ["Duration"]:
            fitted[1] = " ".join(values)
        return fitted


def _tidy(line: str) -> str:
    """Without what a mail, an editor, the tags of -T or the text of a `fmt:` put between the values."""
    return _FILLER.sub(" ", line).lstrip("> ").rstrip()
