"""The state folder is a stored format: an upgraded agent must read what an older one left."""

import contextlib
import os
import stat

import pytest

from flowmon.agent.deliver.spool import Spool, SpooledPart
from flowmon.agent.state import StateError, StateFolder
from flowmon.flows.protocols import Decoder
from flowmon.sketch import Scheme

SCHEME = Scheme(bytes(range(16)), 0.1, 24, 48)
PART = SpooledPart(1, 1_800_000_000, "0000000000000000", "2001:db8::1")

# Version 1. Never edit this: add the next version beside it. Snapshots and sketches are pinned elsewhere.
GOLDEN = {
    "agent.lock": b"",
    "agent.version": b"1\n",
    "exporters.json": b'["192.0.2.1", "2001:db8::1"]\n',
    "scheme.json": b'{"seed": "000102030405060708090a0b0c0d0e0f", "epsilon": 0.1, '
    b'"ipv4_prefix": 24, "ipv6_prefix": 48}\n',
    "set-aside/000000000002_1800000060_0000000000000000_edge1.reason": b"why\n",
    "set-aside/000000000002_1800000060_0000000000000000_edge1.sketch": b"refused",
    "spool/000000000001_1800000000_0000000000000000_2001:db8::1.sketch": b"waiting",
    "templates": b"snapshot",
}


def opened(folder):
    return contextlib.closing(StateFolder(folder))


def test_writes_the_golden_layout(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "urandom", bytes)
    folder = tmp_path / "state"
    with opened(folder) as state:
        state.save_scheme(SCHEME)
        state.save_exporters(["192.0.2.1", "2001:db8::1"])
        state.save_templates(b"snapshot")
        spool = Spool(folder, 2**20)
        spool.add(PART.router, PART.start, b"waiting")
        spool.add("edge1", PART.start + 60, b"refused")
        spool.set_aside(spool.newest(lambda _: True), "refused", "why")
    files = {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    assert files == GOLDEN
    assert [stat.S_IMODE(path.stat().st_mode) for path in (folder, folder / "scheme.json")] == [0o700, 0o600]


def test_reads_the_golden_layout(tmp_path):
    for name, data in GOLDEN.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(data)
    with opened(tmp_path) as state:
        assert (state.load_scheme(), state.load_exporters()) == (SCHEME, ["192.0.2.1", "2001:db8::1"])
    spool = Spool(tmp_path, 2**20)
    assert (len(spool), spool.newest(lambda _: True), spool.read(PART)) == (1, PART, b"waiting")


def test_a_folder_from_a_newer_release_is_refused_untouched(tmp_path):
    (tmp_path / "agent.version").write_text("2\n")
    with pytest.raises(StateError, match="newer flowmon"):
        StateFolder(tmp_path)
    assert (tmp_path / "agent.version").read_text() == "2\n"


@pytest.mark.parametrize("junk", [b"", b"\xff\x00", b"[[1]]", b'{"seed": "00"}'])
def test_a_corrupt_file_costs_a_warning(tmp_path, caplog, junk):
    for name in ("scheme.json", "exporters.json", "templates"):
        (tmp_path / name).write_bytes(junk)
    with opened(tmp_path) as state:
        assert (state.load_scheme(), state.load_exporters()) == (None, [])
        state.restore_templates(Decoder())
    assert caplog.text.count("ignoring") == 3


def test_the_lock_ends_with_its_agent(tmp_path):
    with opened(tmp_path), pytest.raises(StateError, match="another agent"):
        StateFolder(tmp_path)
    StateFolder(tmp_path).close()
