"""Callers' records, as Python values or NumPy arrays, checked and turned into rows."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowmon.sketch.errors import InputError
from flowmon.sketch.keys import IPV6_WORDS, MAPPED, MAX_BYTES, Words, is_ipv4, narrow

Address: TypeAlias = str | int | IPv4Address | IPv6Address
Addresses: TypeAlias = Address | Sequence[Address] | NDArray[Any]
Counts: TypeAlias = int | Sequence[int] | NDArray[Any]


# The type of each field's column, which sets its largest value.
_FIELD_TYPES: dict[str, type[np.generic]] = {
    "packets": np.uint64,
    "proto": np.uint8,
    "src_port": np.uint16,
    "dst_port": np.uint16,
    "in_if": np.uint32,
    "out_if": np.uint32,
    "src_as": np.uint32,
    "dst_as": np.uint32,
    "continued": np.bool_,
}


class Columns(NamedTuple):
    """Checked columns of one length. Addresses are IPv4 as (n,), or of either family as (n, 2) words."""

    src: NDArray[Any]
    dst: NDArray[Any]
    bytes: NDArray[Any]
    fields: dict[str, NDArray[Any]]

    @classmethod
    def of(cls, src: Addresses, dst: Addresses, counts: Counts, fields: Mapping[str, Counts | None]) -> Self:
        """A single value goes with every record."""
        given = {name: value for name, value in fields.items() if value is not None}
        arrays = [_addresses(src), _addresses(dst), _counts(counts, "a byte count")]
        arrays += [_field(name, value) for name, value in given.items()]
        if len(set(map(len, arrays))) > 1:
            arrays = _broadcast(arrays, {"sources": src, "destinations": dst, "byte counts": counts} | given)
        return cls(arrays[0], arrays[1], arrays[2], dict(zip(given, arrays[3:], strict=True)))

    def measures(self) -> Words:
        """Bytes, packets and records, (n, 3)."""
        measures = np.empty((len(self.bytes), 3), np.uint64)
        measures[:, 0], measures[:, 1] = self.bytes, self.fields.get("packets", 0)
        measures[:, 2] = ~self.fields["continued"] if "continued" in self.fields else 1
        return measures

    def pair_keys(self, counts: NDArray[Any]) -> list[tuple[Words, NDArray[Any]]]:
        """For each family present, its keys and its rows of `counts`."""
        if self.src.ndim == self.dst.ndim == 1:
            halves = np.empty((len(counts), 2), "<u4")
            halves[:, 1], halves[:, 0] = self.src, self.dst
            return [(halves.view("<u8"), counts)]
        keys = np.empty((len(counts), IPV6_WORDS), np.uint64)
        for first, addresses in ((0, _two_words(self.src)), (2, _two_words(self.dst))):
            keys[:, first], keys[:, first + 1] = addresses.T  # quicker than one copy with a short inner loop
        # A mapped address begins with a word of zeros, which is much quicker to rule out.
        if np.count_nonzero(keys[:, 0]) == len(keys) or not (ipv4 := is_ipv4(keys)).any():
            return [(keys, counts)]
        return [(narrow(keys[ipv4]), counts[ipv4]), (keys[~ipv4], counts[~ipv4])]


def _broadcast(arrays: list[NDArray[Any]], given: Mapping[str, object]) -> list[NDArray[Any]]:
    lengths = {
        len(array) for array, value in zip(arrays, given.values(), strict=True) if not _is_single(value)
    }
    if len(lengths) > 1:
        *others, last = (f"{len(array)} {name}" for array, name in zip(arrays, given, strict=True))
        raise InputError(f"the columns differ in length: {', '.join(others)} and {last}")
    [records] = lengths
    return [np.broadcast_to(array, (records, *array.shape[1:])) for array in arrays]


def _field(name: str, given: Counts) -> NDArray[Any]:
    if name not in _FIELD_TYPES:
        raise InputError(f"a record has no field {name!r}: its fields are {', '.join(_FIELD_TYPES)}")
    kind = _FIELD_TYPES[name]
    if isinstance(given, np.ndarray) and given.ndim == 1 and given.dtype == kind:
        return given
    values = _counts(given, name)
    column = values.astype(kind)
    if (wrong := values[column != values]).size:
        raise InputError(f"{wrong[0]} is too large for {name}")
    return column


def _is_single(value: object) -> bool:
    return isinstance(value, str | bytes) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0


def _values(given: Any) -> list[Any]:
    given = given.tolist() if hasattr(given, "tolist") else given
    return [given] if _is_single(given) else list(given)


def _addresses(given: Addresses) -> NDArray[Any]:
    """IPv4 addresses as whole numbers of shape (n,), or any addresses as words of shape (n, 2)."""
    if isinstance(given, np.ndarray):
        if given.dtype == np.uint8 and given.shape[1:] == (16,):
            return np.ascontiguousarray(given).view(">u8")
        if given.ndim > 1:
            raise InputError(f"an array of addresses has shape (n,), or (n, 16) of uint8, not {given.shape}")
        if given.ndim == 1 and given.dtype.kind in "ui":
            always_fits = given.dtype.kind == "u" and given.itemsize <= 4
            if always_fits or 0 <= given.min(initial=0) <= int(given.max(initial=0)) < 2**32:
                return given
    return np.array([divmod(_address(value), 2**64) for value in _values(given)], np.uint64).reshape(-1, 2)


def _address(value: Any) -> int:
    try:
        address = ip_address(value)
    except ValueError:
        raise InputError(f"{value!r} is not an IPv4 or IPv6 address") from None
    return int(address) | (MAPPED if address.version == 4 else 0)


def _two_words(addresses: NDArray[Any]) -> NDArray[Any]:
    if addresses.ndim == 2:
        return addresses
    words = np.zeros((len(addresses), 2), np.uint64)
    words[:, 1] = addresses.astype(np.uint64) | MAPPED
    return words


def _counts(given: Counts, what: str) -> NDArray[Any]:
    if isinstance(given, np.ndarray) and given.ndim == 1:
        kind = given.dtype.kind
        if kind == "u" or (kind == "i" and given.min(initial=0) >= 0):
            return given
    return np.array([_count(value, what) for value in _values(given)], np.uint64)


def _count(value: Any, what: str) -> int:
    try:
        count = int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
    except TypeError:
        count = -1
    if count < 0:
        raise InputError(f"{what} is a whole number from 0 up, not {value!r}")
    return min(count, MAX_BYTES)
