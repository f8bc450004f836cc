"""The daemons' log: one line an event on standard error, whatever text the event holds."""

import logging
import threading
import time
from collections.abc import Callable, Hashable

from flowmon.errors import FlowmonError

log = logging.getLogger(__name__)

MAX_SUBJECTS = 4096  # logged by one ThrottledLog within its interval; more would only flood the log


class LineFormatter(logging.Formatter):
    """Escapes control characters, so that a name or a peer's answer cannot forge a line."""

    def __init__(self) -> None:
        super().__init__("%(asctime)s %(levelname)s %(message)s")

    def formatTime(self, record: logging.LogRecord, datefmt: str | None = None) -> str:
        return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))

    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


class ThrottledLog:
    """Logs a lasting fault once in a while, where it would repeat with every datagram or attempt.

    Each subject is logged at most once in `interval` seconds, and only `most` subjects are.
    Threads may share one.
    """

    def __init__(
        self, interval: float = 600.0, clock: Callable[[], float] = time.monotonic, most: int = MAX_SUBJECTS
    ) -> None:
        self._most = most
        self._interval = interval
        self._clock = clock
        self._logged_at: dict[Hashable, float] = {}  # oldest first
        self._lock = threading.Lock()

    def warn(self, subject: Hashable, message: str, *arguments: object, exc_info: bool = False) -> None:
        if self._is_due(subject):
            log.warning(message, *arguments, exc_info=exc_info)

    def error(self, consequence: str, error: Exception) -> None:
        """The consequence is the subject. An error that flowmon did not foresee comes with its traceback."""
        if self._is_due(consequence):
            log.error("%s: %s", consequence, error, exc_info=not isinstance(error, FlowmonError))

    def _is_due(self, subject: Hashable) -> bool:
        with self._lock:
            now, logged_at = self._clock(), self._logged_at
            while logged_at and now - logged_at[oldest := next(iter(logged_at))] >= self._interval:
                del logged_at[oldest]
            if subject in logged_at or len(logged_at) >= self._most:
                return False
            logged_at[subject] = now
            return True


def printable(text: str) -> str:
    """The text with everything that a terminal would act on spelled out, as in a Python literal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def set_up_logging(level: str = "info") -> None:
    """Logs flowmon's events from `level` up, and the libraries' warnings."""
    handler = logging.StreamHandler()
    handler.setFormatter(LineFormatter())
    own_level = logging.getLevelNamesMapping()[level.upper()]
    logging.basicConfig(handlers=[handler], level=max(own_level, logging.WARNING), force=True)
    logging.getLogger("flowmon").setLevel(own_level)
