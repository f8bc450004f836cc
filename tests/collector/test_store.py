import stat
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import exc, inspect, select
from typer.testing import CliRunner

from flowmon.cli.main import app
from flowmon.collector.settings import CollectorSettings
from flowmon.collector.state import open_state
from flowmon.collector.store import schema
from flowmon.collector.store.database import Database
from flowmon.collector.store.errors import StoreError, Unavailable
from flowmon.collector.store.transfer import copy_store
from tests.collector.events.support import RECEIVERS, Site
from tests.collector.support import DAY, HOUR, MONDAY, Store

TWINS = {"twins": {"a": "r", "b": "s"}}


def flowmon(*arguments, **options):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, **options)


def contents(database):
    with database.reading() as connection:
        tables = schema.metadata.tables.items()
        return {
            name: connection.execute(select(table).order_by(*table.primary_key)).all()
            for name, table in tables
        }


def fill(store):
    """Puts rows in every table."""
    for router in "rs":
        store.put(router, MONDAY, 2**63 - 1)
    store.wait(9 * DAY)
    for router in "rs":
        store.put(router, MONDAY + HOUR, 10)
    store.work_out_drift()
    store.put("r", MONDAY + HOUR + 60, 30, scheme=store.scheme, coded=True, views=["dst"])


def test_a_coverage_count_of_a_newer_release_is_ignored(store):
    store.put("r", MONDAY, 1)
    with store.database.writing() as connection:
        connection.exec_driver_sql(
            """UPDATE periods SET coverage = '{"seconds": 60, "records": 4, "novel": 9}'"""
        )
    store.put("r", MONDAY, 1, name="late", records=1)
    assert store.periods("r").periods[0].coverage.records == 5


def test_the_migrations_make_the_schema(store):
    with store.database.reading() as connection:
        differences = compare_metadata(MigrationContext.configure(connection), schema.metadata)
    # Alembic cannot read an index's order back from SQLite.
    assert [one for one in differences if getattr(one[1], "name", None) != "tasks_in_order"] == []


def test_a_database_from_a_newer_release_is_refused_untouched(open_store, database_url):
    with Database(database_url) as database:
        open_state(CollectorSettings(), database, 0)
        with database.writing() as connection:
            connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
        before = contents(database)
    file_before = database.path and database.path.read_bytes()
    with pytest.raises(StoreError, match=r"newer release .*schema 9999.* untouched"):
        open_store(comparisons=TWINS)
    assert file_before == (database.path and database.path.read_bytes())
    with Database(database_url) as database:
        assert contents(database) == before


def test_another_program_s_database_is_refused_untouched(open_store, database_url):
    with Database(database_url) as database:
        with database.writing() as connection:
            connection.exec_driver_sql("CREATE TABLE routers (model TEXT)")
        with pytest.raises(StoreError, match="another program"):
            open_store()
        with database.reading() as connection:
            assert inspect(connection).get_table_names() == ["routers"]


@pytest.mark.parametrize(
    "url",
    [
        "mysql://me:hush@host/db",
        "sqlite://",
        "postgresql://me:hush@host:port/db",
        "postgresql://me:x@hush@host/db",
    ],
)
def test_a_bad_url_is_refused_without_showing_its_password(url):
    with pytest.raises(StoreError, match=r"expected postgresql://|%40") as caught:
        Database(url)
    assert "hush" not in str(caught.value)


def test_a_file_that_is_no_database_is_named_and_kept(tmp_path):
    file = tmp_path / "notes.txt"
    file.write_text("some notes, long enough to fill a header" * 9)
    with (
        pytest.raises(StoreError, match=r"notes\.txt: file is not a database"),
        Database(str(file)) as database,
    ):
        open_state(CollectorSettings(), database, 0)
    assert file.read_text().startswith("some notes")


@pytest.mark.parametrize(("configured", "used"), [("off", "on"), ("remote_apply", "remote_apply")])
def test_postgresql_commits_to_disk_however_it_is_set_up(postgres, configured, used):
    with Database(f"{postgres.new_database()}%20-csynchronous_commit%3D{configured}") as database:
        for transaction in (database.reading, database.writing):
            with transaction() as connection:
                assert connection.exec_driver_sql("SHOW synchronous_commit").scalar() == used


def test_only_one_thread_waits_for_a_database_that_does_not_answer(tmp_path, stack, monkeypatch):
    database = stack.enter_context(Database(str(tmp_path / "flowmon.db")))
    monkeypatch.setattr("flowmon.collector.store.silence._SLOW_FAILURE_SECONDS", -1)
    monkeypatch.setattr("flowmon.collector.store.silence._REST_SECONDS", 0.3)
    asked, given_up = threading.Event(), threading.Event()

    def time_out():
        asked.set()
        given_up.wait(60)
        raise exc.OperationalError(None, None, TimeoutError("timeout expired"))

    def read():
        with pytest.raises(Unavailable, match="timeout expired"), database.reading():
            pass

    with monkeypatch.context() as patch, ThreadPoolExecutor(1) as pool:
        patch.setattr(database._engine, "connect", time_out)
        given_up.set()
        read()
        asked.clear()
        given_up.clear()
        read()
        assert not asked.is_set()
        time.sleep(0.3)
        waiting = pool.submit(read)
        assert asked.wait(60)
        read()
        assert not waiting.done()
        given_up.set()
        waiting.result()
    time.sleep(0.3)
    with database.reading(), database.reading():
        pass


