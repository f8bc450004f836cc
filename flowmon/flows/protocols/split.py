"""Turns flows into each exporter's directed records."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.protocols.batch import DatagramBatch, RawRecords
from flowmon.flows.protocols.columns import Column, Ints, starts
from flowmon.flows.protocols.times import MAX_DURATION
from flowmon.flows.records import MAX_BYTES, Records

_INGRESS, _EGRESS = 0, 1  # values of flowDirection
_UNWANTED = {"ingress": _EGRESS, "egress": _INGRESS, "both": -1}
_BOTH_SEEN = 1 << _INGRESS | 1 << _EGRESS

_SWAPS = {"src_port": "dst_port", "in_if": "out_if", "src_as": "dst_as"}
_IN_REPLY = _SWAPS | {second: first for first, second in _SWAPS.items()}


def filter_direction(batch: DatagramBatch, flows: RawRecords) -> None:
    """Zeroes the records of a direction that is not wanted, and warns where both count."""
    if (direction := flows.states.get("direction")) is None:
        return
    owner = batch.exporter[flows.datagram]
    bits = (direction == _INGRESS).view(np.uint8) + 2 * (direction == _EGRESS).view(np.uint8)
    first = np.diff(owner, prepend=-1).nonzero()[0]
    seen = np.bitwise_or.reduceat(bits, starts(flows.count)[first])
    filtering = False
    for index, directions in zip(owner[first].tolist(), seen.tolist(), strict=True):
        exporter = batch.exporters[index]
        if exporter.options.direction != "both":
            filtering = True
        elif exporter.directions | directions == _BOTH_SEEN:
            batch.warn_once(index, "both_directions")  # since it may well be right
        exporter.directions |= directions
    if filtering:
        unwanted = np.array([_UNWANTED[exporter.options.direction] for exporter in batch.exporters], np.int8)
        wanted = direction != unwanted[owner].repeat(flows.count)
        for counter in flows.counters.values():
            counter *= wanted


def split(batch: DatagramBatch, flows: RawRecords) -> Iterator[tuple[int, Records]]:
    """Exporters' numbers and their records, without those of no bytes."""
    # Exporter e has the records from bounds[e] to bounds[e + 1], since all is in the order of exporters.
    runs = batch.exporter[flows.datagram].searchsorted(np.arange(len(batch.exporters) + 1))
    bounds = np.concatenate([[0], flows.count.cumsum()])[runs]
    directions = list(_directions(batch, flows))
    for rows, src, dst in flows.pairs:
        own_bounds = bounds if rows is None else rows.searchsorted(bounds)
        for columns, pair in zip(directions, ((src, dst), (dst, src)), strict=False):
            if rows is not None and len(rows) < len(flows):
                columns = {name: column[rows] for name, column in columns.items()}
            yield from _slices(*_countable(batch, {"src": pair[0], "dst": pair[1], **columns}, own_bounds))


def _directions(batch: DatagramBatch, flows: RawRecords) -> Iterator[dict[str, Column]]:
    """The columns of `Records`, but for the addresses: from source to destination, and then of any reply."""
    times = _times(batch, flows)
    for prefix, renamed in (("", {}), ("reply_", _IN_REPLY)):
        if (size := flows.counters.get(prefix + "bytes")) is None:
            continue
        optional = {renamed.get(name, name): column for name, column in flows.keys.items()}
        if (packets := flows.counters.get(prefix + "packets")) is not None:
            optional["packets"] = np.minimum(packets, MAX_BYTES, out=packets)
        yield {"bytes": size, **times, **{name: optional[name] for name in batch.fields & optional.keys()}}


def _times(batch: DatagramBatch, flows: RawRecords) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    if flows.duration is not None:
        flows.duration[flows.duration > MAX_DURATION] = 0
        if "duration" in batch.fields:
            columns["duration"] = flows.duration
    if batch.time is not None:
        columns["time"] = batch.time[flows.datagram].repeat(flows.count)
        if flows.duration is not None and flows.age is not None:
            columns["start"] = np.maximum(columns["time"] * 1000 - flows.age - flows.duration, 0)
    return columns


def _countable(
    batch: DatagramBatch, columns: dict[str, Column], bounds: Ints
) -> tuple[dict[str, Column], Ints]:
    """Drops records of no bytes or of too many, and moves the exporters' bounds to match."""
    signed: NDArray[np.int64] = columns["bytes"].view(np.int64)  # negative above MAX_BYTES
    if signed.min() > 0:
        return columns, bounds
    for exporter, count in enumerate(np.diff((signed < 0).nonzero()[0].searchsorted(bounds)).tolist()):
        if count:
            batch.refuse(exporter, count, f"{MAX_BYTES} bytes in a record")
    rows = (signed > 0).nonzero()[0]
    return {name: column.take(rows, axis=0) for name, column in columns.items()}, rows.searchsorted(bounds)


def _slices(columns: dict[str, Column], bounds: Ints) -> Iterator[tuple[int, Records]]:
    edges = bounds.tolist()
    for exporter in (bounds[1:] > bounds[:-1]).nonzero()[0].tolist():
        rows = slice(edges[exporter], edges[exporter + 1])
        yield exporter, Records(**{name: column[rows] for name, column in columns.items()})
