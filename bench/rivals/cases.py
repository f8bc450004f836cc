"""The two sides to compare, and their true L1."""

import csv
import gzip
from collections.abc import Iterator
from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path

import numpy as np

from bench import real_data
from bench.rivals.rival import Side, Words
from bench.traffic import CHANGES, heavy_tailed

Record = tuple[bytes, int]  # the two packed addresses, and the byte count


@dataclass(frozen=True)
class Case:
    a: Side
    b: Side
    differing: tuple[Side, Side]  # without the pairs that are the same on both sides
    l1: int
    coordinates: int  # distinct pairs on both sides together
    largest: int  # the bytes of the largest pair


def generated(change: str, pairs: int) -> Case:
    rng = np.random.default_rng(0)
    a = heavy_tailed(rng, pairs)
    b = CHANGES[change](rng, a)
    ipv4 = _align(a.keys[:, None], a.bytes.astype(np.uint64), b.keys[:, None], b.bytes.astype(np.uint64))
    return _case(ipv4, np.empty((0, 6), np.uint64))


def from_records(a: list[Record], b: list[Record]) -> Case:
    return _case(*(_align(*_columns(a, words), *_columns(b, words)) for words in (1, 4)))


def real() -> Iterator[tuple[str, Case]]:
    """The cases made from real traces. A trace that is not under FLOWMON_REAL_DATA is left out."""
    if path := real_data.find("traffic/isp-sampled.csv.gz"):
        records = _read(path)
        yield "Backbone, its two halves", _halves(records)
        kept = np.flatnonzero(np.random.default_rng(0).random(len(records)) >= 0.05)
        yield "Backbone, 5% of records dropped", from_records(records, [records[row] for row in kept])
    if path := real_data.find("traffic/office-day.csv.gz"):
        yield "Office, its two halves", _halves(_read(path))


def _read(path: Path) -> list[Record]:
    with gzip.open(path, "rt") as lines:
        return [
            (ip_address(row["src"]).packed + ip_address(row["dst"]).packed, int(row["bytes"]))
            for row in csv.DictReader(lines)
        ]


def _halves(records: list[Record]) -> Case:
    return from_records(records[: len(records) // 2], records[len(records) // 2 :])


def _columns(records: list[Record], words: int) -> tuple[Words, Words]:
    family = [(key, count) for key, count in records if len(key) == 8 * words]
    keys = np.frombuffer(b"".join(key for key, _ in family), ">u8").astype(np.uint64).reshape(-1, words)
    return keys, np.array([count for _, count in family], np.uint64)


def _align(keys_a: Words, bytes_a: Words, keys_b: Words, bytes_b: Words) -> Words:
    """A row for each pair, shuffled: its key, its total on side a and its total on side b."""
    both = np.concatenate([keys_a, keys_b])
    keys, places = np.unique(both, return_inverse=True, axis=0 if both.shape[1] > 1 else None)
    totals = np.zeros((2, len(keys)), np.uint64)
    np.add.at(totals[0], places.ravel()[: len(keys_a)], bytes_a)
    np.add.at(totals[1], places.ravel()[len(keys_a) :], bytes_b)
    return np.column_stack([keys, *totals])[np.random.default_rng(0).permutation(len(keys))]


def _case(ipv4: Words, ipv6: Words) -> Case:
    x, y = (np.concatenate([ipv4[:, column], ipv6[:, column]]) for column in (-2, -1))
    coordinates = np.arange(1, len(x) + 1, dtype=np.uint64)
    a, b = (Side(ipv4[:, :1], ipv6[:, :4], totals, coordinates) for totals in (x, y))
    return Case(
        a.select(x > 0),
        b.select(y > 0),
        differing=(a.select((x > 0) & (x != y)), b.select((y > 0) & (x != y))),
        l1=int((np.maximum(x, y) - np.minimum(x, y)).sum()),
        coordinates=len(x),
        largest=int(max(x.max(), y.max())),
    )
