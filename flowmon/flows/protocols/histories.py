"""Brings the records of each flow in a batch together, in order of arrival."""

from typing import NamedTuple

import numpy as np

from flowmon.flows.protocols.batch import DatagramBatch, RawRecords
from flowmon.flows.protocols.columns import Column, Flags, Ints
from flowmon.flows.protocols.memory import Digests, Numbers


class Histories(NamedTuple):
    """Records sorted by flow, and then by arrival. Every array has shape (records,)."""

    order: Ints  # where each record was
    digest: Digests
    exporter: Ints  # index in the batch
    first: Flags  # of its flow
    last: Flags

    @classmethod
    def of(cls, batch: DatagramBatch, selections: list[tuple[RawRecords, Ints, Digests]]) -> "Histories":
        """Takes some rows of each layout, and their flows' digests: a flow need not keep to one template."""
        datagram = np.concatenate([flows.datagram.repeat(flows.count)[rows] for flows, rows, _ in selections])
        place = np.concatenate([flows.place[rows] for flows, rows, _ in selections])
        domains = np.array(
            [
                batch.exporters[owner].digest ^ stream.domain % 2**64
                for owner, stream in zip(batch.stream_exporter, batch.streams, strict=True)
            ],
            np.uint64,
        )
        digest = np.concatenate([digest for _, _, digest in selections])
        digest = mix(mix(digest, domains[batch.stream[datagram]]), digest) | np.uint64(1)
        order = np.lexsort((place, datagram, digest))
        digest = digest[order]
        changes = digest[1:] != digest[:-1]
        return cls(
            order, digest, batch.exporter[datagram[order]], np.append(True, changes), np.append(changes, True)
        )

    def unsorted(self, values: Column) -> Column:
        restored = np.empty_like(values)
        restored[self.order] = values
        return restored


def flow_digests(flows: RawRecords, rows: Ints, *columns: Column | None) -> Digests:
    """For some ascending rows, a hash of the addresses and of these columns, which have those rows only."""
    digest = np.zeros(len(rows), np.uint64)
    for own, src, dst in flows.pairs:
        inside, places = np.arange(len(rows)), rows
        if own is not None:
            _, inside, places = np.intersect1d(rows, own, assume_unique=True, return_indices=True)
        for addresses in (src[places], dst[places]):
            for word in addresses.view("<u8").T if addresses.ndim == 2 else [addresses]:
                digest[inside] = mix(digest[inside], word)
    for column in columns:
        if column is not None:
            digest = mix(digest, column)
    return digest


def mix(digest: Digests, value: Column) -> Digests:
    mixed: Digests = (digest ^ value.astype(np.uint64, copy=False)) * np.uint64(0x9E3779B97F4A7C15)
    return mixed ^ mixed >> np.uint64(32)


def previous(values: Numbers, begins: Flags, initial: Numbers) -> Numbers:
    """Each row's predecessor, or its row of `initial` where a run begins."""
    return np.where(begins[:, None], initial, np.roll(values, 1, axis=0))


def accumulate(combine: np.ufunc, values: Numbers, begins: Flags, initial: Numbers) -> Numbers:
    """A running sum or maximum within each run, which starts from its first row of `initial`.

    A segmented scan by doubling (Hillis and Steele), so a run of n rows takes log n rounds.
    """
    result: Numbers = np.where(begins[:, None], combine(values, initial), values)
    index = np.arange(len(begins))
    depth, reach = index - np.maximum.accumulate(index * begins), 1
    while len(rows := (depth >= reach).nonzero()[0]):
        result[rows] = combine(result[rows], result[rows - reach])
        reach *= 2
    return result
