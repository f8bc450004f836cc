import time
from contextlib import ExitStack

import pytest

from bench.postgres import Postgres, find_programs
from flowmon.collector.settings import CollectorSettings
from flowmon.collector.state import open_state
from flowmon.collector.store.database import Database
from tests import needs
from tests.collector.support import Store, serving


@pytest.fixture(scope="session")
def postgres():
    needs.module("psycopg")
    programs = find_programs() or needs.unmet("PostgreSQL is not installed")
    with Postgres(programs, "fsync = off", "autovacuum = off") as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return str(tmp_path / "flowmon.db")
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def open_store(stack, database_url):
    """Opens the test's database, of each kind, with no server and no background work."""

    def open_with(**values):
        settings = CollectorSettings.model_validate(values)
        return Store(open_state(settings, stack.enter_context(Database(database_url, 8)), time.time()))

    return open_with


@pytest.fixture
def store(open_store):
    return open_store()


@pytest.fixture
def serve(stack, tmp_path):
    """Starts a whole collector, on SQLite unless told otherwise."""
    return lambda **values: stack.enter_context(
        serving(**{"listen": "127.0.0.1:0", "state_dir": tmp_path} | values)
    )
