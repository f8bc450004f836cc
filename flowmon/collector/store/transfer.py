"""Copies a whole store between databases of either kind. A backup is a copy in one SQLite file."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Integer, LargeBinary, MetaData, Table, func, insert, inspect, select

from flowmon.atomic import sync_folder
from flowmon.collector.store import objects, schema, versions
from flowmon.collector.store.database import (
    Database,
    has_served,
    is_postgresql,
    take_turns,
)
from flowmon.collector.store.errors import StoreError, Unavailable
from flowmon.collector.store.sketches import with_bodies

_ROWS_AT_ONCE = 5_000
_BULKY_ROWS_AT_ONCE = 32
_NOT_COPIED = ("alembic_version", schema.bucket_folder.name, schema.objects.name)

_Rows = list[dict[str, Any]]
Progress = Callable[[int, int], None]  # sketches copied, and in all


def copy_store(source: Database, target: Database, progress: Progress = lambda done, total: None) -> None:
    """Copies one moment of the source, which may be in use, into an empty target: all of it or nothing."""
    versions.require_store(source)
    if not target.path:
        _copy(source, target, progress)
        return
    # A journal left beside the file would be played into the new one.
    for taken in (Path(f"{target.path}{suffix}") for suffix in ("", "-wal", "-journal")):
        if taken.exists():
            raise StoreError(f"{taken} exists, and is never overwritten; move it away first")
    draft = target.path.with_name(f".{target.path.name}.{os.urandom(4).hex()}.unfinished")
    try:
        with Database(str(draft)) as database:
            database.use_bucket(target.bucket)
            database.create_file()
            _copy(source, database, progress)
        draft.rename(target.path)
        sync_folder(draft.parent)
    finally:
        draft.unlink(missing_ok=True)


def _copy(source: Database, target: Database, progress: Progress) -> None:
    """Copies at the source's schema, however old. The next start migrates the copy."""
    bodies = _Bodies(source, target)
    with source.reading() as reader, target.writing() as writer, bodies.removed_on_failure():
        take_turns(writer)
        if versions.revision_of(target, writer):
            raise StoreError(f"database {target.name} already holds a store; give an empty database")
        versions.migrate(writer, str(versions.revision_of(source, reader)))
        theirs, ours = MetaData(), MetaData()
        theirs.reflect(reader)
        ours.reflect(writer)
        total = reader.execute(select(func.count()).select_from(theirs.tables["sketches"])).scalar_one()
        done = 0
        for table in ours.sorted_tables:
            if table.name not in theirs.tables or table.name in _NOT_COPIED:
                continue
            for rows in _batches(reader, theirs.tables[table.name]):
                bodies.hold()
                if table.name == "sketches":
                    rows = bodies.moved(reader, rows)
                    progress(done := done + len(rows), total)
                writer.execute(insert(table), rows)
            _continue_numbering(writer, table)
        bodies.enter_in_account(writer)


def _batches(reader: Connection, table: Table) -> Iterator[_Rows]:
    is_bulky = any(isinstance(column.type, LargeBinary) and column.name != "digest" for column in table.c)
    options = {"yield_per": _BULKY_ROWS_AT_ONCE if is_bulky else _ROWS_AT_ONCE}
    for rows in reader.execute(select(table), execution_options=options).mappings().partitions():
        yield [dict(row) for row in rows]


def _continue_numbering(writer: Connection, table: Table) -> None:
    """PostgreSQL's sequences don't notice the ids that we brought."""
    if "id" in table.c and isinstance(table.c.id.type, Integer) and is_postgresql(writer):
        sequence = func.pg_get_serial_sequence(table.name, "id")
        writer.execute(select(func.setval(sequence, func.max(table.c.id))))


class _Bodies:
    """Takes sketch bodies out of the source's bucket, and puts them into the target's, if there is one."""

    def __init__(self, source: Database, target: Database) -> None:
        self._source, self._bucket = source, target.bucket
        self._folder = objects.new_folder()
        self._prefix = objects.key_prefix(self._folder, time.time())
        self._held_until = 0.0

    def hold(self) -> None:
        if self._source.bucket and time.time() > self._held_until - objects.GRACE_SECONDS:
            self._held_until = time.time() + 2 * objects.GRACE_SECONDS
            with self._source.reading() as connection:
                has_account = inspect(connection).has_table(schema.objects.name)
                in_use = has_account and has_served(connection)  # or the write would wait for our own reading
            if in_use:
                objects.hold(self._source, self._held_until)

    def moved(self, reader: Connection, rows: _Rows) -> _Rows:
        bodies = with_bodies(reader, {row["id"]: row["body"] for row in rows})
        if self._bucket:
            self._bucket.put_all({f"{self._prefix}{sketch_id}": body for sketch_id, body in bodies.items()})
        return [row | {"body": b"" if self._bucket else bodies[row["id"]]} for row in rows]

    def enter_in_account(self, writer: Connection) -> None:
        if self._bucket:
            versions.migrate(writer, "head")  # an older schema has no account
            objects.claim_folder(writer, self._bucket, self._folder)
            objects.adopt_all(writer, self._prefix)

    @contextmanager
    def removed_on_failure(self) -> Iterator[None]:
        """No store would ever sweep the folder of a copy that failed."""
        try:
            yield
        except BaseException:
            with suppress(Unavailable):
                while self._bucket and (keys := self._bucket.keys(self._folder, None, objects.KEYS_AT_ONCE)):
                    self._bucket.delete(keys)
            raise
