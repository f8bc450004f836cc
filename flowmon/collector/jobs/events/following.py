"""A watch's turn: judges the periods that have arrived, or their absence, and decides what is news."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from flowmon import events
from flowmon.api.events import Event
from flowmon.collector.jobs.events.subjects import Subject
from flowmon.collector.store.schema import AnyRow
from flowmon.collector.store.tasks import STALE_GRACE_SECONDS, STALE_PERIODS, is_stale
from flowmon.collector.store.watches import Watch
from flowmon.times import DAY, HOUR, WEEK

PERIODS_IN_TURN = 100
STRAGGLER_SECONDS = 4  # how long a part that is likely to come is waited for
GAP_SECONDS = 30  # an agent retries every 15 s, and its routers take turns as its spool drains
LONGEST_WAIT = 300  # for a spool that keeps draining; the rest of it is left to a replay


@dataclass(slots=True)
class Turn:
    """What a turn found. It is stored in one transaction, or not at all."""

    watch: Watch
    names: list[str]
    changed: dict[str, Event] = field(default_factory=dict)
    news: set[str] = field(default_factory=set)  # the ids of those that receivers should hear of
    judged: int = 0


def follow(subject: Subject, watch: Watch, now: float, deadline: float, may_be_silent: bool) -> Turn:
    """Moves the watch on. `deadline` is by the monotonic clock."""
    turn = Turn(watch, subject.names())
    ahead = subject.ahead(PERIODS_IN_TURN)
    watch.not_before = now + 1 if subject.held_up else now
    if not ahead:
        if may_be_silent and not subject.held_up and watch.overdue_at and watch.overdue_at <= now:
            _miss(turn, subject, int(now))
        return turn
    for period in _ready(subject, watch, ahead, now, may_be_silent):
        if period.start >= watch.until:  # else it overlaps one of another length
            was_live, watch.live = watch.live, _is_live(watch, period, now)
            _note(turn, subject, judge(subject, watch, period), was_live)
            turn.judged += 1
        if time.monotonic() > deadline:
            break
    if turn.judged:
        watch.state = subject.detector.to_bytes()
        # An event that receivers have heard of must end, even if history was the last to arrive.
        is_awaited = watch.live or (watch.overdue_at and subject.detector.open_events)
        # From now at the earliest: a router whose periods keep coming late is not silent.
        overdue_at = max(watch.until, int(now)) + STALE_PERIODS * watch.seconds + STALE_GRACE_SECONDS
        watch.overdue_at = overdue_at if is_awaited else None
    return turn


def _miss(turn: Turn, subject: Subject, now: int) -> None:
    """Tells the detector that nothing has come. After a week the router counts as retired."""
    watch = turn.watch
    _note(turn, subject, subject.detector.absent_until(now - STALE_GRACE_SECONDS), watch.live)
    watch.state = subject.detector.to_bytes()
    # It looks less often as the silence grows.
    watch.overdue_at = now + min(max((now - watch.until) // 4, watch.seconds), HOUR)
    if now - watch.until > WEEK:
        watch.overdue_at, watch.live = None, False
        turn.changed |= {
            event.id: subject.describe(replace(event, end=now, settled=True))
            for event in subject.detector.open_events
        }


def judge(subject: Subject, watch: Watch, period: AnyRow) -> list[events.Event]:
    changed = subject.judge(period)
    watch.since = period.start if watch.since is None else watch.since
    watch.until, watch.seconds = period.start + period.seconds, period.seconds
    return changed


def _note(turn: Turn, subject: Subject, changed: list[events.Event], was_live: bool) -> None:
    """An event is news once it is open in a live period, even if it began in history.

    So is a silence between two live periods, which may be over by the time that it is found.
    """
    news = [*subject.detector.open_events, *(changed if was_live else [])] if turn.watch.live else []
    turn.changed |= {event.id: subject.describe(event) for event in (*changed, *news)}
    turn.news |= {event.id for event in news}


def _is_live(watch: Watch, period: AnyRow, now: float) -> bool:
    """Whether a period is of the present, or was held up on its way from a router that was live."""
    if period.pushed:
        return False
    return not is_stale(period.start, period.seconds, now) or (watch.live and now - period.start < DAY)


def _ready(
    subject: Subject, watch: Watch, ahead: Sequence[AnyRow], now: float, may_be_silent: bool
) -> Sequence[AnyRow]:
    """Those of the periods ahead that need not wait. If one must, the watch comes back to it.

    An agent sends its spool newest first, so a gap may be about to fill. It is taken for real once the
    period after it has stayed the same for a while. A live router's gap is news, and so waits longer.
    """
    waited_for, since = watch.awaited, watch.waiting_since or int(now)
    watch.awaited = watch.waiting_since = None
    is_overdue = not watch.live or (may_be_silent and (watch.overdue_at or 0) <= now)
    gaps_are_real = (waited_for == ahead[0].start and is_overdue) or now - since > LONGEST_WAIT
    expected = watch.until
    for count, period in enumerate(ahead):
        after_gap = period.start > expected and not period.pushed and not gaps_are_real
        unfinished = period is ahead[-1] and subject.may_grow(period) and period.start != waited_for
        expected = period.start + period.seconds
        if after_gap and count:
            return ahead[:count]  # the next turn begins its wait
        if after_gap and watch.live and period.start != waited_for:
            watch.overdue_at = int(now) + GAP_SECONDS
        if after_gap or unfinished:
            watch.awaited, watch.waiting_since = period.start, int(now) if count else since
            watch.not_before = (now if after_gap else max(now, expected)) + STRAGGLER_SECONDS
            return ahead[:count]
    return ahead
