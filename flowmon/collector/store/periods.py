"""Reads the totals of periods and hours, and the parts that a period is made of."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager

from sqlalchemy import Connection, bindparam, select

from flowmon.collector.store.schema import AnyRow, hours, parts, periods, sketches
from flowmon.collector.store.windows import Span, starts_in

_CHOSEN = (
    periods.c.router_id.in_(bindparam("routers", expanding=True)),
    periods.c.start.in_(bindparam("starts", expanding=True)),
    periods.c.seconds == bindparam("seconds"),
)
_STARTS = select(periods.c.start).where(*_CHOSEN)
_PARTS = (
    select(sketches.c.id, sketches.c.scheme_id, sketches.c.coded, sketches.c.size)
    .add_columns(*periods.c["router_id", "start", "seconds", "bytes", "complete", "partly_expired"])
    .join_from(
        periods,
        parts,
        (parts.c.router_id == periods.c.router_id)
        & (parts.c.start == periods.c.start)
        & (parts.c.seconds == periods.c.seconds),
    )
    .join(sketches, sketches.c.id == parts.c.sketch_id)
)
_CHOSEN_PARTS = _PARTS.where(*_CHOSEN)


def stored_starts(connection: Connection, router: int, starts: Collection[int], seconds: int) -> set[int]:
    """Those of these starts at which the router has a period of this length."""
    return set(connection.scalars(_STARTS, {"routers": [router], "starts": list(starts), "seconds": seconds}))


def parts_of(connection: Connection, routers: list[int], starts: list[int], seconds: int) -> Sequence[AnyRow]:
    """One row for each part of these periods: the fields of a `SketchRef`, then its period's totals."""
    chosen = {"routers": routers, "starts": starts, "seconds": seconds}
    return connection.execute(_CHOSEN_PARTS, chosen).all()


def parts_in(connection: Connection, router: int, span: Span, limit: int) -> Sequence[AnyRow]:
    """The same rows for the router's whole periods that start in the span, oldest first."""
    query = _PARTS.where(periods.c.router_id == router, *starts_in(periods, span), ~periods.c.partly_expired)
    return connection.execute(
        query.order_by(periods.c.start, periods.c.seconds, sketches.c.id).limit(limit)
    ).all()


@contextmanager
def stream_totals(
    connection: Connection, router: int, span: Span, *, by_hour: bool
) -> Iterator[Iterable[AnyRow]]:
    """The totals of a router's periods, or hours, that start in the span. Oldest first."""
    table, complete = (hours, hours.c.incomplete == 0) if by_hour else (periods, periods.c.complete)
    query = (
        select(*table.c["start", "seconds", "bytes", "parts", "coverage"], complete.label("complete"))
        .where(table.c.router_id == router, *starts_in(table, span))
        .order_by(*table.primary_key)
    )
    with connection.execute(query, execution_options={"yield_per": 1_000}) as rows:
        yield rows
