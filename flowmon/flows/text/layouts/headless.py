"""Rows that are known by their shape, without a header, as data."""

import re
from typing import NamedTuple


class Shape(NamedTuple):
    """`pattern` is for a row's fields joined by spaces. Its group `before`, if any, is a log's own prefix."""

    pattern: re.Pattern[str]
    names: str
    spare: int = 0  # later versions add at most so many fields
    words: re.Pattern[str] | None = None  # see `find_fields`
    warning: str = ""

    def header(self, fields: list[str]) -> list[str] | None:
        if not (match := self.pattern.fullmatch(" ".join(text.strip() or "-" for text in fields))):
            return None
        names = ["-"] * len((match.groupdict().get("before") or "").split()) + self.names.split()
        fits = len(fields) >= len(names) and not "".join(fields[len(names) + self.spare :]).strip()
        return names + [""] * self.spare if fits else None


def find_fields(words: re.Pattern[str], line: str) -> list[str]:
    """Where spaces also stand inside fields. The pattern matches one field, or has a group for each."""
    if not words.groups:
        return words.findall(line)
    return list(match.groups()) if (match := words.match(line)) else [line]


_AWS = "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes start end"
_AWS += " action log-status"
# CloudWatch Logs puts a time and a stream before each row, or a time and a comma.
_AWS_ROW = r'(?P<before>(?:\S+ ){0,3}?)(?:\S*,"?)?%s (?:\d+|unknown) eni-\w+'
_NFDUMP_DATE = r"\d{4}-\d\d-\d\d [\d:.]+"
_AZURE_ROW = r"\d{10,13}(?: \S+){2}(?: \d+){2} "
_AZURE = "time src_ip dst_ip src_port dst_port protocol direction {} "
_AZURE += "packetsSrcToDest bytesSrcToDest packetsDestToSrc bytesDestToSrc"
_SIZE = r"[\d.,]+(?: (?:bytes|[kMGT]i?B))?"

SHAPES = (
    Shape(re.compile(_AWS_ROW % "2" + r"(?: \S+){11}"), _AWS),
    Shape(
        re.compile(_AWS_ROW % r"\d\d?" + r"(?: \S+){7}(?: \d{10}){2} (?:ACCEPT|REJECT|-) (?:OK|\w+DATA)\b.*"),
        _AWS,
        spare=60,
        warning="there is no header, so the rows were read as beginning with AWS's default fields",
    ),
    Shape(
        re.compile(rf"(?:{_NFDUMP_DATE} ){{2}}(?:\S+ ){{29}}(?:\d+-\d+-\d+ ){{10}}.*"),
        "ts te td sa da sp dp pr flg fwd stos ipkt ibyt opkt obyt in out sas das" + " -" * 28 + " tr",
    ),
    Shape(re.compile(_AZURE_ROW + r"[TU] [IO] [AD] [BCE] .*"), _AZURE.format("decision flowState")),
    Shape(re.compile(_AZURE_ROW + r"\d+ [IO] [BCED] N?X.*"), _AZURE.format("flowState encryption")),
    Shape(  # PAN-OS
        re.compile(r".*\d{4}/\d\d/\d\d [\d:]{8} \S+ (?:TRAFFIC|THREAT) [a-z-]+ .*"),
        "- - - type threat/content_type - - src dst" + " -" * 15 + " sport dport - - - proto - bytes "
        "bytes_sent bytes_received packets start duration" + " -" * 7 + " packets_sent packets_received",
        spare=150,
    ),
    Shape(  # tshark -z conv
        re.compile(rf"\S+ <-> \S+(?: [\d,]+ {_SIZE}){{3}} [\d.,]+ [\d.,]+"),
        "address_a - address_b packets_ba bytes_ba packets_ab bytes_ab packets bytes - -",
        words=re.compile(r"[\d.,]+ (?:bytes|[kMGT]i?B)|\S+"),
    ),
    Shape(  # tshark's line for each packet, of which the time is left out: it is relative by default
        re.compile(r"\d+ .+ \d+"),
        "no source destination length",
        words=re.compile(r"\s*(\d+)\s+(?:[\d.,:-]+\s+){1,2}(\S*)\s+(?:→|->)\s+(\S*)\s+\S+\s+(\d+)(?!\S)"),
    ),
    Shape(  # sflowtool -l, whose rows of interface counters have one field more
        re.compile(r"FLOW \S+ \d+ \d+ \w{12} \w{12} 0x.*|CNTR \S+(?: \d+){19}"),
        "sample_type agent in_if out_if - - - - - src dst proto - - sport dport - - bytes sampling_rate",
        spare=1,
    ),
)
# Only for a file that has nothing above its rows: a header that is not understood may say "packets".
THREE_COLUMNS = Shape(
    re.compile(r"\S+ \S+ (?!\d+(?:\.\d+){3}\b)\d[\d.,eE+]*(?: -)?"),
    "src dst bytes",
    warning="there is no header, so the three columns were read as source, destination and bytes",
)

# Lines that give away a file that cannot be read, and what to do about it.
UNREADABLE = (
    (re.compile(r"Flow Record: *"), "this is nfdump's raw layout; print the flows with -o csv"),
    (
        re.compile(r"(?:2|10|2[48]|30)(?:\|\d+){21,23}"),
        "this is nfdump's pipe layout; print the flows with -o csv",
    ),
    (
        re.compile(r"\d{10},[^,]+,[^,]+,\d+,\d+,[TU],[IO],[AD]"),
        "version 1 of Azure's NSG flow logs has no byte counts; log with version 2",
    ),
)
