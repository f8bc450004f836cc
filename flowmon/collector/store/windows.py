"""Finds the fewest sketches that hold some routers' traffic in a span of time, each part exactly once.

The statements of every comparison are built once, since building one takes longer than running it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, groupby
from operator import itemgetter
from typing import Any, NamedTuple

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    Executable,
    Select,
    Table,
    bindparam,
    case,
    func,
    literal,
    select,
    union_all,
)

from flowmon.collector.store import receipts
from flowmon.collector.store.routers import Router
from flowmon.collector.store.schema import AnyRow, hours, parts, periods, rollups
from flowmon.collector.store.sketches import SketchRef, find_sketches, select_sketches, sorted_refs
from flowmon.coverage import Coverage
from flowmon.times import DAY, HOUR, format_time

_LENGTHS = [seconds for seconds in range(1, HOUR + 1) if HOUR % seconds == 0]
_ROWS_AT_ONCE = 2_000
_PERIODS_AT_THE_EDGES = 120  # of a window, if they are minutes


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

    def around(self, inner: "Span") -> tuple["Span", "Span"]:
        """What lies before and after. Either may be empty."""
        return Span(self.start, inner.start), Span(inner.end, self.end)


def starts_in(table: Table, span: Span) -> list[ColumnElement[bool]]:
    return [table.c.start >= span.start, table.c.start < span.end]


def _given(ids: Sequence[int], **spans: Span) -> dict[str, Any]:
    """The parameters of `_starting_in` and `_ending_in`, for spans of these names."""
    given: dict[str, Any] = {"ids": list(ids)}
    for name, (start, end) in spans.items():
        hour = start - start % HOUR if start < end else end
        given |= {f"{name}_start": start, f"{name}_end": end, f"{name}_hour": hour}
    return given


def _of_routers(table: Table) -> ColumnElement[bool]:
    return table.c.router_id.in_(bindparam("ids", expanding=True))


def _starting_in(table: Table, span: str) -> ColumnElement[bool]:
    start = table.c.start
    return _of_routers(table) & (start >= bindparam(f"{span}_start")) & (start < bindparam(f"{span}_end"))


def _ending_in(table: Table, span: str) -> ColumnElement[bool]:
    start, end, last = (
        table.c.start,
        table.c.start + table.c.seconds,
        bindparam(f"{span}_end", type_=BigInteger),
    )
    # No period crosses an hour. The bounds on the start let the index do the work.
    nearby = (start >= bindparam(f"{span}_hour")) & (start < last)
    return _of_routers(table) & nearby & (end > bindparam(f"{span}_start")) & (end <= last)


def _cut_up(ids: Sequence[int], window: Span) -> dict[str, Any]:
    """As `_given`: the window's whole hours and days, the hours around the days, and what is left."""
    whole_hours = window.inner(HOUR)
    whole_days = whole_hours.inner(DAY)
    first_hours, last_hours = whole_hours.around(whole_days)
    head, tail = window.around(whole_hours)
    return _given(
        ids,
        hours=whole_hours,
        days=whole_days,
        first_hours=first_hours,
        last_hours=last_hours,
        head=head,
        tail=tail,
    )


@dataclass(frozen=True, slots=True)
class KeptPeriods:
    """The periods that the store has of one router in one span, counted."""

    span: Span  # as asked, moved to the edges of the router's periods
    seconds: int  # the length of the periods there are
    bytes: int
    periods: int
    incomplete: int
    faults: list[str]  # why those are incomplete


_PERIODS_AT = (
    select(periods)
    .where(_of_routers(periods), periods.c.start.in_(bindparam("starts", expanding=True)))
    .where(periods.c.start + periods.c.seconds > bindparam("moment"))
    .order_by(periods.c.start, periods.c.seconds.desc())
)


def periods_at(connection: Connection, ids: Sequence[int], moment: int) -> dict[int, AnyRow]:
    """Each router's period that contains the moment. Of two, the later one, or the shorter."""
    starts = sorted({moment - moment % length for length in _LENGTHS})
    rows = connection.execute(_PERIODS_AT, {"ids": list(ids), "starts": starts, "moment": moment})
    return {row.router_id: row for row in rows}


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


