"""Finds what a series is made of: the totals and the sketches of some routers, in the order of time.

`unit` is 1 to go by periods, or HOUR or DAY to go by those sums, which are fewer and are kept longer.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from sqlalchemy import Connection, select, union_all

from flowmon.collector.store.schema import AnyRow, hours, parts, periods, rollups
from flowmon.collector.store.windows import Span, starts_in


@contextmanager
def totals_in_order(
    connection: Connection, routers: Sequence[int], span: Span, unit: int
) -> Iterator[Iterable[AnyRow]]:
    """Rows of router, start, seconds, bytes, and whether it is complete: one for each period or hour."""
    table, complete = (periods, periods.c.complete) if unit == 1 else (hours, hours.c.incomplete == 0)
    query = (
        select(*table.c["router_id", "start", "seconds", "bytes"], complete)
        .where(table.c.router_id.in_(routers), *starts_in(table, span))
        .order_by(table.c.start)
    )
    with connection.execute(query, execution_options={"yield_per": 2_000}) as rows:
        yield rows


def sketches_in_order(
    connection: Connection, routers: Sequence[int], span: Span, unit: int, limit: int
) -> Sequence[AnyRow]:
    """Rows of start, router and sketch: the parts, or the sums and the parts that no sum holds yet."""
    sources = (
        [(parts, [])] if unit == 1 else [(rollups, [rollups.c.seconds == unit]), (parts, [~parts.c.rolled])]
    )
    query = union_all(
        *(
            select(*table.c["start", "router_id", "sketch_id"]).where(
                table.c.router_id.in_(routers), *starts_in(table, span), *where
            )
            for table, where in sources
        )
    )
    return connection.execute(query.order_by("start", "sketch_id").limit(limit)).all()
