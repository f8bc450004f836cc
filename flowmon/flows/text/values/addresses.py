"""One address, however it is spelled."""

import base64
import ipaddress
import re

MAPPED_PREFIX = bytes(10) + b"\xff\xff"

_OCTET = r"([0-9]{1,3})"
# SiLK and some firewalls pad octets with zeros, and none of them means octal by that.
_IPV4 = re.compile(rf"{_OCTET}\.{_OCTET}\.{_OCTET}\.{_OCTET}(?::[0-9]{{1,5}}|/32)?")
_IPV6 = re.compile(r"\[([^]]+)\](?::[0-9]{1,5})?|(.+?)(?:/128)?", re.DOTALL)
_BASE64 = re.compile(r"(?:[A-Za-z0-9+/]{6}|[A-Za-z0-9+/]{22})==")  # protobuf's JSON for 4 or 16 bytes
_MAC = re.compile(r"[0-9a-f]{1,2}(?:[:-][0-9a-f]{1,2}){5}", re.IGNORECASE)
_IN_TEXT = re.compile(
    r"(?<![\w.])\d{1,3}(?:\.\d{1,3}){3}|(?<![\w:])(?:[0-9a-f:]{0,39}::|(?:[0-9a-f]{1,4}:){7})", re.IGNORECASE
)
_LONGEST = 80


def parse_address(text: str) -> bytes | None:
    """16 bytes, with IPv4 in its mapped spelling. A port or a zone is dropped."""
    if match := _IPV4.fullmatch(text):
        try:
            return MAPPED_PREFIX + bytes(map(int, match.groups()))
        except ValueError:
            return None
    if ":" in text and len(text) <= _LONGEST and (match := _IPV6.fullmatch(text)):
        try:
            return ipaddress.IPv6Address(match[1] or match[2]).packed
        except ValueError:
            return None
    if _BASE64.fullmatch(text):
        return (MAPPED_PREFIX + base64.b64decode(text))[-16:]
    return None


def format_address(packed: bytes) -> str:
    return str(ipaddress.ip_address(packed[12:] if packed.startswith(MAPPED_PREFIX) else packed))


def is_mac(text: str) -> bool:
    return _MAC.fullmatch(text) is not None


def count_addresses(text: str) -> int:
    """How many things in a line look like an address, well-formed or not."""
    return len(_IN_TEXT.findall(text))
