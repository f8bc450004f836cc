"""Fuzzes the text readers under atheris. The tests run the same check on seeded mutations."""

import argparse
import importlib
import io
import ipaddress
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING
from unittest import mock

if TYPE_CHECKING:  # flowmon is imported late, so that atheris can instrument it
    from flowmon.flows.records import Records

MEMORY_LIMIT_MB = 1024
SECONDS_FOR_ONE_INPUT = 10

Rows = Counter[tuple[object, ...]]


def check(data: bytes) -> bool:
    """Whether the file is readable. Fails on a crash, and if two ways of reading it disagree."""
    for times in (True, False):
        scanned, one_by_one = _read(data, times, scan=True), _read(data, times, scan=False)
        assert scanned == one_by_one, (scanned, one_by_one)
        if not isinstance(scanned, str):
            break
    whole, in_pieces = _follow([data], scan=True), _follow([data[:37], data[37:]], scan=False)
    assert whole == in_pieces, (whole, in_pieces)
    return not isinstance(scanned, str)


def _read(data: bytes, times: bool, *, scan: bool) -> str | tuple[Rows, list[str]]:
    from flowmon.flows.records import ALL_FIELDS
    from flowmon.flows.text import FileError, ReadOptions, read_text

    warnings: list[str] = []
    with _scanning(scan):
        try:
            rows = _rows(
                read_text(io.BytesIO(data), "", ReadOptions(times=times, fields=ALL_FIELDS), warnings.append)
            )
        except FileError as error:
            return str(error)
    return rows, sorted(warning for warning in warnings if "no zone" not in warning)


def _follow(pieces: list[bytes], *, scan: bool) -> tuple[Rows, int]:
    from flowmon.flows.records import ALL_FIELDS
    from flowmon.flows.text import ReadOptions, StreamReader

    reader = StreamReader(ReadOptions(fields=ALL_FIELDS))
    with _scanning(scan):
        found = [item for piece in (*filter(None, pieces), b"") for item in reader.feed(piece)]
    bad_lines = sum(item.coverage.undecodable for item in found)
    return _rows(batch for item in found for batch in item.records), bad_lines


@contextmanager
def _scanning(scan: bool) -> Iterator[None]:
    fewest = 1 if scan else 2**62
    with (
        mock.patch("flowmon.flows.text.layouts.table_reader.FEWEST_BYTES_TO_SCAN", fewest),
        mock.patch("flowmon.flows.text.fast.objects.FEWEST_LINES_TO_SCAN", fewest),
    ):
        yield


def _rows(batches: Iterable["Records"]) -> Rows:
    rows: Rows = Counter()
    for batch in batches:
        src, dst = (
            [
                bytes(item) if column.ndim == 2 else ipaddress.ip_address(0xFFFF << 32 | int(item)).packed
                for item in column
            ]
            for column in (batch.src, batch.dst)
        )
        others = {name: column for name, column in batch.columns().items() if name not in ("src", "dst")}
        named = [[(name, value) for value in column.tolist()] for name, column in others.items()]
        rows.update(zip(src, dst, *named, strict=True))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--corpus", type=Path, help="a folder in which to keep the inputs between runs")
    arguments = parser.parse_args()

    atheris = importlib.import_module("atheris")

    with atheris.instrument_imports(include=["flowmon"]):
        import flowmon.flows.text  # noqa: F401
    corpus = arguments.corpus or Path(tempfile.mkdtemp(prefix="flowmon-fuzz-"))
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(importlib.import_module("tests.flows.text.test_mutations").seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    flags = {
        "max_total_time": arguments.seconds,
        "timeout": SECONDS_FOR_ONE_INPUT,
        "rss_limit_mb": MEMORY_LIMIT_MB,
        "artifact_prefix": f"{tempfile.gettempdir()}/",
    }
    atheris.Setup(
        [sys.argv[0], str(corpus), *(f"-{name}={value}" for name, value in flags.items())], _check_one_input
    )
    atheris.Fuzz()


def _check_one_input(data: bytes) -> None:
    check(data)


if __name__ == "__main__":
    main()
