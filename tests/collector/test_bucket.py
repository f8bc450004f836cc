"""Sketch bodies in object storage, against a real server."""

import gzip
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from sqlalchemy import func, select
from typer.testing import CliRunner

from bench.processes import until
from bench.seaweed import Seaweed
from flowmon.cli.main import app
from flowmon.collector import uploads
from flowmon.collector.jobs import retention
from flowmon.collector.settings import CollectorSettings
from flowmon.collector.state import open_state
from flowmon.collector.store import bucket as bucket_module
from flowmon.collector.store import objects, schema, silence
from flowmon.collector.store.bucket import Bucket
from flowmon.collector.store.database import Database
from flowmon.collector.store.errors import DamagedSketch, StoreError, Unavailable
from flowmon.collector.store.sketches import try_writing
from flowmon.collector.store.transfer import copy_store
from tests import needs
from tests.collector.support import DAY, HOUR, MONDAY, Store, part, this_minute

SIDES = f"r@{MONDAY}..{MONDAY + HOUR}", f"r@{MONDAY + HOUR}..{MONDAY + 2 * HOUR}"


@pytest.fixture(scope="module")
def seaweed():
    needs.module("obstore")
    with Seaweed(needs.program("weed")) as server:
        yield server


@pytest.fixture
def opened(stack):
    def open_with(url, bucket):
        database = stack.enter_context(Database(str(url), 8, bucket))
        return Store(open_state(CollectorSettings(), database, time.time()))

    return open_with


@pytest.fixture
def bucket(seaweed):
    return seaweed.new_bucket()


@pytest.fixture
def store(opened, database_url, bucket):
    store = opened(database_url, bucket)
    store.put("r", MONDAY, {1: 5, 2: 9})
    store.put("r", MONDAY + HOUR, {1: 7})
    return store


def in_bucket(bucket):
    return [key for key in Bucket(bucket).keys("", None, 1000) if not key.endswith("/store")]


def bytes_in_database(store):
    with store.database.reading() as connection:
        return connection.scalar(select(func.sum(func.length(schema.sketches.c.body))))


def tidy(store, seconds_on):
    for job in (objects.delete_discarded, objects.sweep):
        job(store.database, store.database.bucket, time.time() + seconds_on)


def test_bodies_live_in_the_bucket_until_a_while_after_they_expire(store, bucket):
    assert not store.put("r", MONDAY + HOUR, {1: 7})
    assert (store.diff(*SIDES).l1, bytes_in_database(store), len(in_bucket(bucket))) == (11, 0, 2)
    store.wait(9 * DAY)
    assert store.count(schema.parts) == 0 and store.diff(*SIDES).l1 == 11
    tidy(store, 0)
    assert len(in_bucket(bucket)) > store.count(schema.sketches) == 3  # a query may still be reading them
    tidy(store, 2 * HOUR)
    assert len(in_bucket(bucket)) == 3 and store.diff(*SIDES).l1 == 11
    retention.forget(store.database, "r")
    tidy(store, 2 * HOUR)
    assert in_bucket(bucket) == [] and store.count(schema.objects) == 0


def test_an_orphan_is_swept_but_nothing_of_another_store(store, bucket, opened, tmp_path, monkeypatch):
    opened(tmp_path / "other.db", bucket).put("r", MONDAY, 1)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(uploads.tasks, "queue", lambda *_: 1 / 0)  # after the body is in the bucket
        store.put("r", MONDAY + 60, 1)
    tidy(store, 0)
    assert len(in_bucket(bucket)) == 4
    tidy(store, 2 * HOUR)
    assert len(in_bucket(bucket)) == 3 and store.diff(*SIDES).l1 == 11


def test_a_store_can_take_up_a_bucket_but_not_lose_it(opened, database_url, bucket, seaweed):
    opened(database_url, None).put("r", MONDAY, {1: 5, 2: 9})
    store = opened(database_url, bucket)
    store.put("r", MONDAY + HOUR, {1: 7})
    assert (store.diff(*SIDES).l1, len(in_bucket(bucket))) == (11, 1)
    with pytest.raises(StoreError, match="keeps sketches in a bucket"):
        opened(database_url, None)
    with pytest.raises(StoreError, match="lacks this store's folder"):
        opened(database_url, seaweed.new_bucket())
    Bucket(bucket).delete(in_bucket(bucket))
    with pytest.raises(DamagedSketch, match="is missing"):
        store.diff(*SIDES)


def test_backup_restore_and_copy_in_both_directions(store, database_url, bucket, seaweed, opened, tmp_path):
    def flowmon(*arguments, **environ):
        done = CliRunner().invoke(app, ["store", *map(str, arguments)], env=environ, catch_exceptions=False)
        assert done.exit_code == 0, done.output

    backup, restored, copied = (tmp_path / name for name in ("backup", "restored", "copied"))
    flowmon("backup", backup, "--database", database_url, FLOWMON_BUCKET=bucket)
    assert opened(backup, None).diff(*SIDES).l1 == 11
    flowmon("restore", backup, "--database", restored, FLOWMON_BUCKET=(second := seaweed.new_bucket()))
    flowmon("copy", restored, copied, "--source-bucket", second, "--target-bucket", bucket)
    for copy in (opened(restored, second), opened(copied, bucket)):
        tidy(copy, 2 * HOUR)
        assert (copy.diff(*SIDES).l1, bytes_in_database(copy)) == (11, 0)
        assert copy.put("r", MONDAY + 60, 1)
    assert store.diff(*SIDES).l1 == 11


