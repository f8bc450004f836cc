"""Follows flow records on standard input, as goflow2 or pmacct write them."""

import contextlib
import fcntl
import logging
import os
import select
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from flowmon.agent.receive.receiver import ARRIVAL_PRECISION, FIRST_BATCH_SECONDS
from flowmon.agent.settings import AgentSettings

if TYPE_CHECKING:
    from flowmon.flows.text import ExporterRecords

log = logging.getLogger(__name__)

_READ_BYTES = 2**20
_GATHERED_BYTES = 4 * 2**20
_TRICKLE_BYTES = 2**13  # after a smaller read, a nap lets lines gather
_NAP = 0.02
_LAST_READS_SECONDS = 2.0


class StandardInput:
    def __init__(self, deliver: "Callable[[list[ExporterRecords]], None]", settings: AgentSettings) -> None:
        from flowmon.flows.text import ReadOptions, StreamReader  # here, to save memory without --stdin

        self._reader = StreamReader(
            ReadOptions(sampling=settings.sampling, columns=settings.columns, fields=settings.record_fields())
        )
        self._deliver = deliver
        self._gather_seconds = min(FIRST_BATCH_SECONDS, settings.period * ARRIVAL_PRECISION)
        self.ended = False
        self._stop_at: float | None = None

    def run(self) -> None:
        """Returns at the end of the input, or after `stop` once what was waiting is delivered."""
        log.info("following records on standard input")
        with contextlib.suppress(AttributeError, OSError):  # not Linux, or not a pipe
            fcntl.fcntl(0, fcntl.F_SETPIPE_SZ, _READ_BYTES)
        while self._stop_at is None or time.monotonic() < self._stop_at:
            data = self._gather()
            if data:
                self._deliver(self._reader.feed(data))
            if self.ended:
                self._deliver(self._reader.feed(b""))
                log.info("standard input has ended")
                return
            if self._stop_at is not None and not select.select([0], [], [], FIRST_BATCH_SECONDS)[0]:
                return

    def _gather(self) -> bytes:
        """What comes within a short while. Parsing has a fixed cost for each piece."""
        data, deadline = bytearray(), time.monotonic() + self._gather_seconds
        while len(data) < _GATHERED_BYTES and (left := deadline - time.monotonic()) > 0:
            if select.select([0], [], [], left)[0]:
                data += (piece := os.read(0, _READ_BYTES))
                if not piece:
                    self.ended = True
                    break
                if len(piece) < _TRICKLE_BYTES:
                    time.sleep(_NAP)
        return bytes(data)

    def stop(self) -> None:
        """Safe in a signal handler."""
        self._stop_at = self._stop_at or time.monotonic() + _LAST_READS_SECONDS
