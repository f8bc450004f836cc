"""Keeps a server that does not answer from holding every thread that needs it."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from flowmon.collector.store.errors import Unavailable

_SLOW_FAILURE_SECONDS = 1
_REST_SECONDS = 2  # after such a failure


class Silence:
    """While a server is silent, one thread at a time waits for it, and the rest are refused at once."""

    def __init__(self) -> None:
        self._last: tuple[float, str] | None = None  # until when it is not asked again, and why
        self._turn = threading.Lock()

    @property
    def lasts(self) -> bool:
        return self._last is not None

    @contextmanager
    def asking(self) -> Iterator[None]:
        """Wraps one request, which raises `Unavailable` if it fails."""
        if last := self._last:
            until, why = last
            if time.monotonic() < until or not self._turn.acquire(blocking=False):
                raise Unavailable(why)
        began = time.monotonic()
        try:
            yield
            self._last = None
        except Unavailable as error:
            slow = time.monotonic() - began > _SLOW_FAILURE_SECONDS
            self._last = (time.monotonic() + _REST_SECONDS, str(error)) if slow else None
            raise
        finally:
            if last:
                self._turn.release()
