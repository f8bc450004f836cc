"""The tables as the newest migration leaves them. Times are Unix seconds."""

import json
from dataclasses import fields
from enum import IntEnum
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Row,
    SmallInteger,
    Table,
    Text,
    TypeDecorator,
    UniqueConstraint,
)

from flowmon.coverage import Coverage


class Stage(IntEnum):
    """How far an hour has aged. A new part sends it back to OPEN."""

    OPEN = 0  # has parts that no roll-up holds
    ROLLED = 1
    HOURLY = 2  # its periods are gone
    DAILY = 3  # and so is its hourly sum


class Kind(IntEnum):
    """What a series compares. The subject of COMPARISON is a standing comparison; of the rest, a router."""

    PREVIOUS = 0
    COMPARISON = 1
    DAY = 2
    WEEK = 3
    BASELINE = 4


DRIFT_KINDS = (Kind.PREVIOUS, Kind.DAY, Kind.WEEK, Kind.BASELINE)
# The kinds of point for each view's drift in bytes against the period before. PREVIOUS's task makes them.
VIEW_KINDS = {
    "src": 10,
    "dst": 11,
    "src_net": 12,
    "dst_net": 13,
    "src_as": 14,
    "dst_as": 15,
    "in_if": 16,
    "out_if": 17,
    "service": 18,
}

_COUNTS = tuple(field.name for field in fields(Coverage))


