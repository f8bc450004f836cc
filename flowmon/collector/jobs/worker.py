"""A process that works out points, since the threads of one Python process share little more than a core.

It only reads the store. The collector claims the tasks, sends their keys down a pipe, and stores the results.
It runs at a low priority, so that uploads, events and queries come first, and ends when its pipe closes.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress

from flowmon.collector.jobs import points
from flowmon.collector.settings import CollectorSettings
from flowmon.collector.store.database import Database, Unavailable
from flowmon.collector.store.tasks import PointKey
from flowmon.errors import FlowmonError

_NICENESS = 10
# Otherwise glibc hands each sketch's memory back to the kernel, and faulting it in again is slow.
_TUNING = {
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
    "OPENBLAS_NUM_THREADS": "1",
}


class WorkerLost(FlowmonError):
    """The process could not start, or has died."""


class Worker:
    def __init__(self, settings: CollectorSettings) -> None:
        self._settings = settings
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=_TUNING | dict(os.environ) | {"PYTHONPATH": os.pathsep.join(sys.path)},
                process_group=0,  # Ctrl-C is for the collector, which then closes the pipe
            )
        except OSError as error:
            raise WorkerLost(f"cannot start a process for drift: {error}") from None

    def work_out(self, keys: Sequence[PointKey]) -> points.Outcome:
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump((self._settings, keys), self._process.stdin)
            self._process.stdin.flush()
            answer: points.Outcome | Unavailable = pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.close()
            raise WorkerLost(f"a process for drift ended with status {self._process.returncode}") from None
        if isinstance(answer, Unavailable):
            raise answer
        return answer

    def close(self) -> None:
        self._process.kill()  # it has nothing to save
        with suppress(OSError):
            self._process.communicate()
        self._process.wait()


def _serve() -> None:
    os.nice(_NICENESS)
    requests, answers = sys.stdin.buffer, sys.stdout.buffer
    settings, keys = pickle.load(requests)
    with Database(settings.database_url, connections=1) as database:
        while True:
            try:
                pickle.dump(points.work_out(database, settings, keys), answers)
            except Unavailable as error:
                pickle.dump(error, answers)
            answers.flush()
            settings, keys = pickle.load(requests)


if __name__ == "__main__":
    with suppress(EOFError, BrokenPipeError):
        _serve()
    os._exit(0)  # a flush at exit would complain of the closed pipe
