"""The newest rows of every router at once, at a cost that does not grow with their history."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, select

from flowmon.collector.store.routers import Router
from flowmon.collector.store.schema import AnyRow, periods, points

_ROUTERS_AT_ONCE = 250


def newest_periods(connection: Connection, routers: Sequence[Router]) -> dict[int, AnyRow]:
    found: dict[int, AnyRow] = {}
    for latest, seconds, ids in _by_newest_period(routers):
        query = select(periods).filter_by(start=latest, seconds=seconds).where(periods.c.router_id.in_(ids))
        found |= {row.router_id: row for row in connection.execute(query)}
    return found


def recent_bytes(connection: Connection, routers: Sequence[Router], count: int) -> dict[int, dict[int, int]]:
    """By router id, the bytes of its last `count` periods, by their start."""
    found: dict[int, dict[int, int]] = defaultdict(dict)
    for latest, seconds, ids in _by_newest_period(routers):
        query = select(periods.c.router_id, periods.c.start, periods.c.bytes).where(
            periods.c.router_id.in_(ids),
            periods.c.start.between(latest - (count - 1) * seconds, latest),
            periods.c.seconds == seconds,
        )
        for router, start, total in connection.execute(query):
            found[router][start] = total
    return found


def recent_drift(
    connection: Connection, routers: Sequence[Router], kind: int, count: int
) -> Iterator[tuple[int, list[AnyRow]]]:
    """Each router's id, and the points of its last `count` periods, oldest first."""
    for latest, seconds, ids in _by_newest_period(routers):
        found: dict[int, list[AnyRow]] = {router: [] for router in ids}
        for row in recent_points(connection, kind, ids, latest, seconds, count):
            found[row.subject].append(row)
        yield from found.items()


def newest_points(
    connection: Connection, routers: Sequence[Router], kinds: Collection[int], columns: list[str], count: int
) -> dict[tuple[int, int], tuple[Any, ...]]:
    """By kind and router id, some columns of the newest point of its last `count` periods."""
    found: dict[tuple[int, int], tuple[Any, ...]] = {}
    query = select(*points.c[("kind", "subject", *columns)]).order_by(points.c.start)
    for latest, seconds, ids in _by_newest_period(routers):
        # Nearly always the newest period has its points, and the older ones need not be read.
        for first in latest, latest - (count - 1) * seconds:
            lacking = [(kind, router) for kind in kinds for router in ids if (kind, router) not in found]
            if lacking:
                its_kinds, its_routers = map(set, zip(*lacking, strict=True))
                chosen = query.where(
                    points.c.kind.in_(its_kinds),
                    points.c.subject.in_(its_routers),
                    points.c.start.between(first, latest),
                    points.c.seconds == seconds,
                )
                found |= {row[:2]: row[2:] for row in connection.execute(chosen).all()}
    return found


def recent_points(
    connection: Connection, kind: int, subjects: list[int], latest: int, seconds: int, count: int
) -> Sequence[AnyRow]:
    query = (
        select(points)
        .filter_by(kind=kind, seconds=seconds)
        .where(points.c.subject.in_(subjects), points.c.start.between(latest - (count - 1) * seconds, latest))
        .order_by(points.c.subject, points.c.start)
    )
    return connection.execute(query).all()


def _by_newest_period(routers: Sequence[Router]) -> Iterator[tuple[int, int, list[int]]]:
    """Most routers have the same newest period, so a few plain queries serve them all."""
    alike = defaultdict(list)
    for router in routers:
        alike[router.latest, router.seconds].append(router.id)
    for (latest, seconds), ids in alike.items():
        for first in range(0, len(ids), _ROUTERS_AT_ONCE):
            yield latest, seconds, ids[first : first + _ROUTERS_AT_ONCE]