class ByteCount(TypeDecorator[int]):
    """Decimal text, because totals pass 64 bits and SQLite would round them."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: int | None, dialect: Dialect) -> str:
        return str(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> int | None:
        return None if value is None else int(value)


class CoverageText(TypeDecorator[Coverage]):
    """JSON without the zeros, so that a new count needs no migration.

    A count that only a newer collector on the same database knows is ignored.
    """

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: Coverage | None, dialect: Dialect) -> str:
        return json.dumps({name: count for name in _COUNTS if (count := getattr(value or Coverage(), name))})

    def process_result_value(self, value: str | None, dialect: Dialect) -> Coverage | None:
        if value is None:
            return None
        return Coverage(**{name: count for name, count in json.loads(value).items() if name in _COUNTS})


AnyRow = Row[*tuple[Any, ...]]

metadata = MetaData()
_ID = BigInteger().with_variant(Integer, "sqlite")  # SQLite numbers only an INTEGER key by itself

# The newest scheme is the current one.
schemes = Table(
    "schemes",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("fingerprint", Text, nullable=False, unique=True),
    Column("seed", LargeBinary, nullable=False),
    Column("epsilon", Double, nullable=False),
    Column("ipv4_prefix", Integer, nullable=False),
    Column("ipv6_prefix", Integer, nullable=False),
    Column("created", BigInteger, nullable=False),
    sqlite_autoincrement=True,
)

# Whoever changes a router's rows in hours, periods, parts or rollups locks its row here first.
routers = Table(
    "routers",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("latest", BigInteger, nullable=False),  # the newest period's start
    Column("seconds", Integer, nullable=False),  # and its length
    Column("leased_until", BigInteger, nullable=False),  # until then, one collector is rolling it up
    sqlite_autoincrement=True,
)

# Sketch files, apart from the rows that are updated. They never change, and an id is never used again.
sketches = Table(
    "sketches",
    metadata,
    Column("id", _ID, primary_key=True),
    Column("scheme_id", Integer, ForeignKey("schemes.id"), nullable=False),
    Column("coded", Boolean, nullable=False),
    Column("size", Integer, nullable=False),
    Column("body", LargeBinary, nullable=False),
    sqlite_autoincrement=True,
)

# The views of a part or a sum, a row for each, so that one is read without the others or the pairs.
views = Table(
    "views",
    metadata,
    Column("sketch_id", BigInteger, primary_key=True),
    Column("view", Text, primary_key=True),
    Column("body", LargeBinary, nullable=False),  # as in a sketch file, and then its CRC-32
)

# The store's folder in its bucket: one row, if it has a bucket. See objects.py.
bucket_folder = Table(
    "bucket_folder",
    metadata,
    Column("name", Text, primary_key=True),
    Column("swept", Text, nullable=False),  # the last key that was checked for being an orphan
    Column("held_until", BigInteger, nullable=False),  # nothing is deleted while a backup runs
)

# The sketches whose `body` is empty, because it is in the bucket.
objects = Table(
    "objects",
    metadata,
    Column("key", Text, primary_key=True),
    Column("sketch_id", BigInteger),  # null once it is discarded
    Column("discarded", BigInteger),
    Index("objects_by_sketch", "sketch_id"),
    Index("objects_discarded", "discarded"),
)

parts = Table(
    "parts",
    metadata,
    Column("router_id", Integer, ForeignKey("routers.id"), primary_key=True),
    Column("start", BigInteger, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("seconds", Integer, nullable=False),
    Column("digest", LargeBinary, nullable=False),  # of the upload
    Column("sketch_id", BigInteger, nullable=False),
    Column("rolled", Boolean, nullable=False),  # counted in both its hour's and its day's roll-up
    sqlite_with_rowid=False,
)
Index(
    "parts_unrolled",
    parts.c.router_id,
    parts.c.start,
    sqlite_where=~parts.c.rolled,
    postgresql_where=~parts.c.rolled,
)

# The totals of a period's parts. A router that changes its length can have two periods with one start.
periods = Table(
    "periods",
    metadata,
    Column("router_id", Integer, ForeignKey("routers.id"), primary_key=True),
    Column("start", BigInteger, primary_key=True),
    Column("seconds", Integer, primary_key=True),
    Column("bytes", ByteCount, nullable=False),
    Column("parts", Integer, nullable=False),
    Column("coverage", CoverageText, nullable=False),
    Column("complete", Boolean, nullable=False),
    # A late part arrived after the period's other parts had expired, so the totals count only the late ones.
    Column("revived", Boolean, nullable=False, key="partly_expired"),
    sqlite_with_rowid=False,
)

# The totals of an hour's periods, and the unit of ageing. The row lasts as long as its day's roll-up.
hours = Table(
    "hours",
    metadata,
    Column("router_id", Integer, ForeignKey("routers.id"), primary_key=True),
    Column("start", BigInteger, primary_key=True),
    Column("seconds", Integer, nullable=False),  # the length of its periods together
    Column("bytes", ByteCount, nullable=False),
    Column("parts", Integer, nullable=False),
    Column("coverage", CoverageText, nullable=False),
    Column("periods", Integer, nullable=False),
    Column("incomplete", Integer, nullable=False),
    Column("stage", SmallInteger, nullable=False),
    Column("touched", BigInteger, nullable=False),  # its end or its last upload, whichever is later
    # Its hourly sum was deleted, though a late part may reopen it.
    Column("sum_expired", Boolean, nullable=False),
    Column("receipts", LargeBinary),  # of its expired parts; see receipts.py
    Index("hours_by_age", "stage", "touched"),
)

# Hourly and daily sums. Sketches add up only within a scheme, so each scheme has its own.
rollups = Table(
    "rollups",
    metadata,
    Column("router_id", Integer, ForeignKey("routers.id"), primary_key=True),
    Column("seconds", Integer, primary_key=True),
    Column("start", BigInteger, primary_key=True),
    Column("scheme_id", Integer, ForeignKey("schemes.id"), primary_key=True),
    Column("sketch_id", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

# One row for each definition, so that a comparison whose sides change starts a new series.
comparisons = Table(
    "comparisons",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("digest", LargeBinary, nullable=False),  # of the three below, which are too long for an index
    Column("a", Text, nullable=False),  # routers, sorted and separated by commas
    Column("b", Text, nullable=False),
    Column("normalize", Boolean, nullable=False),
    UniqueConstraint("digest"),
    sqlite_autoincrement=True,
)

points = Table(
    "points",
    metadata,
    Column("kind", SmallInteger, primary_key=True),
    Column("subject", Integer, primary_key=True),
    Column("start", BigInteger, primary_key=True),
    Column("seconds", Integer, primary_key=True),
    Column("l1", ByteCount, nullable=False),
    Column("low", ByteCount, nullable=False),
    Column("high", ByteCount, nullable=False),
    Column("exact", Boolean, nullable=False),
    Column("bytes_a", ByteCount, nullable=False),
    Column("bytes_b", ByteCount, nullable=False),
    Column("ratio", Double, nullable=False),
    Column("complete", Boolean, nullable=False),
    Column("start_a", BigInteger, nullable=False),
    Column("mean_of", Integer, nullable=False),
    sqlite_with_rowid=False,
)

# Points to work out. They are queued in the transaction that stores the part, so none is ever lost.
tasks = Table(
    "tasks",
    metadata,
    Column("kind", SmallInteger, primary_key=True),
    Column("subject", Integer, primary_key=True),
    Column("start", BigInteger, primary_key=True),
    Column("seconds", Integer, primary_key=True),
    Column("rank", SmallInteger, nullable=False),  # the lowest goes first
    Column("ticket", BigInteger, nullable=False),  # random, and drawn anew whenever a side changes
    Column("leased_until", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)
Index("tasks_in_order", tasks.c.rank, tasks.c.start.desc(), tasks.c.subject, tasks.c.kind)
