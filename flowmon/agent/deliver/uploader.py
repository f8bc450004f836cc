"""Sends the spool to the collector, newest part first, and keeps the scheme fresh."""

import errno
import logging
import math
import random
import threading
import time
from collections import Counter
from collections.abc import Callable
from http import HTTPStatus

from flowmon.agent.deliver.spool import Spool, SpooledPart
from flowmon.agent.deliver.terms import CollectorTerms
from flowmon.agent.state import StateFolder
from flowmon.api.client import CollectorClient, CollectorError
from flowmon.logs import ThrottledLog
from flowmon.sketch import Scheme, SchemeError, Sketch, SketchError, fileformat

log = logging.getLogger(__name__)

FIRST_RETRY = 0.5
LONGEST_RETRY = 15.0
LONGEST_RETRY_AFTER = 3600.0
SECONDS_PER_LARGE_PART = 1.0  # of those that a proxy refuses, about one is tried again in this long
SCHEME_REFRESH = 60.0  # or the period, if that is shorter

# After this many failures in a row, a part that fails goes behind the others, in case the fault is its own.
FAILURES_BEFORE_SKIPPING = 5

# The file is gone or damaged. Any other failure to read it, such as a lack of descriptors, can pass.
_FILE_IS_LOST = frozenset({errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.ELOOP, errno.EIO, errno.EBADMSG})

# How flowmon 0.1 refuses a file with views. It may share an address with newer collectors, or replace one.
_TOO_NEW = "newer than the 1 this release reads"
_VERSION_1 = fileformat.MAGIC + b"\x01"  # how such a file begins

OUTCOMES = ("stored", "failed", "refused")


class Backoff:
    """Waits that double up to a ceiling. Each is cut by up to half, so agents do not return in step."""

    def __init__(self) -> None:
        self.failures = 0
        self.until = -math.inf

    def fail(self, now: float, retry_after: float | None = None) -> None:
        ceiling = min(LONGEST_RETRY, FIRST_RETRY * 2 ** min(self.failures, 16))
        self.failures += 1
        self.until = now + min(retry_after or 0, LONGEST_RETRY_AFTER) + ceiling * random.uniform(0.5, 1)


