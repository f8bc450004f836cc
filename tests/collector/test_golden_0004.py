"""A store as schema 0004 wrote it, with views, events and a notification that waits. Never rewrite it.

It was made by `story` below, and its clock stands within minute LAST + 1 when that ends.
"""

import gzip
from pathlib import Path

import pytest

from flowmon.api.views import TopQuery
from flowmon.collector.queries.comparing import top
from flowmon.collector.store.database import Database
from flowmon.collector.store.transfer import copy_store
from tests.collector.events.support import RECEIVERS, VICTIM, Site, minute
from tests.collector.support import DAY

GOLDEN = Path(__file__).with_name("store-0004.db.gz")
FLOODED = [*range(30, 35), *range(58, 64)]
LAST = 63


def story(store):
    """One flood is over and one goes on. The first hour is rolled up, and the second is not."""
    site = Site(store)
    site.calm_until(24)
    for number in range(24, LAST + 1):
        site.live([number], flood=number in FLOODED)
    store.wait(0)


@pytest.fixture
def site(open_store, database_url, tmp_path):
    file = tmp_path / "golden.db"
    file.write_bytes(gzip.decompress(GOLDEN.read_bytes()))
    with Database(str(file)) as source, Database(database_url) as target:
        copy_store(source, target)
    site = Site(open_store(receivers=RECEIVERS))
    site.store.now = minute(LAST + 1) + 30
    return site


def largest_destination(site, start, end):
    query = TopQuery(of=f"edge1@{start}..{end}", view="dst", top=1)
    [first] = top(site.state, query, site.store.now).rows
    return first.key, first.bytes


def test_its_views_are_read_from_periods_and_from_sums(site):
    per_minute = 60 * 125_000_000
    assert largest_destination(site, minute(30), minute(32)) == (VICTIM, 2 * per_minute)
    site.store.wait(9 * DAY)
    assert largest_destination(site, minute(0), minute(120)) == (VICTIM, len(FLOODED) * per_minute)


def test_its_open_event_goes_on_and_ends(site):
    assert site.spans() == [("rise", 30, 35), ("rise", 58, None)]
    assert site.waiting() == {"chat": 2}
    site.live([LAST + 1], flood=True)
    site.live(range(LAST + 2, LAST + 10))
    assert site.spans() == [("rise", 30, 35), ("rise", 58, LAST + 2)]
