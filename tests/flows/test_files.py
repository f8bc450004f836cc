import gzip
import io
import json
import socket
import subprocess
import tarfile
import time
import tracemalloc

import pytest

from flowmon.flows.files import FileError, ReadOptions, read_records
from flowmon.flows.records import ALL_FIELDS
from flowmon.flows.replay import replayed
from flowmon.flows.text.lines import MAX_LINE_BYTES
from tests import needs
from tests.flows import datagrams
from tests.flows.reading import T0, A, B, C, read, refusal

CSV = f"src,dst,bytes\n{A},{B},1500\n".encode()


@pytest.fixture
def nfdump_installed():
    needs.program("nfcapd")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_capture_goes_through_the_decoders(pack):
    capture = pack(datagrams.pcap([(T0, datagrams.captured(datagrams.v5([(A, B, 15)], sampling=100)))]))
    assert (read(capture).sums, read(capture).times) == ({(A, B): 1500}, [T0])
    assert read(capture, sampling=False).sums == {(A, B): 15}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf\r\n", "is empty"),
        (gzip.compress(b""), "is empty"),
        (b"\xd0\xcf\x11\xe0....", "save the sheet as CSV"),
        (b"\x04\x22\x4d\x18....", "lz4cat"),
        (b"\x89FLOWMON....", "a sketch"),
        (b"\x7fELF\2\1\1\0\0\0", "not text"),
        (tarfile.TarInfo("flows.csv").tobuf(), "tar archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_named_for_what_they_are(content, cause):
    assert cause in refusal(content)


@pytest.mark.parametrize(
    ("start", "repeated", "blocks"),
    [(CSV, f"{A},{B},1\n", 60), (b"[", f'{{"src":"{A}","dst":"{B}","bytes":1,"x":"{"x" * 5000}"}},', 60)],
    ids=["csv", "json"],
)
def test_memory_does_not_grow_with_the_file(start, repeated, blocks):
    block = repeated.encode() * (2**20 // len(repeated))
    stream = replayed(b"", io.BytesIO(start + block * blocks + b"]" * (start == b"[")).read)
    tracemalloc.start()
    count = sum(len(batch) for batch in read_records(stream, "flows", ReadOptions(), print))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count >= blocks * (2**20 // len(repeated))
    assert peak < 24 * 2**20


@pytest.mark.parametrize("start", [CSV, b'{"src": "'])
def test_a_line_without_end_is_refused(start):
    with pytest.raises(FileError, match=f"{MAX_LINE_BYTES:,} bytes"):
        list(read_records(replayed(start, lambda size: b"x" * size), "flows", ReadOptions(), print))


@pytest.fixture(scope="module")
def nfcapd_file(tmp_path_factory):
    """Written by the real nfcapd, which also prints each record as it arrives."""
    folder = tmp_path_factory.mktemp("nfcapd")
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [
        "stdbuf",
        "-oL",
        "nfcapd",
        "-E",
        "-b",
        "127.0.0.1",
        "-p",
        str(port),
        "-w",
        str(folder),
        "-t",
        "86400",
    ]
    log = tmp_path_factory.mktemp("log") / "nfcapd.txt"

    def wait_for(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.02)

    with log.open("w") as output, subprocess.Popen(command, stdout=output, stderr=output) as nfcapd:
        try:
            wait_for(lambda: any(folder.iterdir()))
            with socket.socket(type=socket.SOCK_DGRAM) as sender:
                rows = [(A, B, 5_000_000_000), (C, "2001:db8:1111:2222:3333:4444:5555:6666", 40)]
                sender.sendto(datagrams.export(9, rows), ("127.0.0.1", port))
            wait_for(lambda: log.read_text().count("Flow Record") == 2)
        finally:
            nfcapd.terminate()
    return max(folder.iterdir(), key=lambda path: path.stat().st_size)


@pytest.mark.usefixtures("nfdump_installed")
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_nfcapd_files_are_read_through_nfdump(nfcapd_file, pack):
    result = read(pack(nfcapd_file.read_bytes()), times=True)
    assert result.sums == {(A, B): 5_000_000_000, (C, "2001:db8:1111:2222:3333:4444:5555:6666"): 40}
    assert abs(result.times[0] - nfcapd_file.stat().st_mtime) < 300 and result.warnings == []


def test_every_field_of_an_nfcapd_file_is_as_nfdump_s_json_has_it(nfcapd_file):
    printed = subprocess.run(["nfdump", "-r", nfcapd_file, "-o", "json"], capture_output=True, check=True)
    found = read(nfcapd_file.read_bytes(), times=True, fields=ALL_FIELDS)
    assert found.warnings == [] and found.rows[0].keys() >= ALL_FIELDS
    for row, flow in zip(found.rows, json.loads(printed.stdout), strict=True):
        assert (row["packets"], row["proto"]) == (flow["in_packets"], flow["proto"])


@pytest.mark.usefixtures("nfdump_installed")
@pytest.mark.parametrize(
    "flags",
    ["", "-q", "-b", "-A srcip,dstip", "-s record/bytes"]
    + [
        f"-o {layout}{quiet}"
        for layout in ("line", "long", "extended", "bilong", "csv", "json")
        for quiet in ("", " -q")
    ],
)
def test_what_the_real_nfdump_prints(nfcapd_file, flags):
    printed = subprocess.run(
        ["nfdump", "-r", nfcapd_file, "-N", "-6", *flags.split()], capture_output=True, check=True
    )
    assert read(printed.stdout).sums == read(nfcapd_file.read_bytes()).sums


@pytest.mark.usefixtures("nfdump_installed")
def test_an_nfcapd_file_that_is_cut_short(nfcapd_file):
    assert "nfdump cannot read it" in refusal(nfcapd_file.read_bytes()[:100])


def test_nfdump_is_missing(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "needs nfdump, which is not installed" in refusal(b"\x0c\xa5\x02\x00" + bytes(60))
