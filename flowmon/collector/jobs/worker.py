"""A process for the arithmetic of a job or a heavy query: Python's threads share little more than a core.

It only reads the store. The collector claims the work, sends it down a pipe, and stores the results.
The process ends when its pipe closes.
"""

import gc
import logging
import math
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, TypeVarTuple

from flowmon.collector.names import Names
from flowmon.collector.state import State
from flowmon.collector.store.database import Database
from flowmon.errors import FlowmonError
from flowmon.logs import set_up_logging

log = logging.getLogger(__name__)

LOW_PRIORITY = 5  # a niceness that lets uploads, events and queries go first
BUSY_SECONDS = 3  # of work without a pause, after which a thread hands its work to a process
IDLE_SECONDS = 600  # without load, after which the process ends
_RESPAWN_SECONDS = 60
# Otherwise glibc hands each sketch's memory back to the kernel, and faulting it in again is slow.
_TUNING = {
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
    "OPENBLAS_NUM_THREADS": "1",
}

_Arguments = TypeVarTuple("_Arguments")
_Result = TypeVar("_Result")


class WorkerLost(FlowmonError):
    """The process could not start, or has died."""


class Workplace:
    """Where one thread's work is done. A process costs memory, so it has one only under load."""

    def __init__(self, state: State, job: str, niceness: int = 0) -> None:
        self._state, self._job, self._niceness = state, job, niceness
        self._worker: _Worker | None = None
        self._last_loaded = self._worker_lost = -math.inf
        self._last_idle = time.monotonic()

    def note_load(self, is_loaded: bool) -> None:
        if is_loaded:
            self._last_loaded = time.monotonic()
        elif not self._wants_worker():
            self.close()

    def keep_at(self, step: Callable[[], tuple[int, int]]) -> tuple[int, int]:
        """Takes a step that counts its work as done and failed. Work without a pause is load."""
        self.note_load(time.monotonic() - self._last_idle > BUSY_SECONDS)
        if not any(counts := step()):
            self._last_idle = time.monotonic()
        return counts

    def run(self, function: Callable[[State, *_Arguments], _Result], *arguments: *_Arguments) -> _Result:
        """The function's arguments and result must suit pickle."""
        try:
            if self._wants_worker():
                self._worker = self._worker or _Worker(self._state, self._niceness)
                result: _Result = self._worker.ask((function, arguments))
                return result
        except WorkerLost as error:
            log.warning("a process for %s %s; the collector's own takes over for a while", self._job, error)
            self._worker, self._worker_lost = None, time.monotonic()
        return function(self._state, *arguments)

    def close(self) -> None:
        if self._worker:
            self._worker.close()
            self._worker = None

    def _wants_worker(self) -> bool:
        now = time.monotonic()
        return now - self._last_loaded < IDLE_SECONDS and now - self._worker_lost > _RESPAWN_SECONDS


class _Worker:
    def __init__(self, state: State, niceness: int) -> None:
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=_TUNING | dict(os.environ) | {"PYTHONPATH": os.pathsep.join(sys.path)},
                process_group=0,  # Ctrl-C is for the collector, which then closes the pipe
            )
        except OSError as error:
            raise WorkerLost(f"cannot start: {error}") from None
        self.ask((state.settings, state.standing, niceness))

    def ask(self, request: object) -> Any:
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            answer = pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.close()
            raise WorkerLost(f"ended with status {self._process.returncode}") from None
        if isinstance(answer, FlowmonError):
            raise answer
        return answer

    def close(self) -> None:
        self._process.kill()  # it has nothing to save
        with suppress(OSError):
            self._process.communicate()
        self._process.wait()


def _serve() -> None:
    requests, answers = sys.stdin.buffer, sys.stdout.buffer
    settings, standing, niceness = pickle.load(requests)
    os.nice(niceness)
    set_up_logging(settings.log_level)
    with Database(settings.database_url, connections=1, bucket=settings.bucket) as database:
        state, answer = State(settings, database, standing, Names(settings)), None
        gc.freeze()  # or each full collection would go through all that the imports made
        while True:
            pickle.dump(answer, answers)
            answers.flush()
            function, arguments = pickle.load(requests)
            try:
                answer = function(state, *arguments)
            except FlowmonError as error:
                answer = error


if __name__ == "__main__":
    with suppress(EOFError, BrokenPipeError):
        _serve()
    os._exit(0)  # a flush at exit would complain of the closed pipe
