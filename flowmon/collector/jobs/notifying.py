"""Delivers the outbox. Each receiver has a thread, so that one that hangs delays no other."""

import logging
import threading
import time
from typing import Self

from flowmon.collector.metrics import Metrics
from flowmon.collector.notifications.messages import Notice, event_link
from flowmon.collector.notifications.sending import Undelivered, check_files, send
from flowmon.collector.state import State
from flowmon.collector.store import outbox
from flowmon.config.types import SettingsError
from flowmon.logs import ThrottledLog

log = logging.getLogger(__name__)

POLL_SECONDS = 1
LONGEST_RETRY = 30
REPEAT_SECONDS = 60  # Alertmanager forgets its alerts when it restarts, so open ones are sent again
# Alertmanager tells nobody of an alert that is resolved before it has been passed on.
SHORTEST_ALERT = 10
_ALERTS_AT_ONCE = 100


class Delivery:
    """Works through one receiver's part of the outbox."""

    def __init__(self, state: State, metrics: Metrics, name: str, web_page: str) -> None:
        self._database, self._metrics = state.database, metrics
        self._name, self._receiver = name, state.settings.receivers[name]
        self._web_page = web_page
        self._throttled = ThrottledLog(interval=300)
        self._failures = 0  # in a row
        try:
            check_files(self._receiver)
        except Undelivered as error:
            raise SettingsError(f"receivers.{name}: {error}") from None

    def step(self, now: float) -> float:
        """Makes one request, if anything is due. Returns the seconds to wait before the next."""
        count = _ALERTS_AT_ONCE if self._receiver.kind == "alertmanager" else 1
        if not (letters := outbox.claim(self._database, self._name, count, now)):
            return POLL_SECONDS
        try:
            send(self._receiver, [self._notice(letter) for letter in letters])
        except Undelivered as error:
            return self._postpone(letters, error, now)
        self._note_delivered(letters, now)
        return 0

    def _notice(self, letter: outbox.Letter) -> Notice:
        link = event_link(self._web_page, letter.event.id)
        return Notice(letter.event, letter.first_kind, letter.tells_end, link)

    def _note_delivered(self, letters: list[outbox.Letter], now: float) -> None:
        is_alertmanager = self._receiver.kind == "alertmanager"
        repeat_at = now + REPEAT_SECONDS if is_alertmanager else None
        with self._database.writing() as connection:
            for letter in letters:
                if letter.tells_end:
                    outbox.note_end_delivered(connection, self._name, letter.event.id)
                else:
                    hold = SHORTEST_ALERT if is_alertmanager and not letter.start_delivered else 0
                    outbox.note_start_delivered(
                        connection, self._name, letter.event.id, now + hold, repeat_at
                    )
        self._metrics.notifications.labels(self._name, "delivered").inc(len(letters))
        if self._failures:
            log.info("the receiver %s takes notifications again", self._name)
        self._failures = 0

    def _postpone(self, letters: list[outbox.Letter], error: Undelivered, now: float) -> float:
        """Both the letters and the receiver wait, since the fault may be either's."""
        self._metrics.notifications.labels(self._name, "failed").inc(len(letters))
        self._throttled.error(f"notifications to {self._name} will be retried", error)
        with self._database.writing() as connection:
            for letter in letters:
                wait = max(_backoff(letter.failures), error.retry_after)
                outbox.note_failure(connection, self._name, letter.event.id, now + wait)
        self._failures += 1
        return max(_backoff(self._failures - 1), error.retry_after)


def _backoff(failures: int) -> int:
    return min(1 << min(failures, 16), LONGEST_RETRY)


class Notifier:
    def __init__(self, state: State, metrics: Metrics, web_page: str) -> None:
        self._stopping = threading.Event()
        self._throttled = ThrottledLog(interval=30)
        deliveries = [Delivery(state, metrics, name, web_page) for name in state.settings.receivers]
        self._threads = [
            threading.Thread(target=self._repeat, args=[one], name="notify") for one in deliveries
        ]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join()

    def _repeat(self, delivery: Delivery) -> None:
        wait = 0.0
        while not self._stopping.wait(wait):
            try:
                wait = delivery.step(time.time())
            except Exception as error:  # the letters stay in the outbox
                self._throttled.error("notifications will be retried", error)
                wait = POLL_SECONDS
