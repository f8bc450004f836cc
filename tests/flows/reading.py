"""Reads a file that a test has built, and gives what came out in plain Python values."""

import io
import ipaddress
from collections import Counter
from dataclasses import dataclass, field

import pytest

from flowmon.flows.files import FileError, ReadOptions, read_records

A, B, C = "192.0.2.1", "198.51.100.2", "2001:db8::3"
T0 = 1_700_000_040  # 2023-11-14T22:14:00Z, the start of a minute


@dataclass
class Read:
    sums: Counter = field(default_factory=Counter)
    times: list = field(default_factory=list)
    warnings: list = field(default_factory=list)
    batches: list = field(default_factory=list)

    @property
    def rows(self):
        return rows_of(self.batches)


def addresses(column):
    found = [ipaddress.ip_address(bytes(item) if column.ndim == 2 else int(item)) for item in column]
    return [str(getattr(address, "ipv4_mapped", None) or address) for address in found]


def sums(batches):
    found = Counter()
    for batch in batches:
        for src, dst, count in zip(
            addresses(batch.src), addresses(batch.dst), batch.bytes.tolist(), strict=True
        ):
            found[src, dst] += count
    return +found


def rows_of(batches):
    """Each record as a dict of the columns that it has."""
    rows = []
    for batch in batches:
        columns = {name: column.tolist() for name, column in batch.columns().items()}
        columns |= {"src": addresses(batch.src), "dst": addresses(batch.dst)}
        rows += [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    return rows


def read(content, **options):
    result = Read()
    stream = io.BytesIO(content.encode() if isinstance(content, str) else content)
    batches = list(read_records(stream, "flows", ReadOptions(**options), result.warnings.append))
    result.sums, result.batches = sums(batches), batches
    result.times = sorted(time for batch in batches if batch.time is not None for time in batch.time.tolist())
    return result


def refusal(content, **options):
    with pytest.raises(FileError) as caught:
        read(content, **options)
    return str(caught.value)
