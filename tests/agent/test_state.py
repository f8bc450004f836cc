"""The state folder is a stored format: an upgraded agent must read what an older one left."""

import contextlib
import errno
import os
import stat

import numpy as np
import pytest

from flowmon.agent.aggregate.long_flows import Carried
from flowmon.agent.deliver.spool import Spool, SpooledPart
from flowmon.agent.state import StateError, StateFolder
from flowmon.flows.protocols import Decoder
from flowmon.flows.records import Records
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

# Version 2 adds three files.
GOLDEN_2 = GOLDEN | {
    "agent.version": b"2\n",
    "running": b"",
    "networks.json": b'{"customer-a": ["192.0.2.0/24"]}\n',
    "long-flows": b'[{"router": "edge1", "due": 1800000060, "count": 1, "ipv6": false, "columns": '
    b'["src", "dst", "bytes", "packets", "proto", "src_port", "dst_port", "in_if", "out_if", "src_as", '
    b'"dst_as", "duration"]}, {"router": "::1", "due": 1800000120, "count": 1, "ipv6": true, "columns": '
    b'["src", "dst", "bytes", "duration"]}]\n'
    + bytes.fromhex(
        "01000000 02000000 0300000000000000 0400000000000000 05 0600 0700 08000000 09000000 0a000000 0b000000"
        "0c000000 000102030405060708090a0b0c0d0e0f 101112131415161718191a1b1c1d1e1f 0d00000000000000 0e000000"
        "91ecf6bf"
    ),
}
IPV4 = Records(
    np.uint32([1]),
    np.uint32([2]),
    np.uint64([3]),
    None,
    np.uint64([4]),
    np.uint8([5]),
    *np.uint16([[6], [7]]),
    *np.uint32([[8], [9], [10], [11], [12]]),
)
IPV6 = Records(*np.arange(32, dtype=np.uint8).reshape(2, 1, 16), np.uint64([13]), duration=np.uint32([14]))
NETWORKS = {"customer-a": ["192.0.2.0/24"]}
CARRIED = [Carried("edge1", 1_800_000_060, IPV4), Carried("::1", 1_800_000_120, IPV6)]


def plain(carried):
    return [
        (router, due, {name: (column.dtype, column.tolist()) for name, column in flows.columns().items()})
        for router, due, flows in carried
    ]


def opened(folder):
    return contextlib.closing(StateFolder(folder))


def test_writes_the_golden_layout(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "urandom", bytes)
    folder = tmp_path / "state"
    with opened(folder) as state:
        state.save_scheme(SCHEME)
        state.save_exporters(["192.0.2.1", "2001:db8::1"])
        state.save_templates(b"snapshot")
        state.save_long_flows(CARRIED)
        state.mark_running()
        state.save_networks(NETWORKS)
        spool = Spool(folder, 2**20)
        spool.add(PART.router, PART.start, b"waiting")
        spool.add("edge1", PART.start + 60, b"refused")
        spool.set_aside(spool.newest(lambda _: True), "refused", "why")
    files = {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    assert files == GOLDEN_2
    assert [stat.S_IMODE(path.stat().st_mode) for path in (folder, folder / "scheme.json")] == [0o700, 0o600]


@pytest.mark.parametrize(("golden", "carried"), [(GOLDEN, []), (GOLDEN_2, CARRIED)])
def test_reads_the_golden_layouts(tmp_path, golden, carried):
    for name, data in golden.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(data)
    with opened(tmp_path) as state:
        assert (state.load_scheme(), state.load_exporters()) == (SCHEME, ["192.0.2.1", "2001:db8::1"])
        assert plain(state.load_long_flows()) == plain(carried)
        assert state.load_networks() == (NETWORKS if carried else {})
    spool = Spool(tmp_path, 2**20)
    assert (len(spool), spool.newest(lambda _: True), spool.read(PART)) == (1, PART, b"waiting")


def test_a_folder_from_a_newer_release_is_refused_untouched(tmp_path):
    (tmp_path / "agent.version").write_text("3\n")
    with pytest.raises(StateError, match="newer flowmon"):
        StateFolder(tmp_path)
    assert (tmp_path / "agent.version").read_text() == "3\n"


@pytest.mark.parametrize("junk", [b"", b"\xff\x00", b"[[1]]", b'{"seed": "00"}'])
def test_a_corrupt_file_costs_a_warning(tmp_path, caplog, junk):
    for name in ("scheme.json", "exporters.json", "templates", "long-flows"):
        (tmp_path / name).write_bytes(junk)
    with opened(tmp_path) as state:
        assert (state.load_scheme(), state.load_exporters()) == (None, [])
        assert state.load_long_flows() == []
        state.restore_templates(Decoder())
    assert caplog.text.count("ignoring") == 4


def test_long_flows_that_cannot_be_saved_leave_no_older_ones_to_count_again(tmp_path, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    with opened(tmp_path) as state:
        assert state.save_long_flows(CARRIED)
        monkeypatch.setattr("flowmon.agent.state.write_atomically", full_disk)
        assert not state.save_long_flows(CARRIED[:1])
        assert state.load_long_flows() == []


def test_the_lock_ends_with_its_agent(tmp_path):
    with opened(tmp_path), pytest.raises(StateError, match="another agent"):
        StateFolder(tmp_path)
    StateFolder(tmp_path).close()
