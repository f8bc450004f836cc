"""Notices when a store that refused an upload works again, and keeps the bucket tidy."""

import logging

from flowmon.collector.state import State
from flowmon.collector.store import objects
from flowmon.collector.store.errors import Unavailable
from flowmon.collector.store.sketches import try_writing

log = logging.getLogger(__name__)

TIDY_EVERY = 60  # seconds
PROBE_MARGIN = 2**20  # an upload also writes rows and indexes


def probe(state: State) -> None:
    """A load balancer sends no uploads to a collector that is not ready, so it has to try by itself."""
    if fault := state.health.write_fault:
        try:
            try_writing(state.database, fault.size + PROBE_MARGIN)
        except Unavailable:
            return
        state.health.write_fault = None
        log.info("the store takes uploads again")


class BucketTidier:
    def __init__(self, state: State) -> None:
        self._database = state.database
        self._next = 0.0

    def work(self, now: float) -> int:
        """Each request costs money, so it goes on at once only after a full batch."""
        database = self._database
        if database.bucket is None or now < self._next:
            return 0
        self._next = now + TIDY_EVERY
        done = [job(database, database.bucket, now) for job in (objects.delete_discarded, objects.sweep)]
        if objects.KEYS_AT_ONCE in done:
            self._next = now
        return sum(done)
