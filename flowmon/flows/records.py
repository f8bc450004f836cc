"""The batch of records that every decoder and reader gives."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_BYTES = 2**63 - 1

# What stands in a column where only some of a batch's records have the field.
UNKNOWN = 0xFFFFFFFF  # an interface or an AS
UNKNOWN_PROTO = 255  # reserved by IANA

# The columns that views are made of, named as in plain CSV and in `FlowTable.add`.
VIEW_FIELDS = ("packets", "proto", "src_port", "dst_port", "in_if", "out_if", "src_as", "dst_as")
ALL_FIELDS = frozenset({*VIEW_FIELDS, "duration", "start"})


@dataclass(slots=True)  # never changed, but a frozen one takes several times as long to make
class Records:
    """Directed records in columns, with any sampling rate applied.

    `src` and `dst` are both uint32 of shape (n,), for IPv4, or both uint8 of shape (n, 16), for IPv6.
    The second form may hold IPv4 addresses in their mapped spelling. Every other column has the shape (n,),
    and is None if the source lacks the field or nobody asked for it.
    """

    src: NDArray[Any]
    dst: NDArray[Any]
    bytes: NDArray[np.uint64]  # at most MAX_BYTES each
    time: NDArray[np.int64] | None = None  # Unix seconds; None for live records and files without times
    packets: NDArray[np.uint64] | None = None  # 0 where unknown
    proto: NDArray[np.uint8] | None = None
    src_port: NDArray[np.uint16] | None = None
    dst_port: NDArray[np.uint16] | None = None
    in_if: NDArray[np.uint32] | None = None
    out_if: NDArray[np.uint32] | None = None
    src_as: NDArray[np.uint32] | None = None
    dst_as: NDArray[np.uint32] | None = None
    duration: NDArray[np.uint32] | None = None  # milliseconds; 0 where unknown
    start: NDArray[np.int64] | None = None  # Unix milliseconds; in files only
    # True for the later slices of a record that is spread over periods: bytes and packets, but no record.
    continued: NDArray[np.bool_] | None = None

    def __len__(self) -> int:
        return len(self.bytes)

    def columns(self) -> dict[str, NDArray[Any]]:
        """Every column that the records have, by name."""
        return {name: column for name in _COLUMNS if (column := getattr(self, name)) is not None}

    def fields(self) -> dict[str, Any]:
        """The keyword arguments for `FlowTable.add`, beside the addresses and bytes."""
        names = (*VIEW_FIELDS, "continued")
        return {name: column for name in names if (column := getattr(self, name)) is not None}

    def select(self, rows: NDArray[Any] | slice) -> "Records":
        columns = self.columns().items()
        if isinstance(rows, slice):
            return Records(**{name: column[rows] for name, column in columns})
        numbers = rows.nonzero()[0] if rows.dtype == np.bool_ else rows  # `take` is quicker than indexing
        return Records(**{name: column.take(numbers, axis=0) for name, column in columns})


_COLUMNS = tuple(field.name for field in fields(Records))