def test_the_release_s_database_moves_into_a_bucket(opened, database_url, bucket, tmp_path):
    old = tmp_path / "old.db"
    old.write_bytes(gzip.decompress((Path(__file__).parent / "store-0001.db.gz").read_bytes()))
    with Database(str(old)) as source, Database(database_url, bucket=bucket) as target:
        copy_store(source, target)
    with Database(database_url, bucket=bucket) as source, Database(str(tmp_path / "back.db")) as target:
        copy_store(source, target)

    def sketches(path):
        with Database(str(path)) as database, database.reading() as connection:
            return connection.execute(select(schema.sketches)).all()

    assert sorted(sketches(tmp_path / "back.db")) == sketches(old) and len(in_bucket(bucket)) == len(
        sketches(old)
    )


def test_a_backup_keeps_what_expires_meanwhile_and_a_failed_copy_leaves_nothing(store, seaweed, tmp_path):
    def expire_and_fail(done, total):
        retention.forget(store.database, "r")
        tidy(store, objects.GRACE_SECONDS + 60)
        assert store.count(schema.objects) == 2
        raise KeyboardInterrupt

    second = seaweed.new_bucket()
    with Database(str(tmp_path / "copy.db"), bucket=second) as target, pytest.raises(KeyboardInterrupt):
        copy_store(store.database, target, expire_and_fail)
    assert in_bucket(second) == []


def test_an_outage_gives_503_and_passes(serve, seaweed, bucket, monkeypatch):
    monkeypatch.setitem(bucket_module._RETRIES, "max_retries", 0)
    monkeypatch.setitem(bucket_module._TIMEOUTS, "timeout", "1500ms")
    http, now = serve(bucket=bucket), this_minute()
    until(lambda: http.put("s", now, part(7, now, views="all")).status < 300, "the first upload")
    sides = {"a": f"s@{now}", "b": f"s@{now}"}
    seaweed.freeze()
    try:
        assert [http.put("r", now, part(5, now)).status, http.get("/readyz").status] == [503, 503]
        assert [router["name"] for router in http.get("routers").json["routers"]] == ["s"]
        assert [http.get("diff", **sides, **more).status for more in ({}, {"view": "src"})] == [503, 200]
    finally:
        seaweed.thaw()
    until(lambda: http.get("/readyz").status == 200, "readiness")
    until(lambda: http.put("r", now, part(5, now)).status == 201, "the upload")


def test_a_bucket_that_hangs_holds_one_thread_at_a_time(seaweed, bucket, monkeypatch):
    monkeypatch.setitem(bucket_module._RETRIES, "max_retries", 0)
    monkeypatch.setitem(bucket_module._TIMEOUTS, "timeout", "2s")
    monkeypatch.setattr(silence, "_REST_SECONDS", 0)
    Bucket(bucket).put_all({"a": b"1", "b": b"2"})
    client = Bucket(bucket)
    seaweed.freeze()
    try:
        with pytest.raises(Unavailable):
            client.get("a")
        with ThreadPoolExecutor(4) as threads:
            errors = [asked.exception() for asked in [threads.submit(client.get, "a") for _ in range(4)]]
    finally:
        seaweed.thaw()
    assert all(isinstance(error, Unavailable) for error in errors)
    assert sum(error.__cause__ is not None for error in errors) == 1  # the others never asked
    assert client.get_all(["a", "b"]) == [b"1", b"2"]


def test_a_collector_that_lacks_the_setting_leaves_the_work_to_the_others(opened, database_url, bucket):
    without, store = opened(database_url, None), opened(database_url, bucket)
    store.put("r", MONDAY, 5)
    store.put("r", MONDAY + 60, 7)
    with pytest.raises(Unavailable, match="keeps sketches in a bucket"):
        without.work_out_drift()
    store.now += 60
    assert [point.l1 for point in store.drift("r", **{"from": str(MONDAY)}).points] == [2]


def test_trial_writes_to_a_full_database_leave_nothing_in_the_bucket(opened, bucket, tmp_path):
    store = opened(tmp_path / "flowmon.db", bucket)
    with store.database.writing() as connection:  # the pool has only this connection
        connection.exec_driver_sql("PRAGMA max_page_count = 1")  # no more than it has
    with pytest.raises(Unavailable, match="full"):
        try_writing(store.database, 2**20)
    assert in_bucket(bucket) == []


def test_the_sweep_goes_on_where_it_stopped(store, bucket, monkeypatch):
    monkeypatch.setattr(objects, "KEYS_AT_ONCE", 1)
    kept = in_bucket(bucket)
    Bucket(bucket).put(kept[-1] + "-orphan", b"body")
    for _ in range(3):
        tidy(store, 2 * HOUR)
    assert in_bucket(bucket) == kept


def test_a_wrong_secret_is_named_and_not_shown(bucket, monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "not-the-secret")
    with pytest.raises(Unavailable, match=r"^bucket s3://flowmon/\w+: SignatureDoesNotMatch$"):
        Bucket(bucket).put("key", b"body")


@pytest.mark.parametrize("url", ["flows", "gs://flows", "s3://key:secret@flows", "s3://flows?secret=x"])
def test_a_url_that_is_none(url):
    with pytest.raises(StoreError, match="expected s3://NAME/PREFIX"):
        Bucket(url)


@pytest.mark.parametrize(
    ("url", "key", "message"),
    [
        ("s3://flows?endpoint=127.0.0.1:9", "key", "expected an endpoint"),
        ("s3://flows?endpoint=http://127.0.0.1:9 ", "key", "expected an endpoint"),
        ("s3://my flows?endpoint=http://127.0.0.1:9", "key", "only letters"),
        ("s3://flows?endpoint=http://127.0.0.1:9", "key\n", "AWS_ACCESS_KEY_ID has a line break"),
    ],
)
def test_a_slip_in_the_settings_is_named(url, key, message, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", key)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up")
    with pytest.raises(StoreError, match=message):
        Bucket(url)
