"""Events, the watches that raise them, and their outbox. store/event_tables.py explains each column."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

# Judging all of a large store first would keep the present waiting for hours.
_PERIODS_TO_LEARN_FROM = 60


def _key(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, primary_key=True) for name, kind in types.items()]


def _columns(nullable: bool, **types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable) for name, kind in types.items()]


def _goes_with(column: str, other: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint([column], [other], ondelete="CASCADE")


def upgrade() -> None:
    time = sa.BigInteger
    op.create_table(
        "watches",
        *_key(subject=sa.Text, series=sa.Integer, replay=sa.Boolean),
        *_columns(False, router_id=sa.Integer, until=time, seconds=sa.Integer, parts=sa.Integer),
        *_columns(False, live=sa.Boolean, not_before=sa.Double, ticket=sa.BigInteger),
        *_columns(True, since=time, overdue_at=time, awaited=time, waiting_since=time),
        *_columns(True, late_from=time, late_until=time),
        _goes_with("router_id", "routers.id"),
    )
    op.create_table(
        "detectors",
        *_key(subject=sa.Text, series=sa.Integer, replay=sa.Boolean),
        *_columns(False, router_id=sa.Integer, state=sa.LargeBinary),
        _goes_with("router_id", "routers.id"),
    )
    if op.get_bind().dialect.name == "postgresql":  # compressing it each period would cost more than it saves
        op.execute("ALTER TABLE detectors ALTER COLUMN state SET STORAGE EXTERNAL")
    op.create_table(
        "events",
        *_key(event_id=sa.Text),
        *_columns(False, router_id=sa.Integer, subject=sa.Text, kind=sa.Text, start=time),
        *_columns(True, end=time),
        *_columns(False, announced=sa.Boolean, details=sa.Text),
        _goes_with("router_id", "routers.id"),
    )
    op.create_index("events_by_start", "events", ["start", "event_id"])
    op.create_index("events_by_end", "events", ["end"])
    op.create_index("events_by_subject", "events", ["subject", "start"])
    op.create_index("events_by_router", "events", ["router_id"])
    op.create_table(
        "outbox",
        *_key(event_id=sa.Text, receiver=sa.Text),
        *_columns(
            False, first_kind=sa.Text, start_delivered=sa.Boolean, not_before=time, failures=sa.Integer
        ),
        *_columns(True, repeat_at=time),
        _goes_with("event_id", "events.event_id"),
    )
    op.execute(
        "INSERT INTO watches "
        "(subject, series, replay, router_id, until, seconds, parts, live, not_before, ticket) "
        f"SELECT name, 0, false, id, latest - {_PERIODS_TO_LEARN_FROM} * seconds, seconds, 0, false, 0, 0 "
        "FROM routers"
    )
