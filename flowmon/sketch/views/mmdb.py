"""AS numbers and names from an MMDB file, such as those of GeoLite2, DB-IP and IPinfo."""

import threading
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import maxminddb
import maxminddb.decoder
import numpy as np
from numpy.typing import NDArray

from flowmon.sketch.errors import InputError
from flowmon.sketch.keys import is_mapped
from flowmon.sketch.views.services import UNKNOWN

_NUMBER_FIELDS = ("autonomous_system_number", "asn")
_NAME_FIELDS = ("autonomous_system_organization", "as_name", "name")
_FIRST_BITS = 16  # of an IPv4 address, which are looked up in one step
_DATA_SEPARATOR = 16  # bytes between the search tree and the data
_RECORDS_PROBED = 2000  # for an AS number, before the file is taken for some other kind


class AsDatabase:
    """Looks up whole columns of addresses. Threads may share one.

    `maxminddb` takes microseconds for each address, so the file's search tree, a binary trie, is walked here
    for all addresses at once. The library decodes each record, once.
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        self._path = path
        try:
            # Read whole, so that an update of the file in place cannot pull it from under us.
            data = Path(path).read_bytes()
            with maxminddb.open_database(path) as reader:
                metadata = reader.metadata()
        except OSError as error:
            raise InputError(f"cannot read the AS database {path}: {error.strerror}") from None
        except (maxminddb.InvalidDatabaseError, ValueError, TypeError):
            raise self._refusal("it is not an MMDB file; if it is compressed, unpack it") from None
        self._nodes, tree_bytes = metadata.node_count, metadata.node_count * metadata.record_size // 4
        if metadata.record_size not in (24, 28, 32) or not 0 < tree_bytes < len(data):
            raise self._refusal("its search tree is damaged")
        self._children = _read_tree(np.frombuffer(data, np.uint8, tree_bytes), metadata.record_size)
        self._decoder = maxminddb.decoder.Decoder(data[tree_bytes + _DATA_SEPARATOR :])
        self._has_ipv6 = metadata.ip_version == 6

        # The leaves that point at a record, and each one's AS number once it has been decoded.
        self._leaves = np.unique(self._children[self._children > self._nodes])
        self._numbers = np.full(len(self._leaves), -1, np.int64)
        self._names: dict[int, str] = {}
        self._has_all_names = False
        self._lock = threading.Lock()
        probed = range(0, len(self._leaves), len(self._leaves) // _RECORDS_PROBED + 1)
        if not any(self._decode(row) for row in probed):
            raise self._refusal(f"it is a {metadata.database_type} database, which has no AS numbers")

        root = self._walk(np.zeros(1, np.int64), np.zeros(1, np.uint64), 96 * self._has_ipv6)
        firsts = np.arange(1 << _FIRST_BITS, dtype=np.uint64) << np.uint64(64 - _FIRST_BITS)
        self._ipv4_starts = self._walk(np.repeat(root, len(firsts)), firsts, _FIRST_BITS)

    def name_of(self, number: int | str) -> str | None:
        """The first call reads every record of the file, which takes a second or so."""
        with self._lock:
            if not self._has_all_names:
                for row in np.flatnonzero(self._numbers < 0).tolist():
                    self._decode(row)
                self._has_all_names = True
        return self._names.get(int(number)) if str(number).isdecimal() else None

    def names(self) -> Iterator[tuple[int, str]]:
        """Every AS number that has a name, with that name."""
        self.name_of(0)
        return iter(self._names.items())

    def fill(self, exported: NDArray[Any] | None, addresses: NDArray[Any]) -> NDArray[np.uint32]:
        """The exported AS numbers, with the file's in place of those that are 0, unknown or absent.

        Addresses are IPv4 as (n,), or of either family as (n, 2) words.
        """
        numbers = (
            np.full(len(addresses), UNKNOWN, np.uint32) if exported is None else exported.astype(np.uint32)
        )
        rows = np.flatnonzero((numbers == 0) | (numbers == UNKNOWN))
        found = self._numbers_at(self._find_leaves(addresses[rows].astype(np.uint64)))
        numbers[rows[found > 0]] = found[found > 0]
        return numbers

    def _find_leaves(self, addresses: NDArray[Any]) -> NDArray[np.int64]:
        if addresses.ndim == 1:
            starts = self._ipv4_starts[addresses >> (32 - _FIRST_BITS)]
            return self._walk(starts, addresses << (32 + _FIRST_BITS), 32 - _FIRST_BITS)
        mapped = is_mapped(addresses)
        leaves = np.full(len(addresses), self._nodes, np.int64)
        leaves[mapped] = self._find_leaves(addresses[mapped, 1] & 0xFFFFFFFF)
        if self._has_ipv6:
            upper, lower = addresses[~mapped].T
            leaves[~mapped] = self._walk(self._walk(np.zeros(len(upper), np.int64), upper, 64), lower, 64)
        return leaves

    def _walk(self, nodes: NDArray[np.int64], bits: NDArray[Any], steps: int) -> NDArray[np.int64]:
        """Moves `nodes` down by the highest `steps` of `bits`, or as far as a leaf. Both are (n,)."""
        rows = np.arange(len(nodes))
        for step in range(steps):
            rows = rows[nodes[rows] < self._nodes]
            if not len(rows):
                break
            turns = (bits[rows] << np.uint64(step) >> np.uint64(63)).view(np.int64)
            nodes[rows] = self._children[2 * nodes[rows] + turns]
        return nodes

    def _numbers_at(self, leaves: NDArray[np.int64]) -> NDArray[np.int64]:
        """0 where the file has none."""
        has_record = leaves > self._nodes
        rows = np.searchsorted(self._leaves, leaves[has_record].astype(np.uint32))
        with self._lock:
            for row in np.unique(rows[self._numbers[rows] < 0]).tolist():
                self._decode(row)
        numbers = np.zeros(len(leaves), np.int64)
        numbers[has_record] = self._numbers[rows]
        return numbers

    def _decode(self, row: int) -> int:
        """Notes one record's AS number and name. A damaged record has none, and stops nothing."""
        try:
            record, _ = self._decoder.decode(int(self._leaves[row]) - self._nodes - _DATA_SEPARATOR)
        except (maxminddb.InvalidDatabaseError, ValueError, TypeError, IndexError, RecursionError):
            record = None
        # GeoIP2 Enterprise keeps them under `traits`.
        fields: Any = record.get("traits", record) if isinstance(record, dict) else None
        digits = str(_first_of(fields, _NUMBER_FIELDS)).removeprefix("AS")
        number = int(digits) if digits.isdecimal() and len(digits) <= 10 and int(digits) < UNKNOWN else 0
        if number and isinstance(name := _first_of(fields, _NAME_FIELDS), str):
            self._names[number] = name
        self._numbers[row] = number
        return number

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"cannot use {self._path} as an AS database: {reason}")


def _first_of(record: object, names: tuple[str, ...]) -> object:
    return (
        next((record[name] for name in names if record.get(name)), None) if isinstance(record, dict) else None
    )


def _read_tree(tree: NDArray[np.uint8], record_bits: int) -> NDArray[np.uint32]:
    """The left and right child of each node, as (2 * nodes,). Records are big-endian."""
    nodes = tree.reshape(-1, record_bits // 4)
    padded = np.zeros((len(nodes), 2, 4), np.uint8)
    size = record_bits // 8
    padded[:, 0, 4 - size :], padded[:, 1, 4 - size :] = nodes[:, :size], nodes[:, -size:]
    if record_bits == 28:  # the byte in the middle holds the highest four bits of each
        padded[:, 0, 0], padded[:, 1, 0] = nodes[:, 3] >> 4, nodes[:, 3] & 15
    return padded.view(">u4").reshape(-1).astype(np.uint32)
