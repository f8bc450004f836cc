"""What the slow and the fast way through rows share: which columns to make, and the reply of a record."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.records import Records
from flowmon.flows.text.layouts.roles import ColumnRoles
from flowmon.flows.text.options import ReadOptions

# Rows are gathered in columns with these names. Those of the reverse become records of their own.
DTYPES: dict[str, Any] = {
    **dict.fromkeys(("bytes", "packets", "reverse_bytes", "reverse_packets"), np.uint64),
    **dict.fromkeys(("time", "start"), np.int64),
    "proto": np.uint8,
    **dict.fromkeys(("src_port", "dst_port"), np.uint16),
    **dict.fromkeys(("in_if", "out_if", "src_as", "dst_as", "duration"), np.uint32),
}
_OPPOSITES = (("src", "dst"), ("src_port", "dst_port"), ("in_if", "out_if"), ("src_as", "dst_as"))


class Wanted:
    """The optional columns that are both asked for and in the file."""

    def __init__(self, roles: ColumnRoles, options: ReadOptions) -> None:
        self.packets = "packets" in options.fields and roles.packets.forward is not None
        self.details = [field for field in roles.details if field in options.fields]
        self.duration = "duration" in options.fields and roles.span is not None
        self.start = "start" in options.fields and roles.span is not None and options.times


def both_directions(columns: dict[str, NDArray[Any]]) -> list[Records]:
    """The rows' records, and for each row with reverse bytes a record with everything turned round."""
    reverse_bytes, reverse_packets = columns.pop("reverse_bytes", None), columns.pop("reverse_packets", None)
    forward = Records(**columns)
    if reverse_bytes is None or not reverse_bytes.any():
        return [forward]
    turned = {new: getattr(forward, old) for pair in _OPPOSITES for old, new in (pair, pair[::-1])}
    reverse = replace(forward, bytes=reverse_bytes, packets=reverse_packets, **turned)
    return [forward, reverse.select(reverse_bytes > 0)]
