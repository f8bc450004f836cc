import contextlib
import errno
import itertools

import numpy as np
import pytest

from flowmon.agent.aggregate.parts import UnsealedPart
from flowmon.agent.aggregate.routers import Router
from flowmon.agent.deliver.sealer import Sealer
from flowmon.agent.deliver.spool import Spool
from flowmon.agent.deliver.terms import CollectorTerms
from flowmon.agent.deliver.uploader import FIRST_RETRY, LONGEST_RETRY, Backoff, Uploader
from flowmon.agent.state import StateFolder
from flowmon.api.client import CollectorError, Terms
from flowmon.coverage import Coverage
from flowmon.sketch import FlowTable, Period, Scheme, Sketch, SketchError

OLD, NEW = Scheme.from_text("old", epsilon=0.25), Scheme.from_text("new", epsilon=0.25)
MANY = 20_000  # pairs; too many for the table form


class Site:
    """An uploader on a clock of its own, and the collector's side of the client."""

    def __init__(self, folder, state):
        self.folder, self.now, self.current = folder, 0.0, OLD
        self.state, self.networks = state, {}
        self.stored, self.attempts = [], []
        self.refusal = lambda router, start: None
        self.spool = Spool(folder, 2**30)
        self.uploader = Uploader(self, self.spool, state, 60, lambda: self.now)

    def terms(self):
        return Terms(self.current, self.networks, 2)

    def put_part(self, router, start, part_id, data):
        self.attempts.append((self.now, part_id, data))
        try:
            sketch = Sketch.from_bytes(data)
        except SketchError as error:
            raise CollectorError(str(error), status=422) from error
        if error := self.refusal(router, start):
            raise error
        if sketch.fingerprint != self.current.fingerprint:
            raise CollectorError("never heard of it", status=422, kind="unknown-scheme")
        self.stored.append((router, sketch))

    def seal(self, start, router="r", scheme=OLD, pairs=1, newest=None):
        table, addresses = FlowTable(scheme), np.arange(pairs, dtype=np.uint32)
        table.add(addresses, addresses, np.full(pairs, 10, np.uint64))
        part = UnsealedPart(Router(router, 0), Period(start, 60), start, scheme, table, Coverage(seconds=60))
        Sealer(self.spool, lambda: newest or scheme, lambda: None).seal([part])

    def run_for(self, seconds):
        end = self.now + seconds
        for _ in range(10_000):
            self.now = min(end, self.now + self.uploader.step())
            if self.now == end:
                return
        pytest.fail("the uploader spins")

    def starts(self):
        return [sketch.period.start for _, sketch in self.stored]

    def reasons(self):
        return [path.read_text() for path in self.folder.glob("set-aside/*.reason")]


@pytest.fixture
def site(tmp_path):
    with contextlib.closing(StateFolder(tmp_path)) as state:
        yield Site(tmp_path, state)


@pytest.mark.parametrize("status", [None, 401, 403, 404, 408, 429, 502, 503])
def test_parts_outlast_a_failure(site, status):
    site.refusal = lambda *_: CollectorError("not now", status=status)
    for start in (0, 60, 120):
        site.seal(start)
        site.run_for(60)
    assert (len(site.spool), site.stored) == (3, [])
    gaps = [later[0] - earlier[0] for earlier, later in itertools.pairwise(site.attempts)]
    assert gaps[0] <= FIRST_RETRY
    assert all(LONGEST_RETRY / 2 <= gap <= LONGEST_RETRY for gap in gaps[5:])
    site.refusal = lambda *_: None
    site.run_for(LONGEST_RETRY + 1)
    assert (len(site.spool), sorted(site.starts())) == (0, [0, 60, 120])


def test_after_an_outage_the_newest_goes_first(site, monkeypatch):
    def unreachable(*_):
        raise CollectorError("down")

    site.run_for(1)
    with monkeypatch.context() as patch:
        patch.setattr(site, "terms", unreachable)
        site.refusal = unreachable
        for start in (0, 60, 120):
            site.seal(start)
            site.run_for(60)
    site.refusal = lambda *_: None
    site.run_for(LONGEST_RETRY + 1)
    assert site.starts() == [120, 60, 0]


def test_agents_do_not_retry_in_step():
    backoffs = [Backoff() for _ in range(10)]
    for backoff in backoffs:
        backoff.fail(0)
    assert len({backoff.until for backoff in backoffs}) == 10


def test_retry_after_is_honoured_even_when_a_new_part_comes(site):
    site.refusal = lambda *_: CollectorError("slow down", status=429, retry_after=100)
    site.seal(0)
    site.run_for(50)
    site.seal(60)
    site.run_for(49)
    assert len(site.attempts) == 1
    site.run_for(2)
    assert len(site.attempts) == 2


