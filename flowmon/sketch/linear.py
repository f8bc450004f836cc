"""Reading a difference of linear parts: its L1, and the size of any pair whose name is known or guessed.

The linear part is a Cauchy (1-stable) sketch: an array of shape (blocks, COUNTERS). Each pair belongs to one
block, and adds its bytes times a pseudo-random Cauchy variate to each counter of that block.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowmon.sketch import _kernels
from flowmon.sketch.coded import COUNTERS, PRIME, Reals
from flowmon.sketch.keys import Words
from flowmon.sketch.scheme import Scheme, seed_words

# The counters' rounding error, as a share of both sides' bytes.
ROUNDING = 1e-12
# The geometric mean of Cauchy counters is too large by the inverse of this.
_UNBIAS = math.cos(math.pi / (2 * COUNTERS)) ** COUNTERS
_RELATIVE_VARIANCE = math.pi**2 / (4 * COUNTERS)
# A size fitted to a block's counters also explains away some of their noise: this much, by simulation.
_OVERFIT = 1.05
# Log-likelihood ratio that a pair must reach. A pair that is not there gets so far about once in 10^9.
_EVIDENCE = 20.0
# Standard deviations of the sign test behind a pair's bounds: they fail about once in 10,000.
_Z_BOUNDS = 3.6
# Without a cap, one huge variate would decide the sign test alone.
_WEIGHT_CAP = 4.0
_MOST_PAIRS_A_BLOCK = 6
_REFITS = 2


@dataclass(frozen=True)
class Variates:
    """Each pair's hash, which picks its block, and the Cauchy variates that its bytes are multiplied by."""

    hashes: Words  # (pairs,)
    values: Reals  # (pairs, COUNTERS)

    @classmethod
    def of(cls, wide_keys: Words, scheme: Scheme) -> "Variates":
        hashes, values = np.empty(len(wide_keys), np.uint64), np.empty((len(wide_keys), COUNTERS), np.float32)
        _kernels.variates(seed_words(scheme.seed), np.ascontiguousarray(wide_keys), hashes, values)
        return cls(hashes, values.astype(np.float64))

    def ids(self, buckets: int) -> NDArray[np.int64]:
        """Each pair's bucket and locator, as the ladder gives them."""
        locators = 1 + ((self.hashes & 0xFFFFFFFF) * np.uint64(PRIME - 1) >> 32)
        return np.asarray(self.rows_among(buckets) << 16 | locators.astype(np.intp), np.int64)

    def rows_among(self, rows: int) -> NDArray[np.intp]:
        """Each pair's bucket, block or row of votes: all split the hashes evenly."""
        return ((self.hashes >> 32) * np.uint64(rows) >> 32).astype(np.intp)

    def sum_by_row(self, terms: Reals, rows: int) -> Reals:
        """Scatter-add: terms of shape (pairs, width) summed into each pair's row of (rows, width)."""
        width = terms.shape[1]
        cells = self.rows_among(rows)[:, None] * width + np.arange(width)
        return np.bincount(cells.ravel(), terms.ravel(), rows * width).reshape(rows, width).astype(np.float64)


def without(counters: Reals, variates: Variates, amounts: Reals) -> Reals:
    """The counters with these amounts of these pairs taken out."""
    return counters - variates.sum_by_row(amounts[:, None] * variates.values, len(counters))


def estimate(counters: Reals, fitted: NDArray[np.intp]) -> tuple[float, float]:
    """L1 and its variance, by the bias-corrected geometric mean of each block's counters.

    `counters` is (blocks, COUNTERS). `fitted`, (blocks,), counts the pairs that were taken out of each block
    at a size fitted to that block.
    """
    with np.errstate(divide="ignore"):
        blocks = np.exp(np.log(np.abs(counters)).mean(axis=1)) * _UNBIAS * _OVERFIT**fitted
    return float(blocks.sum()), variance_of(blocks)


def variance_of(blocks: NDArray[Any]) -> float:
    """The variance of `estimate`, given the L1 of each block."""
    return _RELATIVE_VARIANCE * float((blocks**2).sum())