class Uploader:
    def __init__(
        self,
        client: CollectorClient,
        spool: Spool,
        state: StateFolder,
        period: int,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.terms = CollectorTerms(client, state)
        self.outcomes = Counter(dict.fromkeys(OUTCOMES, 0))
        self.last_upload = 0.0
        self._client = client
        self._spool = spool
        self._clock = clock
        self._refresh_seconds = min(period, SCHEME_REFRESH)
        self._refresh_at = -math.inf
        self._backoff = Backoff()
        self._postponed: dict[SpooledPart | str, Backoff] = {}  # parts and routers to try again later
        self._skipped: dict[SpooledPart, None] = {}  # parts that keep failing; tried in turn, last
        self._throttled = ThrottledLog(clock=clock)
        self._wake = threading.Event()
        self._retry_now = False
        self._finishing = False

    def run(self) -> None:
        """Returns after `finish`, once nothing more can be sent without waiting."""
        while True:
            self._wake.clear()
            finishing = self._finishing
            if (wait := self.step()) > 0:
                self._client.close()  # idle connections of thousands of agents would burden the collector
                if finishing:
                    return
                self._wake.wait(wait)

    def wake(self) -> None:
        self._wake.set()

    def retry_now(self) -> None:
        """Cuts every wait short."""
        self._retry_now = True
        self.wake()

    def finish(self) -> None:
        self._retry_now = self._finishing = True
        self.wake()

    def step(self) -> float:
        """Does the next thing that is due, and returns the seconds until another is."""
        now = self._clock()
        if self._retry_now:
            self._retry_now = False
            self._backoff.until = self._refresh_at = -math.inf
            self._postponed.clear()
        if now < self._backoff.until:
            return self._backoff.until - now
        try:
            if now >= self._refresh_at:
                self._refresh_scheme()
            part = self._next_part(now)
            if part:
                self._upload(part)
        except CollectorError as error:
            self._back_off(error)
            return 0.0
        self._note_recovery()
        return 0.0 if part else self._idle_seconds(now)

    def _next_part(self, now: float) -> SpooledPart | None:
        newest = self._spool.newest(lambda part: part not in self._skipped and self._is_due(part, now))
        return newest or next((part for part in self._skipped if self._is_due(part, now)), None)

    def _is_due(self, part: SpooledPart, now: float) -> bool:
        return not any(
            key in self._postponed and now < self._postponed[key].until for key in (part, part.router)
        )

    def _idle_seconds(self, now: float) -> float:
        # Nothing is left to send, so an entry whose wait is over is for a part that has left the spool.
        self._postponed = {key: backoff for key, backoff in self._postponed.items() if backoff.until > now}
        return min([self._refresh_at, *(backoff.until for backoff in self._postponed.values())]) - now

    def _refresh_scheme(self) -> Scheme:
        scheme = self.terms.refresh()
        self._refresh_at = self._clock() + self._refresh_seconds
        return scheme

    def _upload(self, part: SpooledPart) -> None:
        # While any part is skipped, others are skipped at their first failure. Otherwise one router whose
        # parts all time out would keep the rest waiting.
        skip_on_failure = bool(self._skipped) or self._backoff.failures >= FAILURES_BEFORE_SKIPPING
        self._skipped.pop(part, None)
        try:
            self._attempt(part)
        except CollectorError:
            if skip_on_failure:
                self._skipped[part] = None
            raise

    def _attempt(self, part: SpooledPart) -> None:
        try:
            self._send(part)
        except OSError as error:
            if error.errno not in _FILE_IS_LOST:
                raise CollectorError(f"cannot read {part.file_name}: {error.strerror}") from error
            self._give_up(part, error)
        except (SketchError, SchemeError) as error:
            self._give_up(part, error)
        except CollectorError as error:
            self._handle_refusal(part, error)
        else:
            self._spool.remove(part)
            self._postponed.pop(part, None)
            self._postponed.pop(part.router, None)
            self.outcomes["stored"] += 1
            self.last_upload = time.time()

    def _send(self, part: SpooledPart) -> None:
        data = self._spool.read(part)
        if not self._spool.has_scheme(part) and (sketch := Sketch.from_bytes(data)).fingerprint is None:
            data = self._rewrite(part, sketch.under(self.terms.scheme or self._refresh_scheme()))
        if self.terms.sketch_version == 1 and not data.startswith(_VERSION_1):
            data = self._rewrite(part, Sketch.from_bytes(data))
        try:
            self._client.put_part(part.router, part.start, part.id, data)
        except CollectorError as error:
            if error.retryable:
                raise
            sketch = Sketch.from_bytes(data)  # a file that went bad on the disk is set aside as that
            if _TOO_NEW in str(error):  # it has not looked at the scheme yet, so that may be refused next
                self._rewrite(part, sketch, version=1)
                raise CollectorError(f"{error}; the pairs are sent alone") from error
            if error.kind != "unknown-scheme":
                raise
            data = self._rewrite(part, sketch.under(self._refresh_scheme()))
            self._client.put_part(part.router, part.start, part.id, data)

    def _rewrite(self, part: SpooledPart, sketch: Sketch, version: int | None = None) -> bytes:
        data = sketch.to_bytes(version or self.terms.sketch_version)
        self._spool.replace(part, data)
        return data

    def _give_up(self, part: SpooledPart, error: Exception) -> None:
        if isinstance(error, SchemeError):
            self.outcomes["refused"] += 1
            self._spool.set_aside(part, "refused", f"the collector does not know this part's scheme: {error}")
        else:
            self._spool.set_aside(part, "corrupt", f"cannot be read: {error}")

    def _handle_refusal(self, part: SpooledPart, error: CollectorError) -> None:
        """Postpones or sets aside the part. Raises the error again if it would hit every other part too."""
        if error.status == HTTPStatus.FORBIDDEN:
            self._postpone(part.router, f"router {part.router}", error)
        elif error.kind == "future-period":
            self._postpone(part, "parts from the future; check both clocks", error)
        elif error.status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE and error.from_proxy:
            # Smaller parts go ahead. The more that wait, the longer each does, to spare the link.
            self._postpone(part, "large parts", error, at_least=len(self._postponed) * SECONDS_PER_LARGE_PART)
        elif not error.retryable:
            self.outcomes["refused"] += 1
            self._spool.set_aside(part, "refused", str(error))
        else:
            raise error

    def _postpone(
        self, key: SpooledPart | str, what: str, error: CollectorError, at_least: float = 0
    ) -> None:
        self.outcomes["failed"] += 1
        self._postponed.setdefault(key, Backoff()).fail(self._clock(), max(error.retry_after or 0, at_least))
        self._throttled.warn(what, "holding back %s: %s", what, error)

    def _back_off(self, error: CollectorError) -> None:
        self.outcomes["failed"] += 1
        self._backoff.fail(self._clock(), error.retry_after)
        self._refresh_at = -math.inf  # the collector that comes back may have another scheme
        self._throttled.warn(error.status, "%s (parts are kept, and it is tried again)", error)

    def _note_recovery(self) -> None:
        if self._backoff.failures:
            log.info("the collector answers again; %d parts are waiting", len(self._spool))
            self._backoff = Backoff()
            self._throttled = ThrottledLog(clock=self._clock)
