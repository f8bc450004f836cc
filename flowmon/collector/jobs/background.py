"""The threads that raise events, work out drift, roll up and expire. Their queue is the database."""

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Self

from flowmon.collector.jobs import drift, retention, rollups, space, upkeep
from flowmon.collector.jobs.events.judging import WATCHES_AT_ONCE, Judging
from flowmon.collector.jobs.rush import Rush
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
        self._rush = Rush()
        self._throttled = ThrottledLog(interval=30)
        self._space, self._tidier = space.SpaceWatch(state), upkeep.BucketTidier(state)
        self._for_drift = [Workplace(state, "drift", LOW_PRIORITY) for _ in range(state.settings.workers)]
        self._for_rollups = Workplace(state, "roll-ups", LOW_PRIORITY)
        self._judging = Judging(state, metrics, time.time())
        jobs: list[tuple[Callable[[], int], threading.Event]] = [
            (step, self._stopping) for step in (self._judge, self._roll_up, self._expire, self._keep_up)
        ]
        jobs += [(partial(self._drift, one), self._new_work) for one in self._for_drift]
        self._threads = [threading.Thread(target=self._repeat, args=job, name="background") for job in jobs]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._new_work.set()
        for thread in self._threads:
            thread.join()
        for one in (*self._for_drift, self._for_rollups):
            one.close()
        self._judging.close()

    def note_part(self, uploads_waiting: int) -> None:
        self._rush.note_upload(uploads_waiting, time.monotonic())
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
        if turns >= WATCHES_AT_ONCE:
            self._rush.note_judging(began, time.monotonic())
        elif turns:
            self._stopping.wait(began + GATHER_SECONDS - time.monotonic())
        return turns

    def _let_events_go_first(self) -> None:
        """A low priority is not enough, since the work shares the store and the interpreter with them."""
        while self._rush.is_on(time.monotonic()) and not self._stopping.is_set():
            self._stopping.wait(GATHER_SECONDS)

    def _drift(self, workplace: Workplace) -> int:
        self._let_events_go_first()
        self._new_work.clear()
        counts = workplace.keep_at(lambda: drift.work(self._state, time.time(), workplace))
        return self._metrics.count_jobs("drift", *counts)

    def _roll_up(self) -> int:
        def step() -> tuple[int, int]:
            if self._rush.is_on(time.monotonic()):
                return 0, 0  # as idle, or every rush would earn roll-ups a process
            return rollups.work(self._state.database, time.time(), self._for_rollups)

        return self._metrics.count_jobs("rollup", *self._for_rollups.keep_at(step))

    def _expire(self) -> int:
        """Apart from the roll-ups, so that it can free a disk on which they fail."""
        database, keep = self._state.database, self._state.settings.retention
        deleted = self._space.work(time.time()) + retention.work(database, keep, time.time())
        database.trim_journal()
        return self._metrics.count_jobs("expiry", deleted, 0)

    def _keep_up(self) -> int:
        upkeep.probe(self._state)
        return self._tidier.work(time.time())
