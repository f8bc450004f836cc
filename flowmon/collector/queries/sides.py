"""Turns a selector into the sketches of one side, and says what is missing from it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from flowmon.api import models
from flowmon.collector.queries.listings import UNEXPLAINED
from flowmon.collector.queries.selectors import Selector, parse_selector
from flowmon.collector.refusals import Cause, Refusal, listing
from flowmon.collector.settings import CollectorSettings
from flowmon.collector.store import Connection, windows
from flowmon.collector.store.routers import Router, find_routers, first_starts, unknown_router
from flowmon.collector.store.sketches import SketchRef, scheme_for
from flowmon.collector.store.tasks import is_stale
from flowmon.collector.store.windows import KeptPeriods, Span
from flowmon.config.durations import format_duration
from flowmon.times import DAY, HOUR, format_time
from flowmon.units import format_bytes

MAX_WARNINGS = 10  # for one side
_LOW = "so it counts too low"
_SUMS = {HOUR: "hourly", DAY: "daily"}


@dataclass(frozen=True, slots=True)
class Side:
    info: models.Side
    refs: list[SketchRef]
    warnings: list[str]
    routers: dict[int, str]  # by id
    bytes: int
    window: Span  # empty for one period

    @property
    def seconds(self) -> int:
        return self.info.end - self.info.start

    def with_fault(self, warning: str) -> "Side":
        info = self.info.model_copy(update={"complete": False})
        return replace(self, info=info, warnings=[*self.warnings, warning])


def routers_of(connection: Connection, settings: CollectorSettings, names: Sequence[str]) -> list[Router]:
    """A group's member that has sent nothing is left out. A router asked for by name must be there."""
    known = find_routers(connection, members := settings.members(names))
    for name in names:
        if not any(member in known for member in settings.members([name])):
            raise unknown_router(connection, settings.members([name])[0], settings.groups)
    return [known[member] for member in members if member in known]


def resolve_all(
    connection: Connection, settings: CollectorSettings, texts: Sequence[str], now: float
) -> tuple[list[Side], list[str]]:
    """The sides of one question, for which `latest` means one time; and warnings about that time."""
    selectors = [parse_selector(text) for text in texts]
    needs_latest = any(selector.when.uses_latest for selector in selectors)
    latest, warnings = _latest_of(connection, settings, selectors) if needs_latest else (0, [])
    return [resolve(connection, settings, selector, now, latest) for selector in selectors], warnings


def _latest_of(
    connection: Connection, settings: CollectorSettings, selectors: Sequence[Selector]
) -> tuple[int, list[str]]:
    """The newest period that all routers have; failing that, all those on the sides that say `latest`."""
    for chosen in (selectors, [selector for selector in selectors if selector.when.uses_latest]):
        routers = routers_of(connection, settings, [name for selector in chosen for name in selector.names])
        if (start := windows.newest_shared(connection, routers)) is not None:
            return start, silence_warnings(routers, start)
    newest = [f"{router.name}@{format_time(router.latest)}" for router in routers]
    raise Refusal(
        Cause.MISSING_PERIOD,
        f"`latest` finds no period that all the routers have. Their newest were: {listing(newest)}",
    )


def silence_warnings(routers: list[Router], latest: int) -> list[str]:
    """Names the routers that hold `latest` back."""
    newest = max(router.latest for router in routers)
    behind = dict.fromkeys(
        router.name for router in routers if is_stale(router.latest, router.seconds, newest)
    )
    return (
        [f"`latest` is {format_time(latest)}, because these fell silent: {listing([*behind])}"]
        if behind
        else []
    )


def resolve(
    connection: Connection, settings: CollectorSettings, selector: Selector, now: float, latest: int
) -> Side:
    routers = routers_of(connection, settings, selector.names)
    ids = [router.id for router in routers]
    start = selector.when.start.resolve(now, latest)
    if selector.when.end is None:
        asked = used = Span(start, start)
        kept, refs = windows.kept_at(connection, ids, start)
    else:
        asked = _checked(Span(start, selector.when.end.resolve(now, latest)), settings)
        if not (used := _rounded_to_sums(connection, ids, asked)):
            raise _missing(connection, selector, routers, asked)
        refs = sketches_in(connection, settings, ids, used)
        kept = windows.kept_in(connection, ids, used)
    if not refs or not kept:
        raise _missing(connection, selector, routers, asked)

    span = Span(min(one.span.start for one in kept.values()), max(one.span.end for one in kept.values()))
    by_name = {router.name: kept.get(router.id) for router in routers}
    members = settings.members(selector.names)
    overlapping = _overlapping(connection, routers, kept, span)
    faults = [
        fault for name in members for fault in _faults(name, by_name.get(name), span, name in overlapping)
    ]
    when = used or format_time(max(one.span.start for one in kept.values()))
    info = models.Side(
        selector=f"{','.join(selector.names)}@{when}",
        routers=members,
        start=span.start,
        end=span.end,
        periods=sum(one.periods for one in kept.values()),
        seconds=min(max(one.seconds for one in kept.values()), span.end - span.start),
        complete=not faults,
    )
    rounding = (
        []
        if used == asked
        else [f"only hourly or daily sums are left at the ends of {asked}, so {used} is used"]
    )
    warnings = rounding + _name_clashes(connection, settings, selector) + _shortened(faults)
    total = sum(one.bytes for one in kept.values())
    return Side(info, refs, warnings, {router.id: router.name for router in routers}, total, used)