@pytest.mark.parametrize(
    "error",
    [
        CollectorError("not your router", status=403),
        CollectorError("too early", status=422, kind="future-period"),
        CollectorError("this part breaks me", status=500),
        CollectorError("too slow", status=408),
        CollectorError("over nginx's limit", status=413, from_proxy=True),
        CollectorError("too large for the proxy", status=502),
        CollectorError("timed out"),
    ],
)
def test_a_part_that_has_to_wait_does_not_block_the_rest(site, error):
    site.refusal = lambda router, _: error if router == "waits" else None
    site.seal(0)
    site.seal(60, "waits")
    site.run_for(60)
    assert (site.starts(), len(site.spool)) == ([0], 1)
    site.refusal = lambda *_: None
    site.run_for(120)
    assert site.starts() == [0, 60]


def test_a_router_whose_every_part_times_out_does_not_starve_another(site):
    def slow(router, _):
        if router == "big":
            site.now += 30
            raise CollectorError("timed out")

    site.refusal = slow
    for start in range(0, 1800, 60):
        site.seal(start)
        site.seal(start, "big")
        while site.now < start + 60:
            wait = site.uploader.step()
            site.now += wait
    assert set(site.starts()) >= set(range(0, 1500, 60))


@pytest.mark.parametrize("code", [errno.EMFILE, errno.ENOMEM, errno.EACCES])
def test_a_part_that_cannot_be_opened_for_now_is_kept(site, monkeypatch, code):
    def read(_):
        raise OSError(code, "not now")

    site.seal(0)
    with monkeypatch.context() as patch:
        patch.setattr(site.spool, "read", read)
        site.run_for(60)
    site.run_for(LONGEST_RETRY + 1)
    assert (site.starts(), site.reasons()) == ([0], [])


def test_a_part_refused_for_good_is_set_aside_with_the_reason(site):
    site.refusal = lambda _, start: CollectorError("other content", status=409) if start else None
    site.seal(0)
    site.seal(60)
    site.run_for(1)
    assert (site.starts(), site.reasons(), site.spool.lost["refused"]) == ([0], ["other content\n"], 1)


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-1], lambda data: data[:-9] + b"\xff" + data[-8:]]
)
def test_a_corrupt_file_is_set_aside(site, damage):
    site.seal(0)
    site.seal(60)
    newest = max(site.folder.glob("spool/*"))
    newest.write_bytes(damage(newest.read_bytes()))
    site.run_for(1)
    assert (site.starts(), site.spool.lost["corrupt"]) == ([0], 1)
    assert (site.folder / "set-aside" / newest.name).exists()


def test_a_table_spooled_without_a_scheme_is_encoded_once_at_upload(site):
    site.seal(0, scheme=None, pairs=MANY)
    site.refusal = lambda *_: CollectorError("the answer was lost")
    site.run_for(0.01)
    site.current = NEW
    site.run_for(10)
    assert len({attempt[1:] for attempt in site.attempts}) == 1 < len(site.attempts)
    sketch = Sketch.from_bytes(site.attempts[0][2])
    assert (sketch.coded, sketch.fingerprint, sketch.total) == (True, OLD.fingerprint, 10 * MANY)
    assert (sketch.period, sketch.coverage) == (Period(0, 60), Coverage(seconds=60))


def test_a_collector_with_another_scheme_gets_the_tables_and_coded_parts_are_set_aside(site):
    site.seal(0)
    site.seal(60, pairs=MANY)
    site.current = NEW
    site.run_for(1)
    assert (site.starts(), site.uploader.terms.scheme) == ([0], NEW)
    [reason] = site.reasons()
    assert "does not know this part's scheme" in reason


def test_the_open_period_moves_to_a_new_scheme_unless_its_addresses_were_cut_shorter(site):
    cut = Scheme.from_text("cut", ipv4_prefix=24)
    site.seal(0, pairs=MANY, newest=NEW)
    site.seal(60, scheme=cut, newest=NEW)
    sketches = [Sketch.from_bytes(path.read_bytes()) for path in sorted(site.folder.glob("spool/*"))]
    assert [(each.fingerprint, each.coded) for each in sketches] == [
        (NEW.fingerprint, True),
        (cut.fingerprint, False),
    ]


def test_the_scheme_is_refreshed_with_nothing_to_send(site):
    site.run_for(1)
    site.current = NEW
    site.run_for(60)
    assert site.uploader.terms.scheme == NEW


def test_an_old_collector_that_turns_up_unannounced_gets_the_pairs_alone(site, monkeypatch):
    put_part = site.put_part

    def as_the_first_release(router, start, part_id, data):
        if Sketch.from_bytes(data).views:
            detail = "the sketch has format version 2, newer than the 1 this release reads: upgrade flowmon"
            raise CollectorError(detail, status=422)
        put_part(router, start, part_id, data)

    monkeypatch.setattr(site, "put_part", as_the_first_release)
    site.seal(0)
    site.run_for(2)
    assert ([sketch.total for _, sketch in site.stored], site.reasons()) == ([10], [])


def test_networks_follow_the_collector_and_outlast_a_restart_but_bad_ones_change_nothing(site, caplog):
    site.networks = {"a": ["192.0.2.0/24"]}
    site.run_for(1)
    assert CollectorTerms(site, site.state).networks.name_of("192.0.2.1") == "a"
    site.networks = {"b": ["nonsense"]}
    site.run_for(60)
    assert site.uploader.terms.networks.name_of("192.0.2.1") == "a"
    assert "ignoring the collector's networks" in caplog.text
