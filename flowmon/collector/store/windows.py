"""Finds the fewest sketches that hold some routers' traffic in a span of time, each part exactly once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, groupby
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, Table, case, func, literal, select, union_all

from flowmon.collector.store import receipts
from flowmon.collector.store.routers import Router
from flowmon.collector.store.schema import AnyRow, hours, parts, periods, rollups
from flowmon.collector.store.sketches import SketchRef, find_sketches
from flowmon.coverage import Coverage
from flowmon.times import DAY, HOUR, format_time

_LENGTHS = [seconds for seconds in range(1, HOUR + 1) if HOUR % seconds == 0]


class Span(NamedTuple):
    start: int
    end: int

    def __bool__(self) -> bool:
        return self.start < self.end

    def __str__(self) -> str:
        return f"{format_time(self.start)}..{format_time(self.end)}"

    def inner(self, unit: int) -> "Span":
        """The whole hours or days within. If there are none, an empty span at the end."""
        whole = Span(self.start + -self.start % unit, self.end - self.end % unit)
        return whole or Span(self.end, self.end)

    def meets(self, other: "Span") -> bool:
        return self.start < other.end and other.start < self.end

    def around(self, inner: "Span") -> list["Span"]:
        return [edge for edge in (Span(self.start, inner.start), Span(inner.end, self.end)) if edge]


@dataclass(frozen=True, slots=True)
class KeptPeriods:
    """The periods that the store has of one router in one span, counted."""

    span: Span  # as asked, moved to the edges of the router's periods
    seconds: int  # the length of the periods there are
    bytes: int
    periods: int
    incomplete: int
    faults: list[str]  # why those are incomplete


def periods_at(connection: Connection, ids: Sequence[int], moment: int) -> dict[int, AnyRow]:
    """Each router's period that contains the moment. Of two, the later one, or the shorter."""
    starts = {moment - moment % length for length in _LENGTHS}
    query = (
        select(periods)
        .where(periods.c.router_id.in_(ids), periods.c.start.in_(starts))
        .where(periods.c.start + periods.c.seconds > moment)
        .order_by(periods.c.start, periods.c.seconds.desc())
    )
    return {row.router_id: row for row in connection.execute(query)}


def kept_at(
    connection: Connection, ids: Sequence[int], moment: int
) -> tuple[dict[int, KeptPeriods], list[SketchRef]]:
    """By router id, its period that contains the moment; and the parts of all those periods."""
    rows = periods_at(connection, ids, moment)
    kept = {
        router: KeptPeriods(
            Span(row.start, row.start + row.seconds),
            row.seconds,
            row.bytes,
            1,
            not row.complete,
            _faults([row]),
        )
        for router, row in rows.items()
    }
    refs = []
    for start, end in sorted({one.span for one in kept.values()}):
        alike = [router for router, one in kept.items() if one.span == (start, end)]
        refs += find_sketches(
            connection,
            parts,
            parts.c.router_id.in_(alike),
            parts.c.start == start,
            parts.c.seconds == end - start,
        )
    return kept, refs


def kept_in(connection: Connection, ids: Sequence[int], window: Span) -> dict[int, KeptPeriods]:
    """By router id, its periods in a window. A period belongs to the window in which it ends."""
    whole_hours = window.inner(HOUR)
    whole_days = whole_hours.inner(DAY)
    in_days = (hours.c.start >= whole_days.start) & (hours.c.start < whole_days.end)
    # Coverage is slow to read, and is needed only to say why a period is incomplete.
    sources = [
        select(
            hours.c.router_id,
            hours.c.start,
            hours.c.seconds,
            hours.c.bytes,
            case((hours.c.incomplete > 0, hours.c.coverage)).label("coverage"),
            hours.c.periods,
            hours.c.incomplete,
        )
        .where(
            hours.c.router_id.in_(ids), hours.c.start >= whole_hours.start, hours.c.start < whole_hours.end
        )
        .where(in_days | ~hours.c.sum_expired, hours.c.periods > 0)
    ]
    for edge in window.around(whole_hours):
        coverage = case((~periods.c.complete, periods.c.coverage)).label("coverage")
        columns = *periods.c["router_id", "start", "seconds", "bytes"], coverage
        counts = literal(1).label("periods"), case((periods.c.complete, 0), else_=1).label("incomplete")
        sources.append(
            select(*columns, *counts).where(periods.c.router_id.in_(ids), *_ends_in(periods, edge))
        )
    rows = connection.execute(
        union_all(*sources).order_by("router_id", "start"), execution_options={"yield_per": 2_000}
    )
    return {
        router: _count_periods(list(some), window)
        for router, some in groupby(rows, lambda row: row.router_id)
    }


