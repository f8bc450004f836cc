"""Drops the counters that a firewall repeats.

Cisco's ASA reports a connection's last bytes in an update event, and again in the teardown that follows.
"""

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.protocols.batch import DatagramBatch, RawRecords
from flowmon.flows.protocols.columns import Column

_TEARDOWN, _UPDATE = 2, 5  # values of firewallEvent
# Updates are remembered from batch to batch in this many slots, the newer replacing the older.
SLOTS = 2**18

Digests = NDArray[np.uint64]


class FirewallUpdates:
    def __init__(self) -> None:
        self._slots = np.zeros(SLOTS, np.uint64)  # takes no memory until it is written to

    def drop_repeats(self, batch: DatagramBatch, by_layout: list[RawRecords]) -> None:
        """All layouts go together: an update and its teardown need not share a template."""
        logs = [flows for flows in by_layout if {"connection", "event"} <= flows.states.keys()]
        if not logs:
            return
        names = [
            (batch.exporters[e].name, s.domain)
            for e, s in zip(batch.stream_exporter, batch.streams, strict=True)
        ]
        firewall = np.array([hash(name) for name in names]).view(np.uint64)[batch.stream]
        described = zip(*(_describe(batch, flows, firewall) for flows in logs), strict=True)
        arrival, event, connection, counters = map(np.concatenate, described)

        rows = ((event == _UPDATE) | (event == _TEARDOWN)).nonzero()[0]
        if not len(rows):
            return
        rows = rows[np.lexsort((arrival[rows], connection[rows]))]
        repeats = np.zeros(len(event), np.bool_)
        repeats[rows] = self._find_repeats(connection[rows], counters[rows], event[rows] == _UPDATE)
        for flows in logs:
            own, repeats = np.split(repeats, [len(flows)])
            for counter in flows.counters.values():
                counter[own] = 0

    def _find_repeats(self, connection: Digests, counters: Digests, update: Column) -> Column:
        """Which teardowns repeat the counters of the update just before them. All shapes are (events,).

        Events are sorted by connection, then by arrival, so each is compared with its neighbour. A
        connection's first is compared with a direct-mapped cache of the updates of earlier batches.
        """
        slot = (connection % np.uint64(SLOTS)).astype(np.int64)
        digest = connection >> 32 << 32 | counters >> 32
        left = np.where(update, digest, 0)  # what each event leaves for the next
        same = connection[1:] == connection[:-1]
        before = self._slots[slot]
        self._slots[slot[before >> 32 == connection >> 32]] = 0
        waiting = update & np.append(~same, True)
        self._slots[slot[waiting]] = digest[waiting]
        before[1:][same] = left[:-1][same]
        repeats: Column = ~update & (before == digest)
        return repeats


def _describe(
    batch: DatagramBatch, flows: RawRecords, firewall: Digests
) -> tuple[Column, Column, Digests, Digests]:
    """Each record's order of arrival, event, and hashes of its connection and of its counters."""
    place, connection_id, event = flows.place, flows.states["connection"], flows.states["event"]
    datagram = flows.datagram.repeat(flows.count)
    connection = _mix(firewall[datagram], connection_id)
    counters = _mix(
        _mix(connection, flows.counters["bytes"]), flows.counters.get("reply_bytes", np.zeros(1, np.uint64))
    )
    return (datagram << 32) + place - batch.start[datagram], event, connection, counters


def _mix(digest: Digests, value: Column) -> Digests:
    mixed: Digests = (digest ^ value) * np.uint64(0x9E3779B97F4A7C15)
    return mixed ^ mixed >> np.uint64(32)
