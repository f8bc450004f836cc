"""The ways in which release 0.1 misread files. What it pushed has the ids of those readings."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from flowmon.errors import FlowmonError
from flowmon.flows.files import ReadOptions
from flowmon.flows.text.layouts.roles import ChosenColumns

PartIds = dict[int, str]  # by the period's start

# The columns that it chose wrongly, and what that did to the file.
_WRONG_COLUMNS: tuple[tuple[dict[str, str], str], ...] = (
    ({}, ""),
    ({"reverse": "none"}, "without its replies"),
    ({"bytes": "bytes", "reverse": "none"}, "with both directions as one"),
)
_UNSAMPLED = "without its sampling rate"


def misreadings(
    ids: PartIds, options: ReadOptions, read: Callable[[ReadOptions], PartIds]
) -> Iterator[tuple[PartIds, str]]:
    """The other ids that a file may be stored under, each with its fault. Each costs a `read` of the file."""
    chosen, seen = ChosenColumns.parse(options.columns).chosen, [ids]
    for wrong, fault in _WRONG_COLUMNS:
        columns = ",".join(map("=".join, {**wrong, **chosen}.items())) if wrong else options.columns
        reading = replace(options, columns=columns, fields=frozenset())
        try:
            if wrong:
                if (other := read(reading)) in seen:
                    continue
                seen.append(other)
                yield other, fault
            if options.sampling and (other := read(replace(reading, sampling=False))) not in seen:
                yield other, f"{fault} and {_UNSAMPLED}" if fault else _UNSAMPLED
        except FlowmonError:  # the file has no such column
            continue
