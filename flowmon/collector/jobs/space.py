"""Keeps the store within `retention.size`, and warns early when the retention will not fit."""

import logging

from flowmon.collector.settings import Retention
from flowmon.collector.state import State
from flowmon.collector.store import expiry, space
from flowmon.collector.store.database import size_on_disk
from flowmon.collector.store.schema import Stage
from flowmon.logs import ThrottledLog
from flowmon.times import DAY, HOUR, format_time
from flowmon.units import format_bytes

log = logging.getLogger(__name__)

MEASURE_EVERY = 10  # seconds
ALWAYS_KEPT = HOUR  # of periods: drift and events are worked out from them
_POINT_BYTES = 8 * space.ROW_BYTES  # of one period's drift series
_DELETED = {Stage.ROLLED: "periods", Stage.HOURLY: "hourly sums", Stage.DAILY: "daily sums"}


class SpaceWatch:
    def __init__(self, state: State) -> None:
        self._state = state
        self._throttled = ThrottledLog(interval=6 * HOUR)
        self._next = 0.0

    def work(self, now: float) -> int:
        """Measures if it is time to, and returns how many hours or days it has deleted."""
        if now < self._next:
            return 0
        database, keep, health = self._state.database, self._state.settings.retention, self._state.health
        with database.reading() as connection:
            growth = space.growth(connection, since=int(now) - 2 * HOUR)
            used = space.used_bytes(connection) if keep.size else 0
            allocated = size_on_disk(connection) if database.path else 0
        # Measuring takes longer than deleting, so a store of many routers deletes several at a time.
        steps = 1 + len(growth) // 20 if keep.size and used > keep.size else 0
        if deleted := sum(self._delete_oldest(now) for _ in range(steps)):
            return deleted
        if steps:
            self._throttled.warn(
                "size",
                "the store holds %s, more than retention.size, but all that could go is too new or still "
                "waits for its roll-up",
                format_bytes(used),
            )
        self._next = now + MEASURE_EVERY * (1 if keep.size else 6)
        health.disk_free = space.disk_free_bytes(database)
        health.capacity = (
            None if health.disk_free is None or database.bucket else health.disk_free + allocated
        )
        full = sum(_at_full_retention(one, keep) for one in growth)
        health.needed = min(full, keep.size or full)
        if health.capacity is not None and health.needed > health.capacity:
            self._throttled.warn(
                "disk",
                "at this rate the store will grow to %s, but its disk has room for %s; "
                "shorten `retention`, or set retention.size",
                format_bytes(health.needed),
                format_bytes(health.capacity),
            )
        return 0

    def _delete_oldest(self, now: float) -> bool:
        database = self._state.database
        with database.reading() as connection:
            found = expiry.oldest_detail(connection, before=int(now) - ALWAYS_KEPT)
        if not found:
            return False
        hour, stage = found
        with database.writing() as connection:
            expiry.expire_early(connection, hour, stage)
        self._throttled.warn(
            stage,
            "the store has reached retention.size, so %s are deleted early, now those of %s",
            _DELETED[stage],
            format_time(hour.start),
        )
        return True


def _at_full_retention(router: space.Growth, keep: Retention) -> int:
    periods = (router.period_bytes * keep.periods + _POINT_BYTES * keep.hours) / router.period_seconds
    return int(periods + (router.hour_bytes or router.period_bytes) * (keep.hours / HOUR + keep.days / DAY))