def _periods_ending_in(span: str) -> Select[Any]:
    coverage = case((~periods.c.complete, periods.c.coverage)).label("coverage")
    counts = literal(1).label("periods"), case((periods.c.complete, 0), else_=1).label("incomplete")
    columns = *periods.c["router_id", "start", "seconds", "bytes"], coverage, *counts
    return select(*columns).where(_ending_in(periods, span))


# Coverage is slow to read, and is needed only to say why a period is incomplete.
_KEPT_IN: Executable = union_all(
    select(
        *hours.c["router_id", "start", "seconds", "bytes"],
        case((hours.c.incomplete > 0, hours.c.coverage)).label("coverage"),
        *hours.c["periods", "incomplete"],
    )
    .where(_starting_in(hours, "hours"), hours.c.periods > 0)
    .where(_starting_in(hours, "days") | ~hours.c.sum_expired),
    *map(_periods_ending_in, ("head", "tail")),
).order_by("router_id", "start")


def kept_in(connection: Connection, ids: Sequence[int], window: Span) -> dict[int, KeptPeriods]:
    """By router id, its periods in a window. A period belongs to the window in which it ends."""
    most_rows = len(ids) * ((window.end - window.start) // HOUR + _PERIODS_AT_THE_EDGES)
    # Fetching in pieces bounds the memory, but takes several more trips to the server.
    in_pieces = {"yield_per": _ROWS_AT_ONCE} if most_rows > _ROWS_AT_ONCE else {}
    result = connection.execute(_KEPT_IN, _cut_up(ids, window), execution_options=in_pieces)
    rows = result if in_pieces else result.all()
    return {router: _count_periods(list(some), window) for router, some in groupby(rows, itemgetter(0))}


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


def _owned(table: Table, *where: ColumnElement[bool]) -> Select[Any]:
    return select(*table.c["sketch_id", "router_id"]).where(*where)


_OWNERS = union_all(
    _owned(rollups, rollups.c.seconds == DAY, _starting_in(rollups, "days")),
    _owned(rollups, rollups.c.seconds == HOUR, _starting_in(rollups, "first_hours")),
    _owned(rollups, rollups.c.seconds == HOUR, _starting_in(rollups, "last_hours")),
    _owned(parts, ~parts.c.rolled, _starting_in(parts, "hours")),
    _owned(parts, _ending_in(parts, "head")),
    _owned(parts, _ending_in(parts, "tail")),
)
_WINDOW_SKETCHES = select_sketches(_OWNERS.subquery()).limit(bindparam("limit"))
_WINDOW_PARTS = select_sketches(parts).where(_ending_in(parts, "window")).limit(bindparam("limit"))


def window_sketches(connection: Connection, ids: Sequence[int], window: Span, limit: int) -> list[SketchRef]:
    """Daily sums, hourly sums around them, parts around those; and the parts that no sum holds yet."""
    return sorted_refs(connection.execute(_WINDOW_SKETCHES, _cut_up(ids, window) | {"limit": limit}))


def window_parts(
    connection: Connection, ids: Sequence[int], window: Span, limit: int
) -> list[SketchRef] | None:
    """The same traffic with no sum in it. None if any of it has expired."""
    if next(expired_starts(connection, ids, window), None) is not None:
        return None
    return sorted_refs(connection.execute(_WINDOW_PARTS, _given(ids, window=window) | {"limit": limit}))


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


_EXPIRED_HOURS = select(*hours.c["start", "sum_expired"]).where(
    _starting_in(hours, "day"), hours.c.receipts.is_not(None)
)


def resolution_at(connection: Connection, ids: Sequence[int], moment: int) -> int:
    """HOUR or DAY if some router has only such a sum left of this moment, else 1.

    A late part changes nothing: it does not bring back the others of its period, or the periods around it.
    """
    day = moment - moment % DAY
    expired_hours = connection.execute(_EXPIRED_HOURS, _given(ids, day=Span(day, day + DAY))).all()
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
