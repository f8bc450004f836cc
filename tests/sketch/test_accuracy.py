"""A few seeds of bench/accuracy.py and bench/naming.py. Bounds allow for so few: four standard errors."""

import numpy as np
import pytest

from bench import accuracy, naming
from flowmon.sketch import linear
from tests import needs


def assert_accurate(scores, rms):
    for case, found in scores.items():
        assert found.rms <= rms, case
        assert abs(found.bias) <= 4 * rms / found.trials**0.5, case
    trials = sum(found.trials for found in scores.values())
    covered = sum(found.covered * found.trials for found in scores.values()) / trials
    assert covered >= 0.95 - 4 * (0.95 * 0.05 / trials) ** 0.5


def test_one_part_against_one():
    assert_accurate(accuracy.score(accuracy.single_parts(seeds=20, pairs=100_000)), rms=0.026)


def test_the_real_trace():
    assert_accurate(
        accuracy.score(accuracy.real_trace(20, needs.real_data("traffic/isp-sampled.csv.gz"))), rms=0.026
    )


def test_sums_baselines_and_shapes():
    assert_accurate(accuracy.score(accuracy.sums(seeds=10, pairs=4000)), rms=0.035)


@pytest.mark.parametrize("size", [0, 1, 100])
def test_a_block_is_unbiased_once_a_pair_fitted_to_it_is_taken_out(size):
    rng, blocks = np.random.default_rng(1), 4096
    pairs = linear.Variates(
        np.arange(blocks, dtype=np.uint64) << np.uint64(52), rng.standard_cauchy((blocks, 64))
    )
    counters = rng.standard_cauchy((blocks, 64)) + size * pairs.values
    found, sizes = linear.size_pairs(counters, pairs, 1e-12)
    sure = np.zeros(blocks)
    sure[found] = np.maximum(sizes[:, 0], 0)
    rest, variance = linear.estimate(linear.without(counters, pairs, sure), (sure > 0).astype(int))
    assert rest + sure.sum() == pytest.approx(blocks * (1 + size), abs=4 * variance**0.5)
    assert len(found) > 0.98 * blocks if size else len(found) == 0
    assert np.count_nonzero((sizes[:, 0] > size) | (sizes[:, 2] < size)) <= blocks / 1000


@pytest.mark.parametrize("parts", [1, 12])
def test_movers(parts):
    tally = naming.movers(seeds=5, pairs=100_000 // parts, parts=parts)
    assert tally["large_listed"] == tally["large"] > 0
    assert tally["false"] == 0
    assert tally["movers"] - tally["bounded"] <= 1
    assert parts > 1 or tally["top_20"] >= 17 * tally["trials"]


def test_a_scan_is_first_by_source():
    tally = naming.scans(seeds=4, pairs=100_000, parts=1)
    assert tally["first"] == 4 and tally["bounded"] >= 0.9 * tally["groups"]


def test_an_hour_names_a_pair_that_makes_a_twentieth_of_the_change():
    tally = naming.windows(seeds=3, pairs=2000, parts=60, share=0.05)
    assert (tally["named"], tally["false"]) == (3, 0)