def size_pairs(counters: Reals, variates: Variates, rounding: float) -> tuple[NDArray[np.intp], Reals]:
    """Finds the candidate pairs that stand out of their blocks, by matching pursuit with backfitting.

    Each round takes the pair with the best likelihood ratio out of each block, which may uncover another.
    Returns their indices in `variates`, (found,), and their low bound, change and high bound, (found, 3).
    """
    rest, blocks = counters.copy(), variates.rows_among(len(counters))
    sizes = np.zeros((len(blocks), 3))
    rounds: list[NDArray[np.intp]] = []
    waiting = np.arange(len(blocks))
    while len(waiting) and len(rounds) < _MOST_PAIRS_A_BLOCK:
        block, values = rest[blocks[waiting]], variates.values[waiting]
        fitted = _weighted_median(block, values)[:, 1:2]
        own, places = np.unique(blocks[waiting], return_inverse=True)
        as_they_are = _log_likelihood(rest[own], rounding)[places]
        evidence = _log_likelihood(block - fitted * values, rounding) - as_they_are
        plain = np.argsort(-evidence)[: np.count_nonzero(evidence > _EVIDENCE)]
        uncovered, firsts = np.unique(blocks[waiting[plain]], return_index=True)
        rounds.append(waiting[plain[firsts]])
        waiting = np.setdiff1d(waiting[np.isin(blocks[waiting], uncovered)], rounds[-1])
        # A pair fitted while another was still in its block is a little off, so the earlier ones go again.
        for pairs in [rounds[-1], *(rounds * _REFITS if len(rounds) > 1 else [])]:
            again = pairs[np.isin(blocks[pairs], uncovered)]
            if not len(again):
                continue
            block = rest[blocks[again]] + sizes[again, 1:2] * variates.values[again]
            sizes[again] = _weighted_median(block, variates.values[again])
            rest[blocks[again]] = block - sizes[again, 1:2] * variates.values[again]
    found = np.concatenate([np.empty(0, np.intp), *rounds])
    # A bound is one counter's own ratio. Taken out as it is, it would zero that counter and drag the L1 down.
    margins = (sizes[found, 2:] - sizes[found, :1]) / 16 + rounding
    return found, sizes[found] + margins * np.array([-1, 0, 1])


def fits(counters: Reals, variates: Variates, amounts: Reals) -> NDArray[np.bool_]:
    """Whether each pair's block is likelier with that amount of the pair in it than with none."""
    blocks = counters[variates.rows_among(len(counters))]
    return _log_likelihood(blocks - amounts[:, None] * variates.values, 1) > _log_likelihood(blocks, 1)


def _weighted_median(blocks: Reals, values: Reals) -> Reals:
    """Each pair's change as the weighted median of counter / variate, with bounds from a weighted sign test.

    Each such ratio is as likely to lie above the true change as below it. `blocks` (each pair's counters) and
    `values` (its variates) are (pairs, COUNTERS). The result is (pairs, 3): low, median and high.
    """
    ratios = blocks / np.where(values == 0, 1, values)
    order = np.argsort(ratios, axis=1)
    weights = np.take_along_axis(np.minimum(np.abs(values), _WEIGHT_CAP), order, axis=1)
    passed = np.cumsum(weights, axis=1)
    reach = _Z_BOUNDS * np.sqrt((weights**2).sum(axis=1, keepdims=True))
    targets = (passed[:, -1:] + reach * np.array([-1, 0, 1])) / 2
    places = np.minimum((passed[:, None, :] < targets[:, :, None]).sum(axis=2), COUNTERS - 1)
    return np.take_along_axis(ratios, np.take_along_axis(order, places, axis=1), axis=1)


def _log_likelihood(blocks: Reals, rounding: float) -> Reals:
    """The Cauchy log-likelihood of each row of (n, COUNTERS), with the row's median size as its scale."""
    scale = np.sort(np.abs(blocks), axis=1)[:, COUNTERS // 2, None] + rounding
    likelihood: Reals = -np.log(scale + blocks**2 / scale).sum(axis=1)
    return likelihood
