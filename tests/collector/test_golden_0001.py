"""A store as schema 0001 wrote it. Every later release must read it and carry on from it. Never rewrite it.

It was made by `story` below, on a clock that stands at NOW when it ends.
"""

import gzip
from pathlib import Path

import pytest
from typer.testing import CliRunner

from flowmon.api import models
from flowmon.cli.main import app
from flowmon.collector.queries import listings
from flowmon.collector.store.database import Database
from flowmon.collector.store.routers import all_routers
from flowmon.collector.store.transfer import copy_store
from tests.collector.support import DAY, HOUR, MONDAY, pair, refused

GOLDEN = Path(__file__).with_name("store-0001.db.gz")
TWINS = {"twins": {"a": "r", "b": "s"}}
NOW = MONDAY + 130 * DAY + 60
DAILY, HOURLY, KEPT = MONDAY, MONDAY + DAY, MONDAY + 2 * DAY
HUGE = {5: 2**63 - 1, 6: 2**63 - 1, 7: 7}


def story(store):
    store.put("r", DAILY, HUGE)
    store.wait(91 * DAY)
    store.put("r", HOURLY, {1: 40}, dropped=3)
    store.wait(9 * DAY)
    store.put("r", KEPT, {1: 100}, scheme=store.scheme, coded=True)
    store.put("s", KEPT, {1: 90})
    store.put("r", KEPT + 60, {1: 100, 2: 5000}, scheme=store.scheme, coded=True)
    store.work_out_drift()
    store.wait(60)
    store.put("s", KEPT + 60, {1: 95})  # its points are still queued, and no roll-up holds it
    store.new_scheme(epsilon=0.1, ipv4_prefix=24, ipv6_prefix=48)


@pytest.fixture
def golden(open_store, database_url, tmp_path):
    file = tmp_path / "golden.db"
    file.write_bytes(gzip.decompress(GOLDEN.read_bytes()))
    with Database(str(file)) as source, Database(database_url) as target:
        copy_store(source, target)
    store = open_store(comparisons=TWINS)
    store.now = NOW
    return store


def test_the_first_schema_is_still_read(golden):
    assert (golden.scheme.epsilon, golden.scheme.ipv4_prefix, golden.scheme.ipv6_prefix) == (0.1, 24, 48)
    found = golden.diff(f"r@{DAILY}..{DAILY + DAY}", f"r@{HOURLY}..{HOURLY + HOUR}")
    assert (found.bytes_a, found.bytes_b, found.l1) == (2**64 + 5, 40, 2**64 + 5 + 40)
    assert any("dropped by the kernel: 3" in warning for warning in found.warnings)
    found = golden.diff(f"r@{KEPT}", f"r@{KEPT + 60}")
    assert [(mover.src, mover.delta) for mover in found.movers] == [(pair(2)[0], 5000)]
    assert golden.diff(f"s@{KEPT}..{KEPT + DAY}").bytes_a == 185
    assert [[point.l1 for point in golden.drift(router).points] for router in "rs"] == [[5000], [5]]
    twins = listings.comparison_series(golden.state, "twins", models.RangeQuery(), NOW)
    assert [point.l1 for point in twins.points] == [10, 5005]
    with refused("missing-view", "no views"):
        golden.diff(f"r@{KEPT}", view="dst")


def test_the_first_schema_still_knows_its_parts(golden):
    for start in (DAILY, HOURLY, KEPT):
        with refused("conflict"):
            golden.put("r", start, 1)
    assert not golden.put("r", DAILY, HUGE)
    golden.wait(9 * DAY)
    assert golden.diff(f"r,s@{DAILY}..{KEPT + DAY}").bytes_a == 2**64 + 5 + 40 + 5200 + 185


def test_the_commands_work_before_any_collector_has_migrated_it(tmp_path):
    file = tmp_path / "golden.db"
    file.write_bytes(gzip.decompress(GOLDEN.read_bytes()))
    for command in (f"store backup {tmp_path / 'copy.db'}", "scheme new", "store forget r --yes"):
        done = CliRunner().invoke(app, [*command.split(), "--database", str(file)], catch_exceptions=False)
        assert done.exit_code == 0, done.output
    with Database(str(file)) as database, database.reading() as connection:
        assert [router.name for router in all_routers(connection)] == ["s"]
