"""How much the store holds, how fast it grows, and how much room its disk has."""

import shutil
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, FromClause, Table, func, literal, select, tablesample

from flowmon.collector.store.database import Database, bucket_of, is_postgresql
from flowmon.collector.store.schema import metadata, objects, parts, rollups, routers, sketches, views
from flowmon.times import HOUR

ROW_BYTES = 150  # of a row without a sketch in it, with its indexes
_SAMPLE_BYTES = 64 * 2**20  # read from each PostgreSQL table


class Growth(NamedTuple):
    """What one router stores."""

    period_seconds: int
    period_bytes: int
    hour_bytes: int | None  # None until it has an hourly sum


def used_bytes(connection: Connection) -> int:
    """Without the room that deleting has freed: neither kind of database gives that back to the disk."""
    if is_postgresql(connection):
        return sum(_sampled_bytes(connection, table) for table in metadata.tables.values())
    pages = "pragma_page_count, pragma_freelist_count, pragma_page_size"
    used = connection.exec_driver_sql(f"SELECT (page_count - freelist_count) * page_size FROM {pages}")
    in_bucket = select(func.sum(sketches.c.size)).join_from(
        objects, sketches, objects.c.sketch_id == sketches.c.id
    )
    outside = connection.scalar(in_bucket) if bucket_of(connection) else None
    return int(used.scalar_one()) + int(outside or 0)


def disk_free_bytes(database: Database) -> int | None:
    """None for PostgreSQL, whose disk is out of sight."""
    return shutil.disk_usage(database.path).free if database.path else None


def growth(connection: Connection, since: int) -> list[Growth]:
    """For each router that has sent a period since then, by its newest period and hourly sum."""
    last_hour = routers.c.latest - routers.c.latest % HOUR - HOUR
    sizes = (
        _size_of(parts, parts.c.start == routers.c.latest),
        _size_of(rollups, (rollups.c.seconds == HOUR) & (rollups.c.start == last_hour)),
    )
    rows = connection.execute(select(routers.c.seconds, *sizes).where(routers.c.latest >= since))
    return [Growth(seconds, int(period or 0), hour and int(hour)) for seconds, period, hour in rows]


def _size_of(owner: Table, chosen: ColumnElement[bool]) -> ColumnElement[int]:
    """Of some of a router's parts or roll-ups, with their views."""
    of_views = select(func.coalesce(func.sum(func.length(views.c.body) + ROW_BYTES), 0))
    of_views = of_views.where(views.c.sketch_id == sketches.c.id).correlate(sketches)
    return (
        select(func.sum(sketches.c.size + 3 * ROW_BYTES + of_views.scalar_subquery()))
        .join_from(owner, sketches, owner.c.sketch_id == sketches.c.id)
        .where(owner.c.router_id == routers.c.id, chosen)
        .correlate(routers)
        .scalar_subquery()
    )


def _sampled_bytes(connection: Connection, table: Table) -> int:
    """Counts every row of a small table, and a random sample of a large one's pages."""
    on_disk = connection.scalar(select(func.pg_relation_size(func.to_regclass(table.name)))) or 0
    share = min(_SAMPLE_BYTES / max(on_disk, 1), 1.0)
    rows: FromClause = tablesample(table, 100 * share)
    bulk = rows.c.size if table is sketches else func.length(rows.c.body) if table is views else literal(0)
    return int(int(connection.scalar(select(func.sum(bulk + ROW_BYTES)).select_from(rows)) or 0) / share)
