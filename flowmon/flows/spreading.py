"""Cuts the long flows of a file into periods, so that a router's active timeout does not look like change."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.records import Records
from flowmon.times import DAY

# A longer flow, or one that far from its record's time, comes of a wrapped uptime or of a wrong clock.
MAX_FLOW_SECONDS = DAY
_SLICES_AT_ONCE = 2**17


def flow_times(records: Records, latest: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each flow's start and duration, in milliseconds. No flow ends after `latest`, in Unix seconds.

    A flow whose times are absent or absurd is an instant, at its record's `time`.
    """
    assert records.time is not None
    instant = records.time * 1000
    if records.start is None or records.duration is None:
        return instant, np.zeros(len(records), np.int64)
    limit, duration = MAX_FLOW_SECONDS * 1000, records.duration.astype(np.int64)
    believed = (duration <= limit) & (np.abs(records.start - instant) <= limit)
    believed &= records.start + duration <= latest * 1000
    return np.where(believed, records.start, instant), np.where(believed, duration, 0)


def slice_counts(start: NDArray[np.int64], duration: NDArray[np.int64], period: int) -> NDArray[np.int64]:
    """How many periods each flow lies in. One that ends on a boundary has nothing in the next period."""
    length = period * 1000
    return (start + np.maximum(duration - 1, 0)) // length - start // length + 1


def spread(records: Records, period: int, latest: int) -> Iterator[Records]:
    """One slice for each period of each flow, with the bytes and packets of that time at a steady rate.

    A slice's `time` lies in its period. A flow's slices add up to it exactly, and only the first counts as a
    record. Records without `start` and `duration` pass unchanged.
    """
    if records.start is None or records.duration is None or not len(records):
        yield records
        return
    start, duration = flow_times(records, latest)
    flows = replace(records, start=None, duration=None)
    counts = slice_counts(start, duration, period)
    ends = np.cumsum(counts)
    length = period * 1000
    for first in range(0, int(ends[-1]), _SLICES_AT_ONCE):
        # All arrays below have one item for each slice.
        numbers = np.arange(first, min(first + _SLICES_AT_ONCE, int(ends[-1])))
        flow = np.searchsorted(ends, numbers, side="right")
        step = numbers - (ends - counts)[flow]
        began, lasted = start[flow], np.maximum(duration[flow], 1)
        period_start = (began // length + step) * length
        elapsed = [np.clip(edge - began, 0, lasted) for edge in (period_start, period_start + length)]
        slices = flows.select(flow)
        yield replace(
            slices,
            bytes=_between(slices.bytes, *elapsed, lasted=lasted),
            packets=None if slices.packets is None else _between(slices.packets, *elapsed, lasted=lasted),
            time=np.maximum(period_start, began) // 1000,
            continued=step > 0,
        )


def _between(
    count: NDArray[np.uint64], *elapsed: NDArray[np.int64], lasted: NDArray[np.int64]
) -> NDArray[np.uint64]:
    """What a flow had counted at the second elapsed time, less what it had at the first.

    Each is count × elapsed ÷ lasted rounded down, with the division done first so that it fits 64 bits.
    """
    divisor = lasted.astype(np.uint64)
    whole, rest = np.divmod(count, divisor)
    before, after = (whole * t + rest * t // divisor for t in (time.astype(np.uint64) for time in elapsed))
    counted: NDArray[np.uint64] = after - before
    return counted
