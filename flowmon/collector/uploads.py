"""From the bytes of an upload to a committed part."""

import logging
from dataclasses import replace
from functools import cache

from flowmon.api import models
from flowmon.collector.jobs import drift
from flowmon.collector.jobs.events.replaying import note_late_part
from flowmon.collector.refusals import Cause, Refusal
from flowmon.collector.state import State
from flowmon.collector.store import receipts, tasks
from flowmon.collector.store.parts import NewPart, add_part, counted_parts
from flowmon.collector.store.schemes import StoredScheme, all_schemes
from flowmon.config.durations import format_duration
from flowmon.coverage import Coverage
from flowmon.errors import FlowmonError
from flowmon.sketch import Period, Sketch, fileformat
from flowmon.times import HOUR, format_time

log = logging.getLogger(__name__)

# A day has under 2**27 uploads at the default limits, so its sum still fits a sketch file.
_MAX_TOTAL = 2**72
_MAX_SUMMED = 2**12


def accept(
    state: State, router: str, start: int, name: str, body: bytes, now: float
) -> tuple[models.Receipt, bool]:
    """Returns, after the commit, the receipt and whether the part is new."""
    part = _check(state, router, start, name, body, now)
    try:
        is_new = _store(state, part, now)
    except Refusal as refusal:
        if refusal.cause is not Cause.CONFLICT:
            raise
        # Before an upgrade the same part went as a file of version 1, and its answer may have been lost.
        as_before = Sketch.from_bytes(body).to_bytes(version=1)
        is_new = _store(state, replace(part, digest=receipts.digest(as_before)), now)
    if router in state.settings.groups:
        _warn_once_of_clash(router)
    receipt = models.Receipt(router=router, start=start, end=start + part.seconds, id=name, bytes=part.total)
    return receipt, is_new


def _store(state: State, part: NewPart, now: float) -> bool:
    with state.database.writing() as connection:
        if added := add_part(connection, part, state.settings.limits, now):
            touched = (drift.points_touched(state, connection, added.router, *one) for one in added.changed)
            tasks.queue(connection, set().union(*touched), now)
            note_late_part(state, connection, added.router, part.start, part.seconds, now)
    return added is not None


def counted(state: State, router: str, start: int, ids: list[str]) -> models.PartIds:
    with state.database.reading() as connection:
        return models.PartIds(ids=counted_parts(connection, router, start, ids))


@cache
def _warn_once_of_clash(router: str) -> None:
    log.warning(
        "the router %s has a group's name, so its selectors and links lead to the group; rename one", router
    )


def _check(state: State, router: str, start: int, name: str, body: bytes, now: float) -> NewPart:
    try:
        uploaded = Sketch.from_bytes(body)
    except FlowmonError as error:
        raise Refusal(Cause.BAD_SKETCH, str(error)) from None
    if uploaded.total > _MAX_TOTAL or uploaded.parts > _MAX_SUMMED:
        raise Refusal(
            Cause.BAD_SKETCH,
            f"an upload may count at most 2^72 bytes, and be a sum of at most {_MAX_SUMMED:,} sketches",
        )
    seconds = _checked_length(uploaded.period, start, now, state.settings.limits.clock_skew)
    owner = _scheme_of(state, uploaded)
    try:
        sketch = uploaded.under(owner.scheme)
    except FlowmonError as error:
        raise Refusal(Cause.BAD_SKETCH, str(error)) from None
    unchanged = (sketch.fingerprint, sketch.coded) == (uploaded.fingerprint, uploaded.coded)
    pairs, views = fileformat.split(body if unchanged else sketch.to_bytes())
    return NewPart(
        router=router,
        start=start,
        seconds=seconds,
        name=name,
        digest=receipts.digest(body),
        total=sketch.total,
        coverage=uploaded.coverage or Coverage(seconds=seconds),
        scheme_id=owner.id,
        coded=sketch.coded,
        body=pairs,
        views=views,
    )


def _checked_length(period: Period | None, start: int, now: float, skew: float) -> int:
    if period is None:
        raise Refusal(Cause.BAD_PERIOD, "the sketch carries no period; `flowmon push` uploads flow files")
    if period.start != start:
        raise Refusal(
            Cause.BAD_PERIOD, f"the sketch's period starts at {period.start}, but the URL says {start}"
        )
    if period.seconds < 1 or HOUR % period.seconds or start % period.seconds:
        raise Refusal(
            Cause.BAD_PERIOD,
            f"a period of {period.seconds} s cannot start at {format_time(start)}: "
            "its length must divide an hour, and its start be a multiple of its length",
        )
    if start > now + skew:
        raise Refusal(
            Cause.FUTURE_PERIOD,
            f"the period starts at {format_time(start)}, more than {format_duration(skew)} "
            f"(limits.clock_skew) after the collector's {format_time(now)}; check both clocks",
        )
    return period.seconds


def _scheme_of(state: State, sketch: Sketch) -> StoredScheme:
    """A table of no scheme goes under the current one."""
    with state.database.reading() as connection:
        newest_first = list(reversed(all_schemes(connection).values()))
    for known in newest_first:
        if sketch.fingerprint in (None, known.scheme.fingerprint):
            return known
    raise Refusal(
        Cause.UNKNOWN_SCHEME,
        f"the sketch is of scheme {sketch.fingerprint}, which this collector never had; "
        f"its scheme is {newest_first[0].scheme.fingerprint}",
    )
