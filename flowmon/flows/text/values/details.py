"""One protocol, port, interface, AS number or duration, however it is spelled."""

import re
import unicodedata

from flowmon.flows.records import UNKNOWN, UNKNOWN_PROTO
from flowmon.flows.text.options import BadLine
from flowmon.flows.text.values.counts import CountParser

UNSET = frozenset({"", "-", "(empty)"})
MAX_DURATION = 2**32 - 1  # milliseconds; a longer one comes of an end before the start, and is unknown

# For each field of `Records`: its highest value, and its value where a row has none.
LIMITS = {
    "proto": (255, UNKNOWN_PROTO),
    "src_port": (65535, 0),
    "dst_port": (65535, 0),
    **dict.fromkeys(("in_if", "out_if", "src_as", "dst_as"), (UNKNOWN, UNKNOWN)),
}

# IANA's keywords without punctuation, with those of /etc/protocols, nfdump and Azure (T and U).
_PROTOCOLS = {
    name: number
    for number, names in {
        0: "hopopt ip",
        1: "icmp",
        2: "igmp",
        4: "ipv4 ipip ipencap",
        6: "tcp t",
        8: "egp",
        17: "udp u",
        33: "dccp",
        41: "ipv6",
        43: "ipv6route",
        44: "ipv6frag frag6",
        46: "rsvp",
        47: "gre",
        50: "esp",
        51: "ah",
        58: "ipv6icmp icmp6 icmpv6",
        88: "eigrp",
        89: "ospf ospfigp",
        97: "etherip",
        103: "pim",
        112: "vrrp",
        115: "l2tp",
        132: "sctp",
        136: "udplite",
        137: "mplsinip",
        UNKNOWN_PROTO: "arp rarp unknown unknowntransport",
    }.items()
    for name in names.split()
}
_ICMP_TYPE_AND_CODE = re.compile(r"([0-9]{1,3})\.[0-9]{1,2}")  # as nfdump prints them in place of a port
_HEXADECIMAL = re.compile(r"0x[0-9a-f]{1,8}")
_DECIMAL = re.compile(r"[0-9]{1,30}(?:[.,][0-9]*)?(?:e[-+]?[0-9]{1,2})?")
_GROUPED = re.compile(r"[0-9]{1,3}([.,'\s])[0-9]{3}(?:\1[0-9]{3}){0,6}(?:(?!\1)[.,][0-9]+)?")
_CLOCK = re.compile(r"(?:([0-9]{1,9})d )?([0-9]{1,9}):([0-9]{2}):([0-9]{2}(?:\.[0-9]+)?)")


def parse_detail(field: str, text: str, decimal_mark: str | None = None) -> int | None:
    """The value for a field in LIMITS, or None if the text cannot be read."""
    highest, unknown = LIMITS[field]
    text = unicodedata.normalize("NFKC", text).strip().lower()
    if text in UNSET:
        return unknown
    if field == "proto" and (named := _PROTOCOLS.get(re.sub("[-_ ]", "", text))) is not None:
        return named
    if field.endswith("port") and (icmp := _ICMP_TYPE_AND_CODE.fullmatch(text)):
        return int(icmp[1])
    number = (
        int(text, 16) if _HEXADECIMAL.fullmatch(text) else parse_whole(text.removeprefix("as"), decimal_mark)
    )
    return number if number is not None and number <= highest else None


def parse_whole(text: str, decimal_mark: str | None) -> int | None:
    """Spelled as a count may be. In 1.500 the mark groups digits, unless the file shows otherwise."""
    if len(text) < 19 and text.isdigit() and text.isascii():
        return int(text)
    counts = CountParser()
    if either := re.fullmatch(r"[0-9]{1,3}([.,])[0-9]{3}", text):
        counts.decimal_mark = decimal_mark or ("." if either[1] == "," else ",")
    try:
        return counts.parse(text, final=True)[0]
    except BadLine:
        return None


def parse_duration(text: str, unit: float) -> int | None:
    """Milliseconds, from a number of `unit` milliseconds or from `01:02:03.456`. None if unreadable."""
    text = text.strip().lower()
    if text in UNSET:
        return 0
    if _DECIMAL.fullmatch(text):
        milliseconds = float(text.replace(",", ".")) * unit
    elif grouped := _GROUPED.fullmatch(text):
        milliseconds = float(text.replace(grouped[1], "").replace(",", ".")) * unit
    elif clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = map(float, clock.groups("0"))
        milliseconds = (((days * 24 + hours) * 60 + minutes) * 60 + seconds) * 1000
    else:
        return None
    return round(milliseconds) if milliseconds <= MAX_DURATION else 0
