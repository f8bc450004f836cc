"""The tables of events, of the watches that raise them, and of their outbox. The rest are in schema.py."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
)

from flowmon.collector.store.schema import metadata


def _watch_key() -> list[Column[Any]]:
    return [
        Column("subject", Text, primary_key=True),  # the name of a router or a standing comparison
        Column("series", Integer, primary_key=True),  # the comparison's id, or 0 for a router
        Column("replay", Boolean, primary_key=True),
    ]


def _goes_with_router() -> Column[Any]:
    """For a standing comparison, the first router of its side a."""
    return Column("router_id", Integer, ForeignKey("routers.id", ondelete="CASCADE"), nullable=False)


# How far each router and standing comparison has been judged. jobs/events/ explains watches and replays.
watches = Table(
    "watches",
    metadata,
    *_watch_key(),
    _goes_with_router(),
    Column("until", BigInteger, nullable=False),  # the end of the last period that was judged
    Column("seconds", Integer, nullable=False),  # its length
    Column("parts", Integer, nullable=False),  # how many parts it had
    Column("live", Boolean, nullable=False),  # and whether it was of the present, and not history
    Column("not_before", Double, nullable=False),  # the end of a lease or a wait
    Column("ticket", BigInteger, nullable=False),  # random, and drawn anew at each change
    Column("since", BigInteger),  # the start of the first period that its detector saw
    Column("overdue_at", BigInteger),  # when to stop waiting for the next period
    Column("awaited", BigInteger),  # the start of a period that waits for parts in or before it
    Column("waiting_since", BigInteger),
    Column("late_from", BigInteger),  # of a replay: the range of the periods that came late
    Column("late_until", BigInteger),
)

# Apart from `watches`, since SQLite writes a whole row again to change one column.
detectors = Table(
    "detectors", metadata, *_watch_key(), _goes_with_router(), Column("state", LargeBinary, nullable=False)
)

events = Table(
    "events",
    metadata,
    Column("event_id", Text, primary_key=True),
    _goes_with_router(),
    Column("subject", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("start", BigInteger, nullable=False),
    Column("end", BigInteger),
    Column("announced", Boolean, nullable=False),  # it was open in a live period, and so went to the outbox
    Column("details", Text, nullable=False),  # its other fields, as JSON
    Index("events_by_start", "start", "event_id"),
    Index("events_by_end", "end"),
    Index("events_by_subject", "subject", "start"),
    Index("events_by_router", "router_id"),
)

outbox = Table(
    "outbox",
    metadata,
    Column("event_id", Text, ForeignKey("events.event_id", ondelete="CASCADE"), primary_key=True),
    Column("receiver", Text, primary_key=True),
    Column("first_kind", Text, nullable=False),  # a kind may change, and an alert's labels may not
    Column("start_delivered", Boolean, nullable=False),
    Column("not_before", BigInteger, nullable=False),  # the end of a lease, or of the wait for a retry
    Column("failures", Integer, nullable=False),
    Column("repeat_at", BigInteger),  # when to send an open event again
)