def _count_periods(rows: list[AnyRow], window: Span) -> KeptPeriods:
    first_length, last_length = (row.seconds // row.periods for row in (rows[0], rows[-1]))
    start = min(window.start - window.start % HOUR % first_length, rows[0].start)
    column = dict(zip(rows[0]._fields, zip(*rows, strict=True), strict=True))
    return KeptPeriods(
        span=Span(start, window.end - window.end % HOUR % last_length),
        seconds=sum(column["seconds"]),
        bytes=sum(column["bytes"]),
        periods=sum(column["periods"]),
        incomplete=sum(column["incomplete"]),
        faults=_faults(list(compress(rows, column["incomplete"]))),
    )


def _faults(rows: list[AnyRow]) -> list[str]:
    return sum((row.coverage for row in rows), Coverage()).faults(sum(row.seconds for row in rows))


def overlapping(connection: Connection, ids: Sequence[int], span: Span) -> set[int]:
    """The routers that have kept a period in the span which overlaps another, in the span or not."""
    query = (
        select(periods.c.router_id, periods.c.start, periods.c.seconds)
        .where(periods.c.router_id.in_(ids), ~periods.c.complete)  # as every such period is
        .where(*starts_in(periods, Span(span.start - span.start % HOUR, span.end + -span.end % HOUR)))
        .order_by(*periods.primary_key)
    )
    found = set()
    reach: dict[int, Span] = {}  # each router's period that ends last so far
    for router, start, seconds in connection.execute(query):
        own, before = Span(start, start + seconds), reach.get(router, Span(0, 0))
        if own.meets(before) and (own.meets(span) or before.meets(span)):
            found.add(router)
        reach[router] = max(before, own, key=lambda one: one.end)
    return found


def window_sketches(connection: Connection, ids: Sequence[int], window: Span, limit: int) -> list[SketchRef]:
    """Daily sums, hourly sums around them, parts around those; and the parts that no sum holds yet."""
    whole_hours = window.inner(HOUR)
    whole_days = whole_hours.inner(DAY)
    sums = [(DAY, whole_days), *((HOUR, edge) for edge in whole_hours.around(whole_days))]
    wanted = [(rollups, [rollups.c.seconds == unit, *starts_in(rollups, span)]) for unit, span in sums]
    wanted.append((parts, [~parts.c.rolled, *starts_in(parts, whole_hours)]))
    wanted += [(parts, _ends_in(parts, edge)) for edge in window.around(whole_hours)]
    return [
        ref
        for table, where in wanted
        for ref in find_sketches(connection, table, table.c.router_id.in_(ids), *where, limit=limit)
    ]


def window_parts(
    connection: Connection, ids: Sequence[int], window: Span, limit: int
) -> list[SketchRef] | None:
    """The same traffic with no sum in it. None if any of it has expired."""
    if next(expired_starts(connection, ids, window), None) is not None:
        return None
    return find_sketches(connection, parts, parts.c.router_id.in_(ids), *_ends_in(parts, window), limit=limit)


def starts_in(table: Table, span: Span) -> list[ColumnElement[bool]]:
    return [table.c.start >= span.start, table.c.start < span.end]


def _ends_in(table: Table, span: Span) -> list[ColumnElement[bool]]:
    end = table.c.start + table.c.seconds
    # No period crosses an hour. The bounds on the start let the index do the work.
    return [
        *starts_in(table, Span(span.start - span.start % HOUR, span.end)),
        end > span.start,
        end <= span.end,
    ]


def expired_starts(connection: Connection, ids: Sequence[int], span: Span) -> Iterator[int]:
    """The starts of these routers' expired periods in the span. Late parts may be stored for them."""
    query = select(hours.c.start, hours.c.receipts).where(
        hours.c.router_id.in_(ids),
        *starts_in(hours, Span(span.start - span.start % HOUR, span.end)),
        hours.c.receipts.is_not(None),
    )
    with connection.execute(query, execution_options={"yield_per": 100}) as rows:
        for hour in rows:
            starts = (hour.start + offset for offset in receipts.offsets(hour.receipts))
            yield from (start for start in starts if span.start <= start < span.end)


def resolution_at(connection: Connection, ids: Sequence[int], moment: int) -> int:
    """HOUR or DAY if some router has only such a sum left of this moment, else 1.

    A late part changes nothing: it does not bring back the others of its period, or the periods around it.
    """
    day = moment - moment % DAY
    query = select(hours.c.router_id, hours.c.start, hours.c.sum_expired).where(
        hours.c.router_id.in_(ids),
        *starts_in(hours, Span(day, day + DAY)),
        hours.c.receipts.is_not(None),
    )
    expired_hours = connection.execute(query).all()
    if any(row.sum_expired for row in expired_hours):
        return DAY
    return HOUR if any(row.start == moment - moment % HOUR for row in expired_hours) else 1


def newest_shared(connection: Connection, routers: Sequence[Router]) -> int | None:
    """The start of the newest period that all these routers have."""
    ids = [router.id for router in routers]
    moment = min(router.last_end for router in routers) - 1
    if len(found := periods_at(connection, ids, moment)) == len(ids):
        return int(max(row.start for row in found.values()))
    query = (
        select(periods.c.start)
        .where(periods.c.router_id.in_(ids), periods.c.start <= moment)
        .group_by(periods.c.start)
        .having(func.count(periods.c.router_id.distinct()) == len(ids))
        .order_by(periods.c.start.desc())
        .limit(1)
    )
    # A shared period is usually close by, and looking at all of them is slow.
    for earliest in (moment - HOUR, 0):
        if (start := connection.scalar(query.where(periods.c.start >= earliest))) is not None:
            return int(start)
    return None


def nearest_starts(connection: Connection, router: Router, moment: int) -> list[int]:
    """The router's periods just before and just after a moment."""
    own = periods.c.router_id == router.id
    before = connection.scalar(select(func.max(periods.c.start)).where(own, periods.c.start <= moment))
    after = connection.scalar(select(func.min(periods.c.start)).where(own, periods.c.start > moment))
    return [start for start in (before, after) if start is not None]
