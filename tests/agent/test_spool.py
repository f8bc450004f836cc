import errno
import os

import pytest

from flowmon.agent.deliver import spool as spool_module
from flowmon.agent.deliver.spool import Spool

BLOCK = 4096


def drain(spool):
    found = []
    while part := spool.newest(lambda _: True):
        found.append((part.router, part.start, spool.read(part)))
        spool.remove(part)
    return found


@pytest.fixture
def full_disk(monkeypatch):
    def no_space(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", no_space)
    return monkeypatch


def test_parts_survive_a_restart_in_the_order_they_were_sealed(tmp_path):
    Spool(tmp_path, 2**20).add("a_b", 9000, b"before the clock stepped back")
    Spool(tmp_path, 2**20).add("::1", 60, b"after")
    spool = Spool(tmp_path, 2**20)
    assert drain(spool) == [("::1", 60, b"after"), ("a_b", 9000, b"before the clock stepped back")]
    assert (spool.bytes, os.listdir(tmp_path / "spool")) == (0, [])


def test_past_the_limit_the_oldest_go_counted_and_logged(tmp_path, caplog):
    spool = Spool(tmp_path, 3 * BLOCK)
    for start in range(5):
        spool.add("r", start, b"x")
    assert (spool.lost["spool_full"], spool.bytes, len(os.listdir(tmp_path / "spool"))) == (2, 3 * BLOCK, 3)
    assert "the spool is full" in caplog.text
    assert [start for _, start, _ in drain(Spool(tmp_path, 2 * BLOCK))] == [4, 3]


def test_a_spool_folder_that_was_removed_is_made_again(tmp_path):
    spool = Spool(tmp_path, 2**20)
    (tmp_path / "spool").rmdir()
    spool.add("r", 1, b"one")
    spool.add("r", 2, b"two")
    assert len(Spool(tmp_path, 2**20)) == 2


def test_half_written_files_are_cleared_and_strangers_left_alone(tmp_path):
    (tmp_path / "spool").mkdir()
    for name in (".0123.unfinished", "notes.txt"):
        (tmp_path / "spool" / name).touch()
    assert len(Spool(tmp_path, 2**20)) == 0
    assert os.listdir(tmp_path / "spool") == ["notes.txt"]


def test_on_a_full_disk_parts_wait_in_memory_until_there_is_room(tmp_path, full_disk):
    spool = Spool(tmp_path, 2**20)
    spool.add("r", 1, b"one")
    assert (spool.read(spool.newest(lambda _: True)), spool.write_errors) == (b"one", 1)
    assert os.listdir(tmp_path / "spool") == []
    full_disk.undo()
    spool.add("r", 2, b"two")
    assert drain(Spool(tmp_path, 2**20)) == [("r", 2, b"two"), ("r", 1, b"one")]


def test_what_waits_in_memory_is_bounded(tmp_path, full_disk):
    full_disk.setattr(spool_module, "MAX_UNWRITTEN_BYTES", 2 * BLOCK)
    spool = Spool(tmp_path, 2**20)
    for start in range(5):
        spool.add("r", start, b"x")
    assert (spool.write_out(), spool.lost["spool_full"]) == (2, 3)
    assert [start for _, start, _ in drain(spool)] == [4, 3]


def test_what_is_set_aside_is_bounded_and_can_be_moved_back(tmp_path):
    spool = Spool(tmp_path, 8 * BLOCK)
    for start in range(4):
        spool.add("r", start, bytes(BLOCK))
        spool.set_aside(spool.newest(lambda _: True), "refused", "because")
    assert [path.read_text() for path in tmp_path.glob("set-aside/*.reason")] == ["because\n"] * 2
    for path in tmp_path.glob("set-aside/*.sketch"):
        path.rename(tmp_path / "spool" / path.name)
    assert len(drain(Spool(tmp_path, 2**20))) == 2
