"""Bounds the work that requests can hold at once."""

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from queue import LifoQueue
from typing import TypeVar

from flowmon.collector.jobs.worker import IDLE_SECONDS, LOW_PRIORITY, Workplace
from flowmon.collector.refusals import Cause, Refusal
from flowmon.collector.state import State
from flowmon.collector.store.errors import Unavailable

_Result = TypeVar("_Result")


class Lane:
    """Threads for one kind of request, so that no kind can hold up another.

    Its queue is bounded by a count or, where every agent may call at once, by how long it may stand still.
    """

    def __init__(self, name: str, threads: int, limit: int | None = None, patience: float = math.inf) -> None:
        self._name = name
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix=name)
        self._limit = limit
        self._threads, self._patience = threads, patience
        self._admitted = 0
        self._last_progress = 0.0  # when work last began or ended

    @property
    def waiting(self) -> int:
        return max(self._admitted - self._threads, 0)

    async def run(self, work: Callable[[], _Result]) -> _Result:
        if self._admitted == self._limit:
            raise Refusal(Cause.BUSY, f"{self._limit} {self._name} are running or waiting (limits.queries)")
        if self._admitted < self._threads:
            self._last_progress = time.monotonic()
        elif time.monotonic() - self._last_progress > self._patience:
            raise Unavailable(f"the database has kept all {self._name} waiting for over {self._patience:g} s")
        self._admitted += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._pool, work)
        finally:
            self._admitted -= 1
            self._last_progress = time.monotonic()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


class HeavyLane(Lane):
    """Once queries overlap they move to processes: as threads they would hold the interpreter's lock."""

    def __init__(self, state: State, name: str, threads: int) -> None:
        super().__init__(name, threads, state.settings.limits.queries)
        self._workplaces = [Workplace(state, name, LOW_PRIORITY) for _ in range(threads)]
        self._free: LifoQueue[Workplace] = LifoQueue()
        for workplace in self._workplaces:
            self._free.put(workplace)
        self._tidying: asyncio.TimerHandle | None = None

    async def ask(self, question: Callable[[State], _Result]) -> _Result:
        """The question and its answer must suit pickle."""
        try:
            return await self.run(partial(self._work_out, question))
        finally:
            if self._tidying:
                self._tidying.cancel()
            self._tidying = asyncio.get_running_loop().call_later(IDLE_SECONDS, self._end_idle_processes)

    def _work_out(self, question: Callable[[State], _Result]) -> _Result:
        workplace = self._free.get()
        try:
            workplace.note_load(self._admitted > 1)
            return workplace.run(question)
        finally:
            self._free.put(workplace)

    def _end_idle_processes(self) -> None:
        if not self._admitted:
            for workplace in self._workplaces:
                workplace.close()

    def close(self) -> None:
        super().close()
        for workplace in self._workplaces:
            workplace.close()
