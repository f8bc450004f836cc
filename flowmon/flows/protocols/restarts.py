"""What headers say about whether a template can still be trusted.

An exporter that starts again may give the same template id another meaning. So may a second process on the
same host. Records read with the wrong template are random numbers, which look like a flood.
"""

import numpy as np

from flowmon.flows.protocols.batch import DatagramBatch
from flowmon.flows.protocols.columns import grouping_order
from flowmon.flows.protocols.exporters import Stream
from flowmon.flows.protocols.headers import IPFIX, V9
from flowmon.flows.protocols.sequence import MAX_GAP, REORDERING, UPTIME_JITTER

JUST_BOOTED = 3_600_000  # milliseconds of uptime
FEW = 4096  # records or datagrams: a sequence number below this has just begun, and a step this long is short
_WRAP = 2**32
_SMALLEST_RECORD = 8  # bytes


def find_restarts(batch: DatagramBatch) -> dict[int, bool]:
    """By datagram: True where its stream starts again, and False where that proves to have been wrong."""
    order = grouping_order(batch.stream, len(batch.streams))
    stream = batch.stream[order]
    now = np.array([batch.sequence, batch.uptime, batch.seconds]).take(order, axis=1)
    ends = np.bincount(stream).cumsum()
    before = np.empty_like(now)
    before[:, 1:] = now[:, :-1]
    before[:, np.concatenate([[0], ends[:-1]])] = np.array([s.last_header for s in batch.streams]).T
    for each, header in zip(batch.streams, now.T[ends - 1].tolist(), strict=True):
        each.last_header = header

    fell = (now[0] < np.minimum(before[0], FEW)) | (now[1] + UPTIME_JITTER < before[1])
    watched = {index for index, each in enumerate(batch.streams) if each.doubts_left}
    watched.update(stream[fell].tolist())
    found = {}
    for row in np.isin(stream, list(watched)).nonzero()[0].tolist() if watched else ():
        datagram, own = int(order[row]), batch.streams[stream[row]]
        size = int(batch.end[datagram] - batch.start[datagram])
        if own.protocol not in (V9, IPFIX) or own.tcp:  # TCP loses no template, and repeats none
            continue
        if fell[row] and _started_again(now[:, row].tolist(), before[:, row].tolist()):
            own.doubts_left, own.before_restart, found[datagram] = REORDERING, before[:, row].tolist(), True
        elif own.doubts_left:
            own.doubts_left -= 1
            if _resumed(own, now[:, row].tolist(), int(before[0, row])):
                own.doubts_left, found[datagram] = 0, False
        own.last_size = size
    return found


def _started_again(now: list[int], before: list[int]) -> bool:
    (sequence, uptime, seconds), (old_sequence, old_uptime, old_seconds) = now, before
    went_on = (sequence - old_sequence) % _WRAP < MAX_GAP
    if uptime + UPTIME_JITTER < old_uptime and uptime < max(JUST_BOOTED, old_uptime // 2):
        return not (went_on and old_uptime > _WRAP - JUST_BOOTED)  # uptime wraps every 49.7 days
    if sequence >= FEW or went_on or uptime > old_uptime > 0:
        return False
    # A datagram that was only overtaken is near its neighbours, and no younger than they are.
    return old_sequence - sequence > FEW or seconds > old_seconds or (not sequence and seconds == old_seconds)


def _resumed(stream: Stream, now: list[int], previous: int) -> bool:
    """Whether the old numbering is back: the low numbers were late, or are how it numbers its options."""
    (sequence, uptime, _), (old_sequence, old_uptime, _) = now, stream.before_restart
    jumped = sequence - previous > stream.last_size // _SMALLEST_RECORD
    return sequence >= old_sequence and uptime >= old_uptime and (jumped or stream.protocol == V9)


def carries_on(batch: DatagramBatch, datagram: int) -> bool:
    """Whether a datagram continues the numbering of another source port, as when a NAT has moved it."""
    owner, stream = batch.exporter[datagram], batch.streams[batch.stream[datagram]]

    def is_sibling(other: Stream) -> bool:
        return other is not stream and (other.protocol, other.domain) == (stream.protocol, stream.domain)

    earlier = range(datagram - 1, max(datagram - 1 - REORDERING**2, -1), -1)
    rows = (
        row
        for row in earlier
        if batch.exporter[row] == owner and is_sibling(batch.streams[batch.stream[row]])
    )
    if (row := next(rows, None)) is not None:
        before = int(batch.sequence[row])
    else:
        streams = batch.exporters[owner].streams.newest_first()
        if not (other := next((s for s in streams if is_sibling(s) and s.sequence.datagrams), None)):
            return False
        before = other.sequence.last[0]
    return 0 < (int(batch.sequence[datagram]) - before) % _WRAP <= FEW
