"""Connections and transactions, and all that differs between SQLite and PostgreSQL."""

import os
import re
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote

from sqlalchemy import (
    URL,
    Connection,
    Engine,
    Insert,
    Table,
    create_engine,
    event,
    exc,
    func,
    make_url,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite

from flowmon.collector.store.bucket import Bucket
from flowmon.collector.store.errors import StoreError, Unavailable
from flowmon.collector.store.silence import Silence

_LOCK_WAIT_SECONDS = 30
_JOURNAL_SIZE = 64 * 2**20
_ADVISORY_LOCK = int.from_bytes(b"flowmon")
_SQLITE_PRAGMAS = (
    "page_size = 16384",  # a sketch spans a quarter as many pages
    "synchronous = FULL",  # an agent deletes its copy once we answer
    "foreign_keys = ON",
    "secure_delete = OFF",
    f"journal_size_limit = {_JOURNAL_SIZE}",
)
# A server that vanishes without a word must not hold a thread for the kernel's quarter of an hour.
_POSTGRESQL_DEFAULTS = {
    "application_name": "flowmon",
    "client_encoding": "utf8",  # from a database in SQL_ASCII, text would come as bytes
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "tcp_user_timeout": "30000",
}
_HOSTS = re.compile(
    r"(?P<front>postgres[^:]*://(?:[^@/]*@)?)(?P<hosts>[^@/?]*)(?P<name>/[^?@]*)?(?:\?(?P<query>.*))?"
)
_HOST_AND_PORT = re.compile(r"(?P<host>\[[^]]*\]|[^:]*)(?::(?P<port>[0-9]+))?")


class Database:
    """Takes `postgresql://…`, `sqlite:///PATH` or a path. Nothing is opened until the first transaction."""

    def __init__(self, location: str, connections: int = 2, bucket: str | None = None) -> None:
        url = _parse(location)
        self.path = Path(str(url.database)) if url.get_backend_name() == "sqlite" else None
        shown = {key: url.query[key] for key in ("host", "port") if key in url.query}  # but no password
        self.name = str(self.path or unquote(str(url.set(drivername="postgresql", query=shown))))
        self._engine = _sqlite_engine(url, connections) if self.path else _postgresql_engine(url, connections)
        self.use_bucket(Bucket(bucket) if bucket else None)
        # SQLite has one writer, and makes the others poll. Waiting on a lock of our own is quicker.
        self._turn: AbstractContextManager[object] = threading.Lock() if self.path else nullcontext()
        self._silence = Silence()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._engine.dispose()
        if self.bucket:
            self.bucket.close()

    def use_bucket(self, bucket: Bucket | None) -> None:
        self.bucket = bucket
        self._engine.update_execution_options(bucket=bucket)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """A transaction that sees one moment throughout, and holds up no writer."""
        with self._connection() as connection:
            if self.path:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection
            connection.commit()  # after a rollback, psycopg would forget its prepared statements

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """A transaction that is on disk when the block ends."""
        with self._turn, self._connection() as connection:
            if self.path:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        try:
            with self._connect() as connection:
                yield connection
        except (exc.IntegrityError, exc.DataError):
            raise  # our bug, not the database's trouble
        except (exc.DBAPIError, exc.TimeoutError) as error:
            raise Unavailable(self._describe(error)) from error

    def _connect(self) -> Connection:
        with self._silence.asking():
            try:
                return self._engine.connect()
            except exc.DBAPIError as error:
                raise Unavailable(self._describe(error)) from error

    def _describe(self, error: Exception) -> str:
        cause = str(getattr(error, "orig", error)).partition("\n")[0]
        return f"database {self.name}: {cause}"

    def create_file(self) -> None:
        """Makes a missing SQLite file, for its owner's eyes only: it will hold the seed."""
        if self.path and not self.path.exists():
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.path.touch(mode=0o600)

    def let_readers_run_beside_writers(self) -> None:
        if not self.path:
            return
        deadline = time.monotonic() + _LOCK_WAIT_SECONDS
        while True:  # SQLite does not wait for the lock that this switch needs
            try:
                with self._connection() as connection:
                    connection.exec_driver_sql("PRAGMA journal_mode = WAL")
                return
            except Unavailable as error:
                if "locked" not in str(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.05)

    def trim_journal(self) -> None:
        """SQLite reuses its write-ahead log only at a moment with no reader. A busy collector has none."""
        journal = Path(f"{self.path}-wal")
        if self.path and journal.exists() and journal.stat().st_size > 2 * _JOURNAL_SIZE:
            with self._turn, self._connection() as connection:
                connection.exec_driver_sql(
                    "PRAGMA busy_timeout = 250"
                )  # a long reader must not stall uploads
                try:
                    connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").all()
                finally:
                    connection.exec_driver_sql(f"PRAGMA busy_timeout = {_LOCK_WAIT_SECONDS * 1000}")


def is_postgresql(connection: Connection) -> bool:
    return connection.dialect.name == "postgresql"


def has_served(connection: Connection) -> bool:
    """False for a SQLite file that no collector has opened yet, such as a backup."""
    return is_postgresql(connection) or connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"


def bucket_of(connection: Connection) -> Bucket | None:
    """Where this database's sketch bodies go, if not into itself."""
    bucket: Bucket | None = connection.get_execution_options().get("bucket")
    return bucket


def take_turns(connection: Connection) -> None:
    """Waits out every other writing transaction that called this. On SQLite they take turns anyway."""
    if is_postgresql(connection):
        connection.execute(select(func.pg_advisory_xact_lock(_ADVISORY_LOCK)))


def upsert(connection: Connection, table: Table, rows: list[dict[str, Any]]) -> None:
    """Inserts the rows, or sets the given columns of those whose key is there."""
    if rows:
        connection.execute(_upsert(table, tuple(rows[0]), is_postgresql(connection)), rows)


@cache  # building the statement takes longer than running it
def _upsert(table: Table, columns: tuple[str, ...], on_postgresql: bool) -> Insert:
    insert = postgresql.insert(table) if on_postgresql else sqlite.insert(table)
    changes = {name: insert.excluded[name] for name in columns if name not in table.primary_key}
    return insert.on_conflict_do_update(index_elements=table.primary_key, set_=changes)


def size_on_disk(connection: Connection) -> int:
    if is_postgresql(connection):
        query = "SELECT pg_database_size(current_database())"
    else:
        query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    return int(connection.exec_driver_sql(query).scalar_one())


def _parse(location: str) -> URL:
    if "://" not in location:
        return URL.create("sqlite", database=os.path.abspath(os.path.expanduser(location)))
    expected = "expected postgresql://USER:PASSWORD@HOST/NAME, sqlite:///PATH or the path of a file"
    try:
        url = make_url(_with_hosts_in_query(location))
    except (exc.ArgumentError, ValueError):
        raise StoreError(f"database: {expected}") from None
    backend = url.drivername.partition("+")[0]
    if backend in ("postgresql", "postgres"):
        if "@" in (url.host or ""):  # the rest of the password would be shown as the host
            raise StoreError("database: write an @ in the password as %40")
        several = "," in "".join(url.query.get("host", ""))  # then a standby is of no use
        defaults = _POSTGRESQL_DEFAULTS | ({"target_session_attrs": "read-write"} if several else {})
        return url.set(drivername="postgresql+psycopg", query={**defaults, **url.query})
    if backend == "sqlite" and url.database and url.database != ":memory:" and not url.host:
        return _parse(url.database)
    raise StoreError(f"database: {expected}")


def _with_hosts_in_query(location: str) -> str:
    """libpq takes `//a:5432,b:5433/name` and `//%2Fsocket/name`. SQLAlchemy wants both in the query."""
    found = _HOSTS.fullmatch(location)
    if not found or not re.search("[,%]", found["hosts"]):
        return location
    addresses = [_HOST_AND_PORT.fullmatch(address) for address in found["hosts"].split(",")]
    if not all(addresses):
        raise ValueError("not a list of hosts")
    hosts = ",".join(address["host"].strip("[]") for address in addresses if address)
    ports = ",".join(address["port"] or "5432" for address in addresses if address)
    query = "&".join(filter(None, (f"host={hosts}&port={ports}", found["query"])))
    return f"{found['front']}{found['name'] or '/'}?{query}"


def _sqlite_engine(url: URL, connections: int) -> Engine:
    # With no isolation level the driver begins nothing by itself, and we say which kind of BEGIN.
    arguments = {"timeout": _LOCK_WAIT_SECONDS, "isolation_level": None}
    engine = create_engine(url, connect_args=arguments, pool_size=connections, hide_parameters=True)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        for pragma in _SQLITE_PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgresql_engine(url: URL, connections: int) -> Engine:
    try:
        from psycopg.pq import Format
    except ImportError:
        raise StoreError("PostgreSQL needs its driver: pip install 'flowmon[postgresql]'") from None
    engine = create_engine(
        url,
        isolation_level="READ COMMITTED",
        pool_size=connections,
        pool_pre_ping=True,
        pool_use_lifo=True,
        hide_parameters=True,
    )

    @event.listens_for(engine, "connect")
    def commit_to_disk(connection: Any, _: object) -> None:
        # An agent deletes its copy once we answer. Every setting but `off` waits for the disk.
        connection.execute(
            "SELECT set_config('synchronous_commit', 'on', false) "
            "WHERE current_setting('synchronous_commit') = 'off'"
        )
        connection.commit()

    @event.listens_for(engine, "before_cursor_execute")
    def fetch_binary(_: object, cursor: Any, __: object, ___: object, context: Any, ____: object) -> None:
        if context.execution_options.get("blobs"):  # as text, each would come as twice its size in hex
            cursor.format = Format.BINARY

    return engine
