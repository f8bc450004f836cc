"""Address pairs as keys.

An IPv4 key is one 64-bit word, source then destination. An IPv6 key is four: the source's upper and lower
half, then the destination's. A *wide* key is four words for either family, with IPv4 in its mapped spelling.
A *row* is a key followed by its byte count.
"""

from ipaddress import IPv6Address
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmon.sketch import _kernels

Words = NDArray[np.uint64]

IPV4_WORDS, IPV6_WORDS = 1, 4
MAX_BYTES = 2**63 - 1
MAPPED = 0xFFFF << 32
_LOW_HALF = 2**32 - 1


class Prefixes(NamedTuple):
    """The lengths that addresses are cut to."""

    ipv4: int = 32
    ipv6: int = 128

    def __str__(self) -> str:
        return f"/{self.ipv4} and /{self.ipv6}"

    def within(self, other: "Prefixes") -> bool:
        return self.ipv4 <= other.ipv4 and self.ipv6 <= other.ipv6

    def cut_keys(self, keys: Words) -> None:
        """Cuts keys of either width in place."""
        if self == (32, 128):
            return
        if keys.shape[1] == IPV4_WORDS:
            mask = _mask(self.ipv4, 32)
            keys &= np.uint64(mask << 32 | mask)
        else:
            self.cut_addresses(keys[:, :2])
            self.cut_addresses(keys[:, 2:])

    def cut_addresses(self, addresses: Words) -> None:
        """Cuts two-word addresses in place."""
        ipv4_mask = np.array([0, MAPPED | _mask(self.ipv4, 32)], np.uint64)
        ipv6_mask = np.array(divmod(_mask(self.ipv6, 128), 2**64), np.uint64)
        addresses &= np.where(is_mapped(addresses)[:, None], ipv4_mask, ipv6_mask)

    def text(self, upper: int, lower: int) -> str:
        """An address as people write it, with its prefix length if it was cut."""
        if not upper and lower >> 32 == 0xFFFF:
            dotted = f"{lower >> 24 & 255}.{lower >> 16 & 255}.{lower >> 8 & 255}.{lower & 255}"
            return dotted + (f"/{self.ipv4}" if self.ipv4 < 32 else "")
        return f"{IPv6Address(upper << 64 | lower)}" + (f"/{self.ipv6}" if self.ipv6 < 128 else "")

    def pair_text(self, wide_key: list[int]) -> tuple[str, str]:
        return self.text(*wide_key[:2]), self.text(*wide_key[2:])


def _mask(length: int, bits: int) -> int:
    return (1 << bits) - (1 << bits - length)


def is_mapped(addresses: Words) -> NDArray[np.bool_]:
    mapped: NDArray[np.bool_] = (addresses[:, 0] == 0) & (addresses[:, 1] >> 32 == 0xFFFF)
    return mapped


def is_ipv4(wide: Words) -> NDArray[np.bool_]:
    return is_mapped(wide[:, 0:2]) & is_mapped(wide[:, 2:4])


def widen(keys: Words) -> Words:
    if keys.shape[1] == IPV6_WORDS:
        return keys
    wide = np.zeros((len(keys), IPV6_WORDS), np.uint64)
    wide[:, 1] = keys[:, 0] >> 32 | MAPPED
    wide[:, 3] = keys[:, 0] & _LOW_HALF | MAPPED
    return wide


def narrow(wide: Words) -> Words:
    """The one-word keys of wide keys that are IPv4."""
    return wide[:, 1:2] << np.uint64(32) | wide[:, 3:4] & np.uint64(_LOW_HALF)


def sort_order(keys: Words) -> NDArray[np.intp]:
    return np.argsort(keys[:, 0]) if keys.shape[1] == 1 else np.lexsort(keys.T[::-1])


def ascending(keys: Words) -> bool:
    """Whether the keys, of shape (n, words), strictly rise in lexicographic order."""
    return _kernels.ascends(keys)


def distinct(keys: Words) -> tuple[Words, NDArray[np.intp]]:
    """The distinct keys in order, and the place of each given key among them. Quickest on sorted lists."""
    places, firsts = np.empty((2, len(keys)), np.int64)
    count = _kernels.distinct(np.ascontiguousarray(keys), places, firsts)
    return keys.take(firsts[:count], axis=0), places.astype(np.intp, copy=False)


def sum_by_place(terms: Words, places: NDArray[np.intp], count: int) -> Words:
    """Scatter-add of (n, columns) into (count, columns). A sum stops at MAX_BYTES."""
    sums = np.zeros((count, terms.shape[1]), np.uint64)
    _kernels.scatter_add(sums, places.astype(np.int64, copy=False), terms)
    return sums


def column_sums(counts: NDArray[Any]) -> tuple[int, ...]:
    """The sum of each column of non-negative 64-bit counts, (n, columns). A sum may itself pass 64 bits."""
    halves = np.zeros((counts.shape[1], 2), np.uint64)
    _kernels.sum_columns(counts, halves)
    return tuple((upper << 32) + lower for upper, lower in halves.tolist())


def exact_sum(counts: NDArray[Any]) -> int:
    """The same for one column, (n,)."""
    return column_sums(counts[:, None])[0]
