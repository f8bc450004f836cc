"""Reads the sockets and notes the time. Its thread decodes nothing, so that it is never late."""

import select
import socket
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from flowmon.agent.clock import Moment
from flowmon.agent.receive.batches import (
    BATCH_DATAGRAMS,
    LARGE_BATCH_DATAGRAMS,
    MANY_EXPORTERS,
    DatagramBatch,
    new_batch,
)
from flowmon.agent.receive.forwarder import Forwarder
from flowmon.agent.receive.naps import Naps
from flowmon.agent.receive.sockets import FlowSocket
from flowmon.agent.receive.tcp import Message, TcpConnections
from flowmon.flows.protocols import Datagrams

# A batch is handed on when it is full, when a period ends, or after a while. Decoding has a fixed cost for
# each batch, so that while grows as long as datagrams keep coming.
FIRST_BATCH_SECONDS, LONGEST_BATCH_SECONDS = 0.25, 10.0
BUSY_BATCH_DATAGRAMS = 32
# Spreading needs a record's arrival to within this share of the period. Datagrams are stamped with their
# second; where that is too coarse, batches are kept short instead.
ARRIVAL_PRECISION = 0.02

_SPARE_BATCHES = 3
_LAST_READS_SECONDS = 2.0


@dataclass(frozen=True, slots=True)
class Arrival:
    """What was received, and how many datagrams the kernel dropped, from the last Arrival to `until`."""

    batch: DatagramBatch | None
    seconds: list[tuple[int, int]]  # each Unix second, with the number of the batch's first datagram in it
    tcp_messages: list[Message]
    dropped: int
    until: Moment

    def datagrams(self) -> Datagrams:
        """Those of the batch. They have times if it took long enough to fill for that to matter."""
        assert self.batch is not None
        datagrams = self.batch.datagrams()
        if self.until.wall - self.seconds[0][0] < 2:
            return datagrams
        seconds, firsts = zip(*self.seconds, strict=True)
        return replace(
            datagrams, time=np.repeat(np.array(seconds, np.int64), np.diff([*firsts, len(datagrams)]))
        )


class Receiver:
    def __init__(
        self,
        sockets: Sequence[FlowSocket],
        period: int,
        deliver: Callable[[Arrival], None],
        *,
        tcp: TcpConnections | None = None,
        forwarder: Forwarder | None = None,
    ) -> None:
        self._sockets = sockets
        self._period = period
        self._deliver = deliver
        self._tcp = tcp if tcp is not None else TcpConnections()
        self._forwarder = forwarder
        self._by_descriptor = {each.socket.fileno(): each.socket for each in sockets}
        self._poll = self._tcp.poll
        for descriptor in self._by_descriptor:
            self._poll.register(descriptor, select.POLLIN)
        self._alarm, self._alarm_sender = socket.socketpair()  # ends a wait in `poll`
        self._poll.register(self._alarm, select.POLLIN)
        # What gathers in a nap is forwarded in one burst, which the target's buffer has to hold.
        self._naps = Naps([each.receive_buffer for each in sockets], always_short=forwarder is not None)
        self._spare: deque[DatagramBatch] = deque(maxlen=_SPARE_BATCHES)
        self._seconds: list[tuple[int, int]] = []
        self._stopping = False

    def run(self, since: Moment) -> None:
        """Returns after `stop`, once what had arrived by then is delivered."""
        precision = self._period * ARRIVAL_PRECISION
        longest = LONGEST_BATCH_SECONDS if precision >= 1 else precision
        seconds = first = min(FIRST_BATCH_SECONDS, longest)
        while not self._stopping:
            to_period_end = self._period - since.wall % self._period
            batch = self._gather(since.monotonic + min(seconds, to_period_end))
            if to_period_end > seconds:
                busy = (
                    batch and batch.count >= BUSY_BATCH_DATAGRAMS and not len(self._tcp)
                )  # TCP has no stamps
                seconds = min(longest, 4 * seconds) if busy else first
            since = self._hand_on(batch)
        self._poll.unregister(self._alarm)
        give_up = time.monotonic() + _LAST_READS_SECONDS
        self._hand_on(self._gather(0))
        while self._poll.poll(0) and time.monotonic() < give_up:
            self._hand_on(self._gather(0))

    def stop(self) -> None:
        """Safe in a signal handler."""
        self._stopping = True
        self._alarm_sender.close()

    def close(self) -> None:
        self._alarm.close()
        self._alarm_sender.close()

    def recycle(self, batch: DatagramBatch, exporters: int = 1) -> None:
        """Takes back a decoded batch to fill again. `exporters` is the number that had datagrams in it."""
        batch.clear(LARGE_BATCH_DATAGRAMS if exporters >= MANY_EXPORTERS else BATCH_DATAGRAMS)
        self._spare.append(batch)

    def _gather(self, deadline: float) -> DatagramBatch | None:
        """Reads until the batch is full, or until it has taken all that came before the deadline."""
        batch = None
        while True:
            left = 0.0 if self._stopping else max(0.0, deadline - time.monotonic())
            more = False
            for descriptor, _ in self._poll.poll(left * 1000):
                if source := self._by_descriptor.get(descriptor):
                    batch = batch or (self._spare.pop() if self._spare else new_batch())
                    more |= self._read(source, batch)
                elif self._tcp.serve(descriptor):
                    more = True
            if (batch and batch.full) or self._tcp.full:
                return batch
            if not more:
                if not left:
                    return batch
                now = time.monotonic()
                time.sleep(max(0.0, min(self._naps.next(now), deadline - now)))

    def _read(self, source: socket.socket, batch: DatagramBatch) -> bool:
        before = batch.count
        second = int(time.time())
        if not self._seconds or self._seconds[-1][0] != second:
            self._seconds.append((second, before))
        more = batch.read(source)
        self._naps.datagrams += batch.count - before
        if self._forwarder and batch.count > before:
            self._forwarder.pass_on(batch.datagrams(), before)
        return more

    def _hand_on(self, batch: DatagramBatch | None) -> Moment:
        now = Moment.now()
        seconds, self._seconds = self._seconds, []
        dropped = sum(each.new_drops() for each in self._sockets)
        self._deliver(Arrival(batch, seconds, self._tcp.take(), dropped, now))
        return now
