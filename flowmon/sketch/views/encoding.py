"""A view's bytes. docs/sketch-format.md describes them one by one."""

import json
import struct
from operator import le
from typing import Any

import numpy as np

from flowmon.sketch import _kernels
from flowmon.sketch.cursor import Cursor, require
from flowmon.sketch.keys import MAX_BYTES, Prefixes, Words, ascending, column_sums
from flowmon.sketch.views.catalog import VIEWS
from flowmon.sketch.views.keys import words_of
from flowmon.sketch.views.view import Triple, Uncertainty, View

# View, flags, prefix lengths, dither, networks, keys, size of the labels, totals, ceilings and units.
_HEADER = struct.Struct("<BBBBIIII16s16s16s3Q3d")
_HAS_PACKETS, _IS_SUM, _RESAMPLED = 1, 2, 4
_MAX_VARINT_BYTES = 10
_MAX_TOTAL = 2**100
MAX_KEYS = 200_000


def name_of_view(data: bytes | memoryview) -> str | None:
    """None for a view that a later release added."""
    return VIEWS[data[0]] if data[0] < len(VIEWS) else None


def write_view(view: View) -> bytes:
    labels = b""
    if view.names or view.routers:
        listed = {"names": dict(view.names), "routers": sorted(view.routers.items())}
        labels = json.dumps(listed, separators=(",", ":"), sort_keys=True).encode()
    steps = view.keys.copy()
    steps[1:, :2] -= view.keys[:-1, :2]
    columns, reals = [steps, view.low], b""
    if view.summed is not None:
        columns.append(view.summed.slack)
        reals = np.column_stack([view.summed.estimate, view.summed.chance]).astype("<f4").tobytes()
    header = _HEADER.pack(
        VIEWS.index(view.name),
        _HAS_PACKETS * view.has_packets | _IS_SUM * (view.summed is not None) | _RESAMPLED * view.resampled,
        *view.prefixes,
        view.dither,
        view.networks,
        len(view),
        len(labels),
        *(amount.to_bytes(16, "little") for amount in view.total),
        *view.ceiling,
        *view.unit,
    )
    return header + labels + reals + _write_numbers(np.hstack(columns))


def _write_numbers(rows: Words) -> bytes:
    """Each column's greatest common divisor, such as a sampling rate, and then the rows divided by those."""
    divisors = np.maximum(np.gcd.reduce(rows, axis=0), 1)
    numbers = np.vstack([divisors, rows // divisors])
    out = np.empty(numbers.size * _MAX_VARINT_BYTES, np.uint8)
    return out[: _kernels.write_varints(numbers, out)].tobytes()


def _read_numbers(data: memoryview, rows: int, words: int, groups: int) -> tuple[Words, Words]:
    """The keys, and the counts as (groups, rows, 3): each key's least, and in a sum its slack."""
    require(rows * (words + 3 * groups) <= len(data), "a view has fewer keys than it says")
    keys, counts = np.empty((rows, words), np.uint64), np.empty((groups, rows, 3), np.uint64)
    require(_kernels.read_view_rows(data, words, keys, groups, counts), "a view's numbers do not fill it")
    return keys, counts


def read_view(data: bytes | memoryview, *, checked_before: bool = False) -> View:
    """Whoever says that these bytes were `checked_before` has a checksum that vouches for their numbers."""
    cursor = Cursor(memoryview(data))
    number, flags, ipv4, ipv6, dither, networks, count, label_bytes, *rest = cursor.unpack(_HEADER)
    total = tuple([int.from_bytes(amount, "little") for amount in rest[:3]])
    ceiling, unit, prefixes = tuple(rest[3:6]), tuple(rest[6:]), Prefixes(ipv4, ipv6)
    require(number < len(VIEWS) and flags < 2 * _RESAMPLED, "a view is of an unknown kind")
    words = words_of(VIEWS[number])
    if not checked_before:
        require(count <= MAX_KEYS, f"a view has more than {MAX_KEYS:,} keys")
        require(prefixes.within(Prefixes()), "a view's prefix lengths are impossible")
        is_own = (words == 3 or not networks) and (words > 1 or prefixes == Prefixes())
        require(is_own, "a view's header is not its own")
        _check_amounts(total, ceiling, unit)
    names, routers = _read_labels(bytes(cursor.take(label_bytes))) if label_bytes else ({}, {})
    reals = cursor.array("<f4", count, 4) if flags & _IS_SUM else None
    keys, counts = _read_numbers(cursor.rest, count, words, 1 if reals is None else 2)
    if not checked_before:
        _check_rows(keys, counts[0], total)
        if reals is not None:
            _check_uncertainty(counts[1], reals)
    wide = None if reals is None else reals.astype(np.float64)
    return View(
        VIEWS[number],
        keys,
        counts[0],
        total,
        has_packets=bool(flags & _HAS_PACKETS),
        ceiling=ceiling,
        unit=unit,
        summed=None if wide is None else Uncertainty(counts[1], wide[:, :3], wide[:, 3]),
        dither=dither,
        resampled=bool(flags & _RESAMPLED),
        prefixes=prefixes,
        networks=networks,
        names=names,
        routers=routers,
    )


def _check_amounts(total: Triple, ceiling: Triple, unit: tuple[float, ...]) -> None:
    require(max(total) <= _MAX_TOTAL and max(ceiling) <= MAX_BYTES, "a view's totals are impossible")
    require(
        all(amount == 0 or 1e-30 < amount <= _MAX_TOTAL for amount in unit), "a view's unit is impossible"
    )


def _check_rows(keys: Words, low: Words, total: Triple) -> None:
    require(ascending(keys), "a view's keys are out of order")
    require(keys.shape[1] < 3 or keys[:, 2].max(initial=0) <= 128, "a network's prefix length is impossible")
    require(low.max(initial=0) <= MAX_BYTES, "a key's count is out of range")
    require(all(map(le, column_sums(low), total)), "a view's keys have more than its total")


def _check_uncertainty(slack: Words, reals: Any) -> None:
    require(slack.max(initial=0) <= MAX_BYTES, "a key's bound is out of range")
    require(np.isfinite(reals.max(initial=0)), "an estimate is not a finite number")  # NaN if any is
    require(reals.min(initial=0) >= 0 and reals[:, 3].max(initial=0) <= 1, "an estimate is out of range")


def _read_labels(text: bytes) -> tuple[dict[str, str], dict[int, str]]:
    try:
        labels = json.loads(text)
        names, routers = dict(labels["names"]), dict(labels["routers"])
        # Joining fails on anything but text, and encoding on half of a surrogate pair.
        "".join([*names, *names.values(), *routers.values()]).encode()
    except (ValueError, TypeError, KeyError, RecursionError):
        require(False, "a view's names are not text")
    require(all(type(number) is int for number in routers), "a view's routers have no numbers")
    return names, routers
