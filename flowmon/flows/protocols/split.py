"""Turns flows into each exporter's directed records."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.protocols.batch import DatagramBatch, RawRecords
from flowmon.flows.protocols.columns import Ints, starts
from flowmon.flows.records import MAX_BYTES, Records

_INGRESS, _EGRESS = 0, 1  # values of flowDirection
_UNWANTED = {"ingress": _EGRESS, "egress": _INGRESS, "both": -1}
_BOTH_SEEN = 1 << _INGRESS | 1 << _EGRESS


def filter_direction(batch: DatagramBatch, flows: RawRecords) -> None:
    """Zeroes the records of a direction that is not wanted, and warns where both count."""
    if flows.direction is None:
        return
    owner = batch.exporter[flows.datagram]
    bits = (flows.direction == _INGRESS).view(np.uint8) + 2 * (flows.direction == _EGRESS).view(np.uint8)
    first = np.diff(owner, prepend=-1).nonzero()[0]
    seen = np.bitwise_or.reduceat(bits, starts(flows.count)[first])
    filtering = False
    for index, directions in zip(owner[first].tolist(), seen.tolist(), strict=True):
        exporter = batch.exporters[index]
        if exporter.options.direction != "both":
            filtering = True
        elif exporter.directions != _BOTH_SEEN == exporter.directions | directions:
            batch.warn(index, "both_directions")  # only once, since it may well be right
        exporter.directions |= directions
    if filtering:
        unwanted = np.array([_UNWANTED[exporter.options.direction] for exporter in batch.exporters], np.int8)
        wanted = flows.direction != unwanted[owner].repeat(flows.count)
        flows.forward *= wanted
        if flows.reverse is not None:
            flows.reverse *= wanted


def split(batch: DatagramBatch, flows: RawRecords) -> Iterator[tuple[int, Records]]:
    """Exporters' numbers and their records, without those of no bytes."""
    # Exporter e has the records from bounds[e] to bounds[e + 1], since all is in the order of exporters.
    runs = batch.exporter[flows.datagram].searchsorted(np.arange(len(batch.exporters) + 1))
    bounds = np.concatenate([[0], flows.count.cumsum()])[runs]
    time = None if batch.time is None else batch.time[flows.datagram].repeat(flows.count)
    for rows, src, dst in flows.pairs:
        own_bounds = bounds if rows is None else rows.searchsorted(bounds)
        own_time = time if rows is None or time is None else time[rows]
        for counter, pair in ((flows.forward, (src, dst)), (flows.reverse, (dst, src))):
            if counter is not None:
                records = Records(*pair, counter if rows is None else counter[rows], own_time)
                yield from _slices(*_countable(batch, records, own_bounds))


def _countable(batch: DatagramBatch, records: Records, bounds: Ints) -> tuple[Records, Ints]:
    """Drops records of no bytes or of too many, and moves the exporters' bounds to match."""
    signed: NDArray[np.int64] = records.bytes.view(np.int64)  # negative above MAX_BYTES
    if signed.min() > 0:
        return records, bounds
    for exporter, count in enumerate(np.diff((signed < 0).nonzero()[0].searchsorted(bounds)).tolist()):
        if count:
            batch.refuse(exporter, count, f"{MAX_BYTES} bytes in a record")
    rows = (signed > 0).nonzero()[0]
    time = None if records.time is None else records.time[rows]
    kept = Records(records.src.take(rows, axis=0), records.dst.take(rows, axis=0), records.bytes[rows], time)
    return kept, rows.searchsorted(bounds)


def _slices(records: Records, bounds: Ints) -> Iterator[tuple[int, Records]]:
    edges = bounds.tolist()
    for exporter in (bounds[1:] > bounds[:-1]).nonzero()[0].tolist():
        yield exporter, records.select(slice(edges[exporter], edges[exporter + 1]))
