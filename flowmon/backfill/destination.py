"""One router's history in the collector: what is there already, and adding to it."""

import time
from collections.abc import Callable, Collection
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import quote

from flowmon.api.client import CollectorClient, CollectorError
from flowmon.config.durations import format_duration
from flowmon.errors import FlowmonError
from flowmon.times import HOUR, format_time, parse_time

BUSY_ATTEMPTS = 5
MAX_BUSY_WAIT = 30.0
_BUSY = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE)


class StoredPeriod(NamedTuple):
    bytes: int = 0
    parts: int = 0
    seconds: float = 0  # that it was listened for


class Destination:
    def __init__(
        self, client: CollectorClient, router: str, period: int, warn: Callable[[str], None]
    ) -> None:
        self._client, self._period, self._warn = client, period, warn
        self.router = router
        self.terms = client.terms()  # a wrong address or token is better found before the reading
        self._path = f"/api/v1/routers/{quote(router, safe='')}/periods"
        self._hours: set[int] = set()  # in which the router has parts, expired ones too

    @property
    def is_old(self) -> bool:
        """A collector of release 0.1 takes no views, and cannot say which parts it has."""
        return self.terms.sketch_version < 2

    def survey(self, first: int, last: int) -> dict[int, tuple[int, StoredPeriod]]:
        """The length and totals of the periods in these hours, by start, as far as the token may read."""
        self._hours = {start for start, _, _ in self._list(first, last, step=HOUR)}
        listed = self._list(first, last) if self._hours else []
        return {start: (length, stored) for start, length, stored in listed}

    def counted(self, start: int, part_ids: Collection[str]) -> set[str]:
        """Those of these parts that the period has counted. Call `survey` first."""
        if self.is_old or start - start % HOUR not in self._hours:
            return set()
        return set(self._client.get(f"{self._path}/{start}/parts", {"ids": ",".join(part_ids)})["ids"])

    def put(self, start: int, part_id: str, body: bytes, attempt: int = 1) -> bool:
        """Returns whether the part is new."""
        try:
            return self._client.put_part(self.router, start, part_id, body)
        except CollectorError as error:
            if error.status == HTTPStatus.CONFLICT:  # these records, under an older scheme or other coverage
                return False
            if error.status not in _BUSY or attempt == BUSY_ATTEMPTS:
                may_pass = error.retryable and error.status != HTTPStatus.FORBIDDEN
                advice = "; push again to go on, nothing will count twice" if may_pass else ""
                raise FlowmonError(f"stopped at {format_time(start)}: {error}{advice}") from error
            time.sleep(min(attempt if error.retry_after is None else error.retry_after, MAX_BUSY_WAIT))
        return self.put(start, part_id, body, attempt + 1)

    def refuse_overlap(self, start: int, length: int, starts: set[int]) -> None:
        """A stored period of another length than ours would have its traffic counted twice."""
        overlapping = range(start - start % self._period, start + length, self._period)
        if length != self._period and not starts.isdisjoint(overlapping):
            theirs, ours = format_duration(length), format_duration(self._period)
            raise FlowmonError(
                f"{self.router} has a period of {theirs} at {format_time(start)}, "
                f"and one of {ours} would overlap it; give --period {theirs}"
            )

    def _list(self, first: int, last: int, **step: int) -> list[tuple[int, int, StoredPeriod]]:
        found = []
        page: int | str | None = first - first % HOUR
        while page is not None:
            try:
                answer = self._client.get(self._path, {"from": page, "to": last - last % HOUR + HOUR, **step})
            except CollectorError as error:
                if error.status == HTTPStatus.FORBIDDEN:
                    self._warn(f"not checked for periods of another length, or with traffic already: {error}")
                elif error.status != HTTPStatus.NOT_FOUND:
                    raise
                break
            for period in answer["periods"]:
                start, stored = parse_time(period["start"]), (period["bytes"], period["parts"])
                length = parse_time(period["end"]) - start
                found.append((start, length, StoredPeriod(*stored, period["coverage"]["seconds"])))
            page = answer.get("next")
        return found
