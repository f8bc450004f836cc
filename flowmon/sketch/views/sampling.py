"""Choosing the keys that a view keeps, by priority sampling (Duffield, Lund and Thorup).

A key's priority is its largest share of any measure over its *dither*, a hash of the key between 0 and 1. The
keys of highest priority are kept. All parts of a scheme share the dither, so they keep the same small keys.
"""

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmon.sketch import _kernels
from flowmon.sketch.keys import MAX_BYTES, Words
from flowmon.sketch.scheme import SEED_BYTES, seed_words
from flowmon.sketch.views.view import ZEROS, Triple, Uncertainty, View

# Whatever its dither, a key is kept if it has one part in this many of a measure, or is among its largest.
SURE_ONE_IN = 500
SURE_LARGEST = 50
# The sample of a stored sum, such as an hour's.
STORED_KEYS = 2000
_BELOW_ROUNDING = 1 - 1e-12


class Selection(NamedTuple):
    kept: list[NDArray[np.intp]]  # for each array of rows given, the rows to keep
    ceiling: Triple
    unit: tuple[float, ...]


def dither_seed(secret: bytes) -> bytes:
    """Derived one way, since the keys that a view keeps say something about the seed that chose them."""
    return hashlib.sha256(b"flowmon views\0" + secret).digest()[:SEED_BYTES]


def dither_number(seed: bytes) -> int:
    return int.from_bytes(hashlib.sha256(seed).digest()[:4], "little") or 1


def select(families: list[Words], total: Triple, size: int, seed: bytes) -> Selection:
    """Samples about `size` rows from arrays of shape (keys, words + 3), whose words may differ."""
    count = sum(map(len, families))
    if count <= size:
        return Selection([np.arange(len(rows)) for rows in families], ZEROS, (0.0, 0.0, 0.0))
    scales = _scales(total)
    largest = np.zeros((len(total), SURE_LARGEST + 1), np.uint64)
    priorities = [np.empty(len(rows)) for rows in families]
    for rows, out in zip(families, priorities, strict=True):
        _kernels.prioritize(seed_words(seed), rows, scales, out, largest)
    ranked = np.concatenate(priorities)
    ranked.partition(count - size - 1)
    threshold = float(ranked[count - size - 1])

    unit = tuple(threshold * amount for amount in total)
    ceiling = tuple(map(min, map(int, unit), _sure_above(total, largest)))
    least = _least_share(ceiling, scales)
    kept = []
    for rows, priority in zip(families, priorities, strict=True):
        candidates = np.flatnonzero(priority >= min(least, threshold))
        is_sure = rows.take(candidates, axis=0)[:, -len(total) :] > np.array(ceiling, np.uint64)
        kept.append(
            candidates[(priority[candidates] > threshold) | is_sure[:, 0] | is_sure[:, 1] | is_sure[:, 2]]
        )
    return Selection(kept, ceiling, unit)


class Shortlist:
    """Of rows that come in pieces, those that `select` needs to choose as it would from all."""

    def __init__(self, total: Triple, size: int, seed: bytes) -> None:
        self.pieces: list[Words] = []
        self._total, self._size, self._seed = total, size, seed_words(seed)
        self._largest = np.zeros((len(total), SURE_LARGEST + 1), np.uint64)
        self._highest = np.zeros(0)  # priorities so far
        self._threshold = 0.0  # so far; it can only rise

    def add(self, rows: Words) -> None:
        scales, priority = _scales(self._total), np.empty(len(rows))
        _kernels.prioritize(self._seed, rows, scales, priority, self._largest)
        self._highest = np.concatenate([self._highest, priority[priority > self._threshold]])
        if len(self._highest) > self._size:
            self._highest = np.partition(self._highest, -self._size - 1)[-self._size - 1 :]
            self._threshold = float(self._highest[0])
        least = min(self._threshold, _least_share(_sure_above(self._total, self._largest), scales))
        self.pieces.append(rows.take(np.flatnonzero(priority >= least * _BELOW_ROUNDING), axis=0))


def _scales(total: Triple) -> tuple[float, ...]:
    return tuple(1 / amount if amount else 0.0 for amount in total)


def _sure_above(total: Triple, largest: Words) -> Triple:
    """Of each measure, the amount above which a key is kept whatever the threshold is."""
    return tuple(map(min, (max(amount - 1, 0) // SURE_ONE_IN for amount in total), largest[:, 0].tolist()))


def _least_share(amounts: Triple, scales: tuple[float, ...]) -> float:
    """A priority is at least the key's share, so no key of a lower priority has one of these amounts."""
    return min((amount * scale for amount, scale in zip(amounts, scales, strict=True) if scale), default=0.0)


def resample(view: View, size: int) -> View:
    """A sum with about `size` keys, sampled from its estimates. A new dither keeps them unbiased."""
    if len(view) <= size:
        return view
    slack, estimate, chance = view.uncertainty
    weights = np.ceil(estimate.clip(0, MAX_BYTES / 2)).astype(np.uint64)
    # Sums that were sampled alike are sampled alike again, so that their noise still cancels.
    seed = dither_seed(repr(1 if view.complete else view.dither or view.total).encode())
    [kept], sure, unit = select([np.hstack([view.keys, weights])], view.total, size, seed)
    shares = np.where(weights[kept] > np.array(sure, np.uint64), 1, weights[kept] / np.maximum(unit, 1e-300))
    again = shares.max(axis=1).clip(1e-18, 1)
    dropped = np.delete(view.high, kept, axis=0).max(axis=0, initial=0).tolist()
    return replace(
        view,
        keys=view.keys[kept],
        low=view.low[kept],
        ceiling=tuple(map(max, view.ceiling, dropped)),
        unit=tuple(map(max, view.unit, unit)),
        summed=Uncertainty(slack[kept], estimate[kept] / again[:, None], chance[kept] * again),
        dither=dither_number(seed),
        resampled=True,
    )
