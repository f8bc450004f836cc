"""Everything that the agent writes to its disk, in an order in which a crash can never double a byte.

Running totals and long flows say which bytes are counted already. So they are saved before the parts that
hold those bytes: a crash between the two loses the parts, as it does the open period.
"""

import queue
from collections.abc import Callable, Iterator
from functools import partial

from flowmon.agent.aggregate.long_flows import LongFlows
from flowmon.agent.aggregate.parts import UnsealedPart
from flowmon.agent.aggregate.periods import Periods
from flowmon.agent.aggregate.routers import Routers
from flowmon.agent.deliver.sealer import Sealer
from flowmon.agent.state import StateFolder
from flowmon.agent.tuning import release_free_memory
from flowmon.flows.protocols import Decoder

QUEUED_JOBS = 24  # those of four periods; then the main thread waits
SAVE_SECONDS = 2.0  # new templates, rates and exporters are saved this often, between batches
# Memory that is handed back has to be cleared again for the next period. So it is kept until this many pairs
# or seals have gone by.
RELEASE_AFTER_PAIRS, RELEASE_AFTER_SEALS = 2**21, 16

Job = Callable[[], object]


class Checkpoints:
    """The main thread takes snapshots and queues jobs. The sealer's thread does them."""

    def __init__(
        self,
        state: StateFolder,
        sealer: Sealer,
        decoder: Decoder,
        routers: Routers,
        long_flows: LongFlows,
        max_pairs: int,
    ) -> None:
        self._state = state
        self._sealer = sealer
        self._decoder = decoder
        self._routers = routers
        self._long_flows = long_flows
        self._max_pairs = max_pairs
        self._queued_pairs = 0  # at most; it falls only when the sealer is seen to be idle
        self._jobs: queue.Queue[Job | None] = queue.Queue(QUEUED_JOBS)
        self._saved_revision = decoder.revision
        self._saved_exporters = routers.live_exporters()
        self._save_at = 0.0
        self._sealed_since_release: list[int] = []  # the pairs of each seal

    def jobs(self) -> Iterator[Job]:
        """Waits for each job, and ends after `close`."""
        for job in iter(self._jobs.get, None):
            yield job
            self._jobs.task_done()

    def seal(self, parts: list[UnsealedPart]) -> None:
        if parts:
            pairs = sum(part.table.rows for part in parts)
            self._wait_for_room(pairs)
            self._save_decoder()
            self._jobs.put(partial(self._state.save_long_flows, self._long_flows.carried()))
            self._jobs.put(partial(self._sealer.seal, parts))
            self._jobs.put(self._state.mark_alive)
            self._release_memory_if_due(pairs)

    def save_what_is_new(self, now: float) -> None:
        """`now` is on the monotonic clock."""
        if now >= self._save_at and self._jobs.empty():
            self._save_at = now + SAVE_SECONDS
            new_exporters = self._routers.live_exporters() != self._saved_exporters
            if new_exporters or self._decoder.revision != self._saved_revision:
                self._save_decoder()

    def close(self) -> None:
        self._save_decoder()
        self._jobs.put(None)

    def seal_last(self, periods: Periods, *, keep_long_flows: bool) -> None:
        """Seals the open period once the jobs are done. Long flows that are not kept count in it whole."""
        parts = periods.flush()
        if not keep_long_flows:
            parts += periods.flush_long_flows()
        if not self._state.save_long_flows(self._long_flows.carried()):
            parts += periods.flush_long_flows()
        self._sealer.seal(parts)
        self._state.mark_stopped()

    def _wait_for_room(self, pairs: int) -> None:
        """Tables must not pile up in memory when a flood fills them faster than they are encoded."""
        if self._queued_pairs + pairs > self._max_pairs:
            self._jobs.join()
        self._queued_pairs = pairs + (self._queued_pairs if self._jobs.unfinished_tasks else 0)

    def _release_memory_if_due(self, pairs: int) -> None:
        sealed = self._sealed_since_release
        sealed.append(pairs)
        if sum(sealed) >= RELEASE_AFTER_PAIRS or len(sealed) >= RELEASE_AFTER_SEALS:
            self._jobs.put(release_free_memory)
            sealed.clear()

    def _save_decoder(self) -> None:
        self._saved_revision, self._saved_exporters = self._decoder.revision, self._routers.live_exporters()
        self._jobs.put(partial(self._state.save_exporters, self._saved_exporters))
        self._jobs.put(partial(self._state.save_templates, self._decoder.snapshot()))
