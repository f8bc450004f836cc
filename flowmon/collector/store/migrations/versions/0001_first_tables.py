"""The first tables. store/schema.py says what each column means."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _key(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, primary_key=True) for name, kind in types.items()]


def _required(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name, kind in types.items()]


def _refers(column: str, table: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint([column], [f"{table}.id"])


def upgrade() -> None:
    _create_sketches()
    _create_periods()
    _create_series()


def _create_sketches() -> None:
    op.create_table(
        "schemes",
        *_key(id=sa.Integer),
        *_required(fingerprint=sa.Text, seed=sa.LargeBinary, epsilon=sa.Double),
        *_required(ipv4_prefix=sa.Integer, ipv6_prefix=sa.Integer, created=sa.BigInteger),
        sa.UniqueConstraint("fingerprint"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "sketches",
        *_key(id=sa.BigInteger().with_variant(sa.Integer, "sqlite")),
        *_required(scheme_id=sa.Integer, coded=sa.Boolean, size=sa.Integer, body=sa.LargeBinary),
        _refers("scheme_id", "schemes"),
        sqlite_autoincrement=True,
    )
    if op.get_bind().dialect.name == "postgresql":  # a sketch is close to random: don't try to compress it
        op.execute("ALTER TABLE sketches ALTER COLUMN body SET STORAGE EXTERNAL")


def _create_periods() -> None:
    op.create_table(
        "routers",
        *_key(id=sa.Integer),
        *_required(name=sa.Text, latest=sa.BigInteger, seconds=sa.Integer, leased_until=sa.BigInteger),
        sa.UniqueConstraint("name"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "parts",
        *_key(router_id=sa.Integer, start=sa.BigInteger, name=sa.Text),
        *_required(seconds=sa.Integer, digest=sa.LargeBinary, sketch_id=sa.BigInteger, rolled=sa.Boolean),
        _refers("router_id", "routers"),
        sqlite_with_rowid=False,
    )
    op.create_index(
        "parts_unrolled",
        "parts",
        ["router_id", "start"],
        sqlite_where=sa.text("rolled = 0"),
        postgresql_where=sa.text("NOT rolled"),
    )
    op.create_table(
        "periods",
        *_key(router_id=sa.Integer, start=sa.BigInteger, seconds=sa.Integer),
        *_required(bytes=sa.Text, parts=sa.Integer, coverage=sa.Text),
        *_required(complete=sa.Boolean, revived=sa.Boolean),
        _refers("router_id", "routers"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "hours",
        *_key(router_id=sa.Integer, start=sa.BigInteger),
        *_required(seconds=sa.Integer, bytes=sa.Text, parts=sa.Integer, coverage=sa.Text),
        *_required(periods=sa.Integer, incomplete=sa.Integer),
        *_required(stage=sa.SmallInteger, touched=sa.BigInteger, sum_expired=sa.Boolean),
        sa.Column("receipts", sa.LargeBinary),
        _refers("router_id", "routers"),
    )
    op.create_index("hours_by_age", "hours", ["stage", "touched"])
    op.create_table(
        "rollups",
        *_key(router_id=sa.Integer, seconds=sa.Integer, start=sa.BigInteger, scheme_id=sa.Integer),
        *_required(sketch_id=sa.BigInteger),
        _refers("router_id", "routers"),
        _refers("scheme_id", "schemes"),
        sqlite_with_rowid=False,
    )


def _create_series() -> None:
    op.create_table(
        "comparisons",
        *_key(id=sa.Integer),
        *_required(digest=sa.LargeBinary, a=sa.Text, b=sa.Text, normalize=sa.Boolean),
        sa.UniqueConstraint("digest"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "points",
        *_key(kind=sa.SmallInteger, subject=sa.Integer, start=sa.BigInteger, seconds=sa.Integer),
        *_required(l1=sa.Text, low=sa.Text, high=sa.Text, exact=sa.Boolean),
        *_required(bytes_a=sa.Text, bytes_b=sa.Text, ratio=sa.Double, complete=sa.Boolean),
        *_required(start_a=sa.BigInteger, mean_of=sa.Integer),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "tasks",
        *_key(kind=sa.SmallInteger, subject=sa.Integer, start=sa.BigInteger, seconds=sa.Integer),
        *_required(rank=sa.SmallInteger, ticket=sa.BigInteger, leased_until=sa.BigInteger),
        sqlite_with_rowid=False,
    )
    op.create_index("tasks_in_order", "tasks", ["rank", sa.text("start DESC"), "kind"])
