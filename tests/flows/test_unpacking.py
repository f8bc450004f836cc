"""Compressed files, archives and Parquet."""

import bz2
import contextlib
import gzip
import io
import lzma
import random
import subprocess
import sys
import zipfile
from datetime import UTC, datetime

import pytest

from flowmon.flows import unpacking
from flowmon.flows.files import FileError, NoRecordsError, ReadOptions, read_records
from flowmon.flows.records import ALL_FIELDS
from flowmon.flows.replay import replayed
from flowmon.flows.text import reader
from flowmon.flows.text.layouts import non_records
from tests import needs
from tests.flows.reading import T0, A, B, C, read, refusal, sums

CSV = f"src,dst,bytes\n{A},{B},1500\n".encode()
NO_RECORDS = f"src,dst,bytes\n{A},-,1\n"


def zipped(*contents, names="abc"):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in zip(names, contents, strict=False):
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return out.getvalue()


def with_checksum(content):
    return unpacking.zstd.compress(content, options={unpacking.zstd.CompressionParameter.checksum_flag: 1})


def piped(content):
    """The sums, from a stream that cannot seek."""
    return sums(read_records(replayed(b"", io.BytesIO(content).read), "flows", ReadOptions(), print))


STREAMS = {
    "gzip": lambda content: gzip.compress(content, mtime=0),
    "bzip2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zstd": with_checksum,
}


@pytest.mark.parametrize("pack", STREAMS.values(), ids=STREAMS)
def test_once_twice_joined_and_too_often(pack):
    assert read(pack(CSV)).sums == piped(pack(gzip.compress(CSV))) == {(A, B): 1500}
    assert read(pack(CSV) * 2).sums == {(A, B): 3000}
    assert "more than 3 times" in refusal(pack(pack(pack(pack(CSV)))))


@pytest.mark.parametrize("pack", [*STREAMS.values(), zipped], ids=[*STREAMS, "zip"])
def test_damage_is_never_misread(pack):
    packed = pack(CSV + f"{A},{B},1\n".encode() * 30)
    for end in range(6, len(packed)):
        assert "cut short" in refusal(packed[:end])
    generator = random.Random(1)
    for _ in range(150):
        damaged = bytearray(packed)
        damaged[generator.randrange(len(packed))] ^= 1 << generator.randrange(8)
        with contextlib.suppress(FileError):
            assert read(bytes(damaged)).sums == {(A, B): 1530}


def test_what_the_zstd_program_writes():
    packed = subprocess.run([needs.program("zstd"), "-c"], input=CSV, capture_output=True, check=True).stdout
    assert read(packed).sums == {(A, B): 1500}


def test_xz_may_not_take_any_amount_of_memory(monkeypatch):
    monkeypatch.setattr(unpacking, "MAX_WINDOW_BYTES", 2**20)
    assert "needs over 1 MiB" in refusal(lzma.compress(CSV, preset=2))


def test_an_archive_reads_like_a_folder():
    names = ["day/", "day/a.csv", "day/b.csv.gz", "day/c.csv", "__MACOSX/day/._a.csv", ".DS_Store"]
    archive = zipped(b"", CSV, gzip.compress(CSV), NO_RECORDS, b"\0", b"\0", names=names)
    assert read(archive).sums == piped(archive) == {(A, B): 3000}
    assert "flows, 'day/c.csv': every record was passed over" in read(archive).warnings[0]
    with pytest.raises(NoRecordsError):
        read(zipped(NO_RECORDS, NO_RECORDS))


@pytest.mark.parametrize(
    ("archive", "cause"),
    [
        (zipped(), "holds no flow files"),
        (zipped("", names=["xl/workbook.xml"]), "save the sheet as CSV"),
        (zipped(zipped(CSV)), "inside an archive"),
        (zipped(CSV, CSV + b"x,y,z\n" + CSV[14:]), "flows, 'b', line 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_archives_that_are_refused(archive, cause):
    assert cause in refusal(archive)


def test_a_temporary_copy_is_bounded(monkeypatch):
    monkeypatch.setattr(unpacking, "MAX_COPY_BYTES", 2**21)
    with pytest.raises(FileError, match="temporary copy"):
        list(read_records(replayed(b"PK\x03\x04", bytes), "flows", ReadOptions(), print))


@pytest.mark.parametrize("start", [b"", CSV, b'{"src": "192.0.2.1", "dst": "192.0.2.2", "bytes": 1}\n'])
@pytest.mark.parametrize(
    "filler", [b"\n", b" " * 999 + b"\n", b"#\n", b"x\n"], ids=lambda line: repr(line[:2])
)
def test_a_gzip_of_gigabytes_without_records_is_refused_early(start, filler, monkeypatch):
    monkeypatch.setattr("flowmon.flows.text.lines.BLOCK_BYTES", 2**12)
    monkeypatch.setattr(reader, "MAX_FILLER_LINES", 2000)
    monkeypatch.setattr(reader, "MAX_FILLER_BYTES", 2**17)
    monkeypatch.setattr(non_records, "MAX_FOOTER_LINES", 100)
    monkeypatch.setattr(reader, "BLOCK_BYTES", 2**12)
    stream = io.BytesIO(
        gzip.compress(start) + gzip.compress(filler * (2**16 // len(filler))) * 2**15
    )  # 2 GiB
    with pytest.raises(FileError, match=r"no record|no header"):
        list(read_records(stream, "flows", ReadOptions(), print))
    assert stream.tell() < len(stream.getvalue()) / 10


def parquet_file(**columns):
    out = io.BytesIO()
    needs.module("pyarrow.parquet").write_table(
        needs.module("pyarrow").table(columns), out, row_group_size=50
    )
    return out.getvalue()


def test_parquet_with_nulls_nested_columns_and_row_groups():
    content = parquet_file(
        connection=[{"src_ip": A, "dest_ip": B, "dest_port": 443}, None, {"src_ip": C, "dest_ip": A}] * 40,
        bytes=[1500, None, 2**40] * 40,
        start=[datetime.fromtimestamp(T0, UTC)] * 120,
        log_status=["OK", "NODATA", 'a "b",\nc'] * 40,
        as_path=[[1, 2]] * 120,
    )
    result = read(content, times=True, fields=ALL_FIELDS)
    assert result.sums == piped(gzip.compress(content)) == {(A, B): 60_000, (C, A): 40 * 2**40}
    assert result.rows[0] == {"src": A, "dst": B, "bytes": 1500, "time": T0, "dst_port": 443}
    assert "the Parquet data cannot be read" in refusal(content[:-9])


def test_parquet_with_text_as_bytes_and_a_typed_duration():
    arrow = needs.module("pyarrow")
    content = parquet_file(
        src=[A.encode()],
        dst=arrow.array([B], arrow.string_view()),
        bytes=[5],
        time=[T0],
        duration=arrow.array([120_000], arrow.duration("ms")),
        payload=[b"\xff\0\n"],
    )
    [row] = read(content, times=True, fields=ALL_FIELDS).rows
    assert (row["src"], row["dst"], row["duration"]) == (A, B, 120_000)


def test_an_archive_made_of_the_current_folder_with_an_empty_file():
    names = ["./a.csv", "b.csv", "./rotated.csv", "./Thumbs.db"]
    result = read(zipped(CSV, CSV, b"", b"\0", names=names))
    assert (result.sums, result.warnings) == ({(A, B): 3000}, ["flows, './rotated.csv': the file is empty"])


def test_pyarrow_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "pip install 'flowmon[parquet]'" in refusal(b"PAR1")
