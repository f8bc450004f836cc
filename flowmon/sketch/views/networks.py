"""The operator's named networks, and the network that each address belongs to."""

import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowmon.sketch.errors import InputError
from flowmon.sketch.keys import MAPPED, Prefixes, Words, is_mapped
from flowmon.sketch.views.keys import IPV4_OFFSET, last_address, parse_key, parse_prefix, prefix_text

# The network of an address that is in no named one.
DEFAULT_PREFIXES = Prefixes(24, 48)

# By prefix length out of 128, the mask in two words.
MASKS: Words = np.array(
    [divmod((1 << 128) - (1 << 128 - length), 1 << 64) for length in range(129)], np.uint64
)


class Networks:
    """Prefixes by name. They may nest: an address belongs to the longest prefix that holds it."""

    def __init__(self, prefixes: Mapping[str, Iterable[Any] | str] | None = None) -> None:
        self._names: dict[tuple[int, int], str] = {}
        for name, listed in (prefixes or {}).items():
            for text in [listed] if isinstance(listed, str) else listed:
                try:
                    prefix = parse_prefix(str(text), strict=True)
                except ValueError as error:
                    raise InputError(f"the network {name!r} has a bad prefix: {error}") from None
                if self._names.setdefault(prefix, name) != name:
                    raise InputError(
                        f"{prefix_text(*prefix)} is in two networks, {self._names[prefix]!r} and {name!r}"
                    )
        self._lengths = sorted({length for _, length in self._names}, reverse=True)
        # Changes with the prefixes, and not with their names. Zero if there are none.
        self.digest = zlib.crc32(repr(sorted(self._names)).encode()) if self._names else 0

        # The address space in ranges, in each of which the longest prefix has one length.
        edges = {edge for prefix in self._names for edge in (prefix[0], last_address(*prefix) + 1)}
        starts = sorted((edges | {0, MAPPED, MAPPED + (1 << 32)}) - {1 << 128})
        self._starts = np.array([start.to_bytes(16) for start in starts], "S16")
        self._range_lengths = np.array([self._length_at(start) for start in starts], np.uint8)
        ipv4 = [row for row, start in enumerate(starts) if start >> 32 == 0xFFFF]
        self._ipv4_starts = np.array([starts[row] - MAPPED for row in ipv4], np.uint64)
        self._ipv4_lengths = self._range_lengths[ipv4] - np.uint8(IPV4_OFFSET)

    def name_of(self, text: str) -> str | None:
        """The name of the longest prefix that holds this address or prefix."""
        try:
            prefix = self._longest(*parse_prefix(text))
        except ValueError:
            return None
        return self._names[prefix] if prefix else None

    def _longest(self, first: int, length: int) -> tuple[int, int] | None:
        # An IPv6 prefix such as ::/0 holds no IPv4 address, whatever the mapped spelling says.
        shortest = IPV4_OFFSET if first >> 32 == 0xFFFF else 0
        for shorter in self._lengths:
            prefix = first >> 128 - shorter << 128 - shorter, shorter
            if shortest <= shorter <= length and prefix in self._names:
                return prefix
        return None

    def _length_at(self, address: int) -> int:
        if prefix := self._longest(address, 128):
            return prefix[1]
        return DEFAULT_PREFIXES.ipv4 + IPV4_OFFSET if address >> 32 == 0xFFFF else DEFAULT_PREFIXES.ipv6

    def of_ipv4(self, addresses: Words, longest: int) -> Words:
        """The network of each address of (n, 1), as one word: its first address, then a byte of length."""
        lengths = np.minimum(_in_ranges(self._ipv4_starts, self._ipv4_lengths, addresses), np.uint64(longest))
        host_bits = np.uint64(32) - lengths
        networks: Words = addresses >> host_bits << (host_bits + np.uint64(8)) | lengths
        return networks

    def of_ipv6(self, addresses: Words, longest: int) -> Words:
        """The network of each address of (n, 2), as (n, 3): its first address and its length."""
        spelled = addresses.astype(">u8").view("S16")[:, 0]
        lengths = np.minimum(_in_ranges(self._starts, self._range_lengths, spelled), np.uint64(longest))
        return np.column_stack([addresses & MASKS[lengths], lengths])


def _in_ranges(starts: NDArray[Any], values: NDArray[Any], points: NDArray[Any]) -> NDArray[Any]:
    """The value of the range that each point is in, by binary search."""
    return values if len(starts) == 1 else values[np.searchsorted(starts, points, side="right") - 1]


def within_prefix(addresses: Words, text: str, kept: Prefixes) -> NDArray[np.bool_]:
    """Which addresses, (n, 2) and cut to the `kept` lengths, may be in a prefix."""
    *first, length = parse_key("src", text)
    prefix = np.array([first], np.uint64)
    kept.cut_addresses(prefix)
    inside: NDArray[np.bool_] = (addresses & MASKS[length] == prefix).all(axis=1)
    inside &= is_mapped(addresses) == is_mapped(prefix)
    return inside


def widen_ipv4_networks(networks: Words) -> Words:
    """The three-word keys of what `Networks.of_ipv4` gives."""
    keys = np.zeros((len(networks), 3), np.uint64)
    keys[:, 1], keys[:, 2] = networks[:, 0] >> 8 | MAPPED, (networks[:, 0] & 0xFF) + IPV4_OFFSET
    return keys
