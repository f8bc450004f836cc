"""Brings a database to this release's schema, and refuses one that is not ours to touch."""

import logging
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, inspect

from flowmon.collector.store import schema
from flowmon.collector.store.database import Database, take_turns
from flowmon.collector.store.errors import StoreError

log = logging.getLogger(__name__)

_MIGRATIONS = Path(__file__).parent / "migrations"


def prepare(database: Database) -> None:
    """Creates or migrates the store. Any number of processes may call this at once."""
    database.create_file()
    with database.writing() as connection:
        take_turns(connection)
        found = revision_of(database, connection)
        newest = ScriptDirectory(_MIGRATIONS).get_current_head()
        if found != newest:
            migrate(connection, "head")
            log.info("migrated the database from schema %s to %s", found or "none", newest)
    database.let_readers_run_beside_writers()


def require_store(database: Database) -> None:
    """For commands that work on a store: a mistyped path must not become a new, empty one."""
    if not database.path or database.path.exists():
        with database.reading() as connection:
            if revision_of(database, connection):
                return
    raise StoreError(
        f"there is no store at {database.name}; name it with --database, --state-dir or --config"
    )


def revision_of(database: Database, connection: Connection) -> str | None:
    """The store's schema, or None if it has none yet."""
    found = MigrationContext.configure(connection).get_current_heads()
    known = [script.revision for script in ScriptDirectory(_MIGRATIONS).walk_revisions()]
    ours = schema.metadata.tables.keys() & inspect(connection).get_table_names()
    if bool(found) != bool(ours):
        raise StoreError(f"database {database.name} belongs to another program; it was left untouched")
    if not set(found) <= set(known):
        raise StoreError(
            f"database {database.name} is from a newer release of flowmon (schema {max(found)}; this release "
            f"knows up to {known[0]}). It was left untouched: upgrade flowmon, or restore a backup"
        )
    return found[0] if found else None


def migrate(connection: Connection, revision: str) -> None:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, revision)