def test_a_journal_that_a_reader_made_grow_is_trimmed_once_it_has_gone(tmp_path, stack, monkeypatch):
    monkeypatch.setattr("flowmon.collector.store.database._JOURNAL_SIZE", 1000)
    database = stack.enter_context(Database(str(tmp_path / "flowmon.db")))
    store, journal = Store(open_state(CollectorSettings(), database, 0)), tmp_path / "flowmon.db-wal"
    with database.reading() as reader:
        assert reader.execute(select(schema.parts)).all() == []
        store.put("r", MONDAY, 1)
        database.trim_journal()
        assert journal.stat().st_size > 2000
    database.trim_journal()
    assert (journal.stat().st_size, store.count(schema.parts)) == (0, 1)


def test_a_backup_is_one_moment_of_a_store_in_use(open_store, tmp_path):
    site = Site(store := open_store(comparisons=TWINS, receivers=RECEIVERS))
    site.live([0], "gone")
    store.now += DAY
    site.judge()  # its silence fills the tables of events
    store.now = MONDAY + 30 * DAY
    fill(store)
    before = contents(store.database)
    assert {name for name, rows in before.items() if not rows} <= {"objects", "bucket_folder"}
    with Database(str(tmp_path / "backup.db")) as backup:
        copy_store(store.database, backup, lambda done, total: store.put("r", MONDAY + DAY, 1))
        assert contents(backup) == before != contents(store.database)
    assert stat.S_IMODE(backup.path.stat().st_mode) == 0o600


def test_backup_and_restore_into_either_kind(database_url, tmp_path, stack, open_store):
    source = stack.enter_context(Database(str(tmp_path / "old" / "flowmon.db")))
    fill(Store(open_state(CollectorSettings(comparisons=TWINS), source, 0)))
    backup = tmp_path / "backup.db"
    flowmon("store", "backup", backup, "--state-dir", tmp_path / "old")
    flowmon("store", "restore", backup, "--database", database_url)
    restored = open_store(comparisons=TWINS)
    assert contents(restored.database) == contents(source)
    assert not restored.put("r", MONDAY, 2**63 - 1)
    assert restored.put("new", MONDAY, 1) and restored.new_scheme()
    assert restored.drift("r").points[0].bytes_b == 30
    with pytest.raises(StoreError, match=r"never overwritten|already holds a store"):
        flowmon("store", "copy", backup, database_url)


def test_a_failed_copy_leaves_nothing(database_url, tmp_path, stack):
    source = stack.enter_context(Database(str(tmp_path / "old" / "flowmon.db")))
    Store(open_state(CollectorSettings(), source, 0)).put("r", MONDAY, 1)
    with pytest.raises(ZeroDivisionError):
        copy_store(source, stack.enter_context(Database(database_url)), lambda done, total: 1 / 0)
    assert [path.name for path in tmp_path.iterdir()] == ["old"]
    assert "Copied" in flowmon("store", "copy", source.path, database_url).stdout


@pytest.mark.parametrize(
    "command", ["scheme show", "scheme new", "store forget r --yes", "store backup out.db"]
)
def test_a_mistyped_store_is_not_created(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(StoreError, match="there is no store at"):
        flowmon(*command.split(), "--state-dir", tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_a_new_scheme_reaches_a_running_collector(serve, tmp_path):
    http = serve(scheme={"epsilon": 0.1})
    old = http.scheme()
    flowmon("scheme", "new", "--ipv4-prefix", 24, "--state-dir", tmp_path)
    new = http.scheme()
    assert (new.epsilon, new.ipv4_prefix, new.ipv6_prefix) == (0.1, 24, 128) and new.seed != old.seed
    shown = flowmon("scheme", "show", "--state-dir", tmp_path).stdout
    rows = [line.split() for line in shown.splitlines()[1:]]
    assert [[row[0], *row[2:]] for row in rows] == [
        [old.fingerprint, "0.1", "/32", "/128"],
        [new.fingerprint, "0.1", "/24", "/128", "current"],
    ]


def test_forget_asks_first(store, database_url):
    store.put("r", MONDAY, 1)
    for answer, left in (("n", 1), ("y", 0)):
        flowmon("store", "forget", "r", "--database", database_url, input=answer)
        assert store.count(schema.routers) == left
