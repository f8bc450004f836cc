"""A view's keys, as words and as text.

An address is two words, with IPv4 in its mapped spelling. A network is its first address and a third word,
its prefix length out of 128. Any other key is one word. Where views of several routers meet, an interface has
a hash of its router's name in the upper half of that word.
"""

import hashlib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_network

from flowmon.sketch.errors import InputError
from flowmon.sketch.keys import MAPPED, Prefixes
from flowmon.sketch.views.catalog import ADDRESS_VIEWS, AS_VIEWS, INTERFACE_VIEWS, NETWORK_VIEWS, check_view
from flowmon.sketch.views.services import UNKNOWN, parse_service, service_text

Key = tuple[int, ...]

IPV4_OFFSET = 96  # what an IPv4 prefix length gains in the mapped spelling
_ALL_ONES = 2**64 - 1
_EXAMPLES = (
    dict.fromkeys(ADDRESS_VIEWS + NETWORK_VIEWS, "an address or prefix, such as 192.0.2.80 or 192.0.2.0/24")
    | dict.fromkeys(AS_VIEWS, "an AS number, such as 15169 or AS15169")
    | dict.fromkeys(INTERFACE_VIEWS, "an ifIndex, such as 1867")
    | {"service": "a service, such as tcp/443, udp/high (both ports from 32768 up), icmp or https"}
)


def words_of(view: str) -> int:
    return 2 if view in ADDRESS_VIEWS else 3 if view in NETWORK_VIEWS else 1


def unknown_key(view: str) -> Key:
    return {1: (UNKNOWN,), 2: (_ALL_ONES, _ALL_ONES), 3: (_ALL_ONES, _ALL_ONES, 128)}[words_of(view)]


def router_number(router: str) -> int:
    digest = hashlib.blake2s(router.encode(errors="surrogateescape"), digest_size=4).digest()
    return int.from_bytes(digest, "little") or 1


def key_text(view: str, key: Sequence[int], prefixes: Prefixes, routers: Mapping[int, str]) -> str:
    if len(key) > 1:
        if key[0] == key[1] == _ALL_ONES:
            return "unknown"
        return prefixes.text(*key) if len(key) == 2 else prefix_text(key[0] << 64 | key[1], key[2])
    router, number = divmod(key[0], 1 << 32)
    text = "unknown" if number == UNKNOWN else service_text(number) if view == "service" else str(number)
    return f"{routers[router]}/{text}" if router in routers else text


def prefix_text(first: int, length: int) -> str:
    if first >> 32 == 0xFFFF and length >= IPV4_OFFSET:
        return f"{IPv4Address(first & 0xFFFFFFFF)}/{length - IPV4_OFFSET}"
    return f"{IPv6Address(first)}/{length}"


def parse_prefix(text: str, *, strict: bool = False) -> tuple[int, int]:
    """The first address and the length of a prefix or address, in the mapped spelling."""
    network = ip_network(text, strict=strict)
    first, length = int(network.network_address), network.prefixlen
    return (first | MAPPED, length + IPV4_OFFSET) if network.version == 4 else (first, length)


def last_address(first: int, length: int) -> int:
    return first | (1 << 128 - length) - 1


@lru_cache(maxsize=1024)
def parse_key(view: str, text: str) -> Key:
    """The key that a person means. In the four views of addresses, it is a prefix in three words."""
    check_view(view)
    spelled = text.strip()
    try:
        if spelled.lower() == "unknown":
            return unknown_key("src_net" if words_of(view) > 1 else view)
        if words_of(view) > 1:
            first, length = parse_prefix(spelled)
            return (*divmod(first, 1 << 64), length)
        if view == "service":
            return (parse_service(spelled.lower()),)
        if view in AS_VIEWS:
            return (_number(spelled.lower().removeprefix("as")),)
        router, _, index = spelled.rpartition("/")
        return ((router_number(router) if router else 0) << 32 | _number(index),)
    except ValueError:
        raise InputError(f"{text!r} is no key of the view {view}: give {_EXAMPLES[view]}") from None


def _number(text: str) -> int:
    number = UNKNOWN if text == "unknown" else int(text)
    if not 0 <= number <= UNKNOWN:
        raise ValueError(text)
    return number


def canonical(view: str, text: str) -> str:
    """A key as answers spell it: `15169` for `AS15169`, and `tcp/443` for `https`."""
    key = parse_key(view, text)
    if view in ADDRESS_VIEWS and key[2] == 128:
        key = key[:2]
    router = text.strip().rpartition("/")[0]
    return key_text(view, key, Prefixes(), {router_number(router): router})
