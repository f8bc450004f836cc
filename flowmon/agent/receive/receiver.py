"""Reads the sockets and notes the time. Its thread does nothing else, so that it is never late."""

import select
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flowmon.agent.clock import Moment
from flowmon.agent.receive.batches import (
    BATCH_DATAGRAMS,
    LARGE_BATCH_DATAGRAMS,
    MANY_EXPORTERS,
    DatagramBatch,
    new_batch,
)
from flowmon.agent.receive.sockets import FlowSocket

# A batch is handed on when it is full, when a period ends, or after this long.
BATCH_SECONDS = 0.25

# Waking for every datagram would cost more than decoding it, so the receiver naps between reads: for as long
# as a burst this fast, in bytes a second, takes to fill the kernel's buffer.
_FASTEST_BURST = 1e9
_LONGEST_NAP = 0.02
_SPARE_BATCHES = 3
_LAST_READS_SECONDS = 2.0


@dataclass(frozen=True, slots=True)
class Arrival:
    """The datagrams received, and the number that the kernel dropped, from the last Arrival to `until`."""

    batch: DatagramBatch | None
    dropped: int
    until: Moment


class Receiver:
    def __init__(
        self, sockets: Sequence[FlowSocket], period: int, deliver: Callable[[Arrival], None]
    ) -> None:
        self._sockets = sockets
        self._period = period
        self._deliver = deliver
        self._by_descriptor = {each.socket.fileno(): each.socket for each in sockets}
        self._poll = select.poll()
        for descriptor in self._by_descriptor:
            self._poll.register(descriptor, select.POLLIN)
        self._nap = min([_LONGEST_NAP, *(each.receive_buffer / _FASTEST_BURST for each in sockets)])
        self._spare: deque[DatagramBatch] = deque(maxlen=_SPARE_BATCHES)
        self._stopping = False

    def run(self, since: Moment) -> None:
        """Returns after `stop`, once what had arrived by then is delivered."""
        while not self._stopping:
            to_period_end = self._period - since.wall % self._period
            since = self._hand_on(self._gather(since.monotonic + min(BATCH_SECONDS, to_period_end)))
        give_up = time.monotonic() + _LAST_READS_SECONDS
        self._hand_on(self._gather(0))
        while self._poll.poll(0) and time.monotonic() < give_up:
            self._hand_on(self._gather(0))

    def stop(self) -> None:
        """Safe in a signal handler."""
        self._stopping = True

    def recycle(self, batch: DatagramBatch, exporters: int = 1) -> None:
        """Takes back a decoded batch to fill again. `exporters` is the number that had datagrams in it."""
        batch.clear(LARGE_BATCH_DATAGRAMS if exporters >= MANY_EXPORTERS else BATCH_DATAGRAMS)
        self._spare.append(batch)

    def _gather(self, deadline: float) -> DatagramBatch | None:
        """Reads until the batch is full, or until it has taken all that came before the deadline."""
        batch = None
        while True:
            left = max(0.0, deadline - time.monotonic())
            more = False
            for descriptor, _ in self._poll.poll(left * 1000):
                batch = batch or (self._spare.pop() if self._spare else new_batch())
                more |= batch.read(self._by_descriptor[descriptor])
            if batch and batch.full:
                return batch
            if not more:
                if not left:
                    return batch
                time.sleep(max(0.0, min(self._nap, deadline - time.monotonic())))

    def _hand_on(self, batch: DatagramBatch | None) -> Moment:
        now = Moment.now()
        self._deliver(Arrival(batch, sum(each.new_drops() for each in self._sockets), now))
        return now