def of_one_scheme(connection: Connection, settings: CollectorSettings, found: list[Side]) -> list[Side]:
    """The sides as they are or, if their sums are of schemes that do not compare, from their parts.

    A sum of tables may be coded, and so bound to its scheme, while the tables themselves are not.
    """
    with suppress(Refusal):
        if found:
            scheme_for(connection, [ref for side in found for ref in side.refs])
        return found
    with suppress(Refusal):
        from_parts = [_without_sums(connection, settings, side) for side in found]
        check_size([ref for side in from_parts for ref in side.refs], settings)
        return from_parts
    return found


def _without_sums(connection: Connection, settings: CollectorSettings, side: Side) -> Side:
    """The same side from its parts, if they are all still kept."""
    limit = settings.limits.query_sketches + 1
    refs = windows.window_parts(connection, list(side.routers), side.window, limit) if side.window else None
    return replace(side, refs=refs) if refs else side


def sketches_in(
    connection: Connection, settings: CollectorSettings, ids: Sequence[int], window: Span
) -> list[SketchRef]:
    """All of a window's sketches, or a refusal if they are too many: never only some."""
    refs = windows.window_sketches(connection, ids, window, settings.limits.query_sketches + 1)
    check_count(len(refs), settings)
    return refs


def check_count(sketches: int, settings: CollectorSettings) -> None:
    if sketches > (most := settings.limits.query_sketches):
        raise _too_large(f"{most:,} sketches (limits.query_sketches)")


def check_size(refs: Sequence[SketchRef], settings: CollectorSettings) -> None:
    """For a query that reads the pairs, which are far larger than a view."""
    check_count(len(refs), settings)
    if sum(ref.size for ref in refs) > (most := settings.limits.query_size):
        raise _too_large(f"{format_bytes(most)} of sketches (limits.query_size)")


def _too_large(excess: str) -> Refusal:
    return Refusal(
        Cause.QUERY_TOO_LARGE,
        f"the query would read more than {excess}. Ask for fewer routers, or for whole hours or days",
    )


def _checked(window: Span, settings: CollectorSettings) -> Span:
    if not window:
        raise Refusal(Cause.BAD_SELECTOR, f"the window {window} is empty: FROM must be before TO")
    if window.end - window.start > settings.limits.window:
        most = format_duration(settings.limits.window)
        raise Refusal(Cause.QUERY_TOO_LARGE, f"the window {window} is longer than {most} (limits.window)")
    return window


def _rounded_to_sums(connection: Connection, ids: Sequence[int], window: Span) -> Span:
    """Where only a sum is left, it stands in for the period that contains FROM or TO. May be empty."""
    start, end = window
    if start % DAY:
        start -= start % windows.resolution_at(connection, ids, start)
    if end % DAY:
        end -= end % windows.resolution_at(connection, ids, end - 1)
    if start < end or next(windows.expired_starts(connection, ids, window), None) is not None:
        return Span(start, end)
    return window  # within one sum, but all of it came late and is still kept


def _overlapping(
    connection: Connection, routers: list[Router], kept: dict[int, KeptPeriods], span: Span
) -> set[str]:
    """An overlap leaves its periods incomplete. This names the cause, for the routers whose warnings show."""
    suspects = {one.id: one.name for one in routers if one.id in kept and kept[one.id].incomplete}
    shown = list(suspects)[:MAX_WARNINGS]
    return {suspects[router] for router in windows.overlapping(connection, shown, span)} if shown else set()


def _faults(name: str, kept: KeptPeriods | None, span: Span, overlaps: bool) -> Iterator[str]:
    if kept is None:
        yield f"{name} is missing: it has no period in {span}, {_LOW}"
        return
    wanted = kept.span.end - kept.span.start
    if overlaps or kept.seconds > wanted:
        yield f"{name} has periods of different lengths that overlap in {span}, so traffic may count twice"
    if kept.seconds < wanted:
        lacking = format_duration(wanted - kept.seconds)
        yield f"{name} has a gap: {lacking} of {format_duration(wanted)} is missing from {kept.span}, {_LOW}"
    elif kept.span != span:
        yield f"{name} has shorter periods than the other routers, and covers only {kept.span}"
    if kept.incomplete:
        why = "; ".join(kept.faults) or UNEXPLAINED
        count = "its period" if kept.periods == 1 else f"{kept.incomplete:,} of {kept.periods:,} periods"
        yield f"{name} is incomplete in {count} ({why}), so a change may not be in the traffic itself"


def _name_clashes(connection: Connection, settings: CollectorSettings, selector: Selector) -> list[str]:
    groups = settings.groups.keys() & selector.names
    clashing = sorted(find_routers(connection, groups)) if groups else []
    return [f"{name} is both a group and a router; the group is used" for name in clashing]


def _shortened(faults: list[str]) -> list[str]:
    rest = len(faults) - MAX_WARNINGS
    return faults if rest <= 1 else [*faults[:MAX_WARNINGS], f"and {rest:,} more warnings like these"]


def _missing(connection: Connection, selector: Selector, routers: list[Router], asked: Span) -> Refusal:
    """Says what there is instead."""
    names, router = ",".join(selector.names), routers[0]
    where = f"that ends within {asked}" if asked else f"at {format_time(asked.start)}"
    unit = windows.resolution_at(connection, [router.id for router in routers], asked.start)
    if unit in _SUMS:
        start = asked.start - asked.start % unit
        there = f"Only its {_SUMS[unit]} sum is still kept: ask for {names}@{Span(start, start + unit)}"
    else:
        first = first_starts(connection, router.id)[router.id]
        there = f"{router.name} has traffic in {Span(first, router.last_end)}"
        if nearest := windows.nearest_starts(connection, router, asked.start):
            there += f"; the nearest periods start at {' and '.join(map(format_time, nearest))}"
    return Refusal(Cause.MISSING_PERIOD, f"{listing(list(selector.names))} has no period {where}. {there}")
