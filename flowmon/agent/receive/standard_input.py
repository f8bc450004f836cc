"""Follows flow records on standard input, as goflow2 or pmacct write them."""

import logging
import os
import select
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from flowmon.agent.settings import AgentSettings

if TYPE_CHECKING:
    from flowmon.flows.text import ExporterRecords

log = logging.getLogger(__name__)

_READ_BYTES = 2**20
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
        self.ended = False
        self._stop_at: float | None = None

    def run(self) -> None:
        """Returns at the end of the input, or after `stop` once what was waiting is delivered."""
        log.info("following records on standard input")
        while self._stop_at is None or time.monotonic() < self._stop_at:
            if select.select([0], [], [], 0.25)[0]:
                data = os.read(0, _READ_BYTES)
                self._deliver(self._reader.feed(data))
                if not data:
                    log.info("standard input has ended")
                    self.ended = True
                    return
                if len(data) < _TRICKLE_BYTES:
                    time.sleep(_NAP)
            elif self._stop_at is not None:
                return

    def stop(self) -> None:
        """Safe in a signal handler."""
        self._stop_at = self._stop_at or time.monotonic() + _LAST_READS_SECONDS
