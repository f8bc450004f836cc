"""The account of the sketch bodies that are in a bucket.

A body is put there before the transaction that names it commits, and deleted some time after the one that
discards it, so no reader ever lacks one. A crash between the two leaves an orphan, which a sweep finds.
Keys begin with their time, so the sweep reads each only once. Each store has a folder of its own, and never
touches another's.
"""

import secrets
import time
from collections.abc import Collection
from typing import Any

from sqlalchemy import Connection, Select, Text, cast, delete, func, insert, literal, select, update

from flowmon.collector.store.bucket import Bucket
from flowmon.collector.store.database import Database, upsert
from flowmon.collector.store.errors import DamagedSketch, StoreError, Unavailable
from flowmon.collector.store.schema import bucket_folder, objects, sketches
from flowmon.times import HOUR

GRACE_SECONDS = 600  # from discarding to deleting; longer than any query
ORPHAN_SECONDS = HOUR  # an object that no row names by then never will be
KEYS_AT_ONCE = 1_000  # the most that S3 lists or deletes in one request
_MARKER, _TRIAL = "store", "trial"  # both sort after every key of a body


def new_folder() -> str:
    return secrets.token_hex(8)


def key_prefix(folder: str, moment: float) -> str:
    return f"{folder}/{int(moment):011d}-"


def claim_folder(connection: Connection, bucket: Bucket, folder: str) -> None:
    bucket.put(f"{folder}/{_MARKER}", b"The sketches of one flowmon store. Its database names them.\n")
    upsert(connection, bucket_folder, [{"name": folder, "swept": "", "held_until": 0}])


def open_folder(connection: Connection, bucket: Bucket | None) -> None:
    """Makes the store's folder. Once that holds sketches, refuses another bucket, or none."""
    folder = connection.scalar(select(bucket_folder.c.name))
    if connection.scalar(select(objects.c.key).limit(1)):
        bucket = require(bucket)
        try:
            bucket.get(f"{folder}/{_MARKER}")
        except DamagedSketch:
            raise StoreError(f"bucket {bucket.name} lacks this store's folder, {folder}") from None
    elif bucket:
        claim_folder(connection, bucket, folder or new_folder())


def require(bucket: Bucket | None) -> Bucket:
    """A collector that lacks the setting must leave the work to those that have it, so this is an outage."""
    if bucket is None:
        raise Unavailable("this store keeps sketches in a bucket; name it with `bucket`")
    return bucket


def add(connection: Connection, bucket: Bucket, sketch_id: int, body: bytes) -> None:
    folder = connection.execute(select(bucket_folder.c.name)).scalar_one()
    key = key_prefix(folder, time.time()) + secrets.token_hex(8)  # SQLite gives a rolled-back id again
    bucket.put(key, body)
    connection.execute(insert(objects), {"key": key, "sketch_id": sketch_id})


def try_putting(database: Database, bucket: Bucket, body: bytes) -> None:
    """Always under one key, so that no number of trials can leave more than one object."""
    with database.reading() as connection:
        key = f"{connection.execute(select(bucket_folder.c.name)).scalar_one()}/{_TRIAL}"
    bucket.put(key, body)
    bucket.delete([key])


def adopt_all(connection: Connection, prefix: str) -> None:
    """Enters every sketch in the account, after a copy has put its body under `prefix` and its id."""
    rows = select(literal(prefix) + cast(sketches.c.id, Text), sketches.c.id)
    connection.execute(insert(objects).from_select(["key", "sketch_id"], rows))


def keys_of(connection: Connection, sketch_ids: Collection[int]) -> dict[int, str]:
    query = select(objects.c.sketch_id, objects.c.key).where(objects.c.sketch_id.in_(sketch_ids))
    return {row.sketch_id: row.key for row in connection.execute(query)}


def discard(connection: Connection, sketch_ids: Select[Any] | Collection[int]) -> None:
    owned = update(objects).where(objects.c.sketch_id.in_(sketch_ids))
    connection.execute(owned.values(sketch_id=None, discarded=int(time.time())))


def hold(database: Database, until: float) -> None:
    """Keeps discarded bodies until then, for a backup that reads an older moment of the store."""
    with database.writing() as connection:
        shorter = bucket_folder.c.held_until < int(until)
        connection.execute(update(bucket_folder).where(shorter).values(held_until=int(until)))


def delete_discarded(database: Database, bucket: Bucket, now: float) -> int:
    """Deletes some bodies whose time has come, and returns how many."""
    with database.reading() as connection:
        if (connection.scalar(select(func.max(bucket_folder.c.held_until))) or 0) > now:
            return 0
        due = select(objects.c.key).where(objects.c.discarded < int(now) - GRACE_SECONDS)
        keys = connection.scalars(due.limit(KEYS_AT_ONCE)).all()
    if keys:
        bucket.delete(keys)
        with database.writing() as connection:
            connection.execute(delete(objects).where(objects.c.key.in_(keys)))
    return len(keys)


def sweep(database: Database, bucket: Bucket, now: float) -> int:
    """Deletes the orphans among the next keys that are old enough. Returns how many keys it looked at."""
    with database.reading() as connection:
        folder = connection.execute(select(bucket_folder)).one()
    too_young = key_prefix(folder.name, now - ORPHAN_SECONDS)
    keys = [key for key in bucket.keys(folder.name, folder.swept or None, KEYS_AT_ONCE) if key < too_young]
    if keys:
        with database.reading() as connection:
            named = set(connection.scalars(select(objects.c.key).where(objects.c.key.in_(keys))))
        bucket.delete([key for key in keys if key not in named])
        with database.writing() as connection:
            connection.execute(update(bucket_folder).values(swept=max(keys)))
    return len(keys)
