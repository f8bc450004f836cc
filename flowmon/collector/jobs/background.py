"""The threads that raise events, work out drift, roll up and expire. Their queue is the database."""

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Self

from flowmon.collector.jobs import drift, retention, rollups
from flowmon.collector.jobs.events.judging import WATCHES_AT_ONCE, Judging
from flowmon.collector.jobs.worker import LOW_PRIORITY, Workplace
from flowmon.collector.metrics import Metrics
from flowmon.collector.state import State
from flowmon.logs import ThrottledLog

POLL_SECONDS = 1  # for work that another collector queued, or that time has made due
GATHER_SECONDS = 0.5  # routers that arrive within this time are judged together, and share a commit


class Background:
    def __init__(self, state: State, metrics: Metrics) -> None:
        self._state = state
        self._metrics = metrics
        self._stopping = threading.Event()
        self._new_work = threading.Event()
        self._throttled = ThrottledLog(interval=30)
        self._for_drift = [Workplace(state, "drift", LOW_PRIORITY) for _ in range(state.settings.workers)]
        self._for_rollups = Workplace(state, "roll-ups", LOW_PRIORITY)
        jobs: list[tuple[Callable[[], int], threading.Event]] = [(self._age, self._stopping)]
        self._judging = Judging(state, metrics, time.time())
        jobs.append((self._judge, self._stopping))
        jobs += [(partial(self._drift, one), self._new_work) for one in self._for_drift]
        self._threads = [threading.Thread(target=self._repeat, args=job, name="background") for job in jobs]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self.wake()
        for thread in self._threads:
            thread.join()
        for one in (*self._for_drift, self._for_rollups):
            one.close()
        self._judging.close()

    def wake(self) -> None:
        self._new_work.set()

    def _repeat(self, step: Callable[[], int], wake_up: threading.Event) -> None:
        while not self._stopping.is_set():
            try:
                if not step() and not self._stopping.is_set():
                    wake_up.wait(POLL_SECONDS)
            except Exception as error:  # the work stays queued, and must be taken up again
                self._throttled.error("background work will be retried", error)
                self._stopping.wait(POLL_SECONDS)

    def _judge(self) -> int:
        began = time.monotonic()
        turns = self._metrics.count_jobs("events", *self._judging.work(time.time()))
        if 0 < turns < WATCHES_AT_ONCE:
            self._stopping.wait(began + GATHER_SECONDS - time.monotonic())
        return turns

    def _drift(self, workplace: Workplace) -> int:
        self._new_work.clear()
        counts = workplace.keep_at(lambda: drift.work(self._state, time.time(), workplace))
        return self._metrics.count_jobs("drift", *counts)

    def _age(self) -> int:
        database, keep = self._state.database, self._state.settings.retention
        database.trim_journal()
        counts = self._for_rollups.keep_at(lambda: rollups.work(database, time.time(), self._for_rollups))
        rolled = self._metrics.count_jobs("rollup", *counts)
        return rolled + self._metrics.count_jobs("expiry", retention.work(database, keep, time.time()), 0)
