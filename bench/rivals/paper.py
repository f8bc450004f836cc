"""The paper as printed: the parameters and randomness of flowmon.reference, with its loops in C."""

from bisect import bisect_right
from math import ceil, nan
from random import Random
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.rivals import kernels
from bench.rivals.dense import mean_square, sums_of_signs
from bench.rivals.rival import Parameters, Rival, Side, TooLargeError, Words
from flowmon.reference.hashing import IndependentHash
from flowmon.reference.l1_diff import L1Diff
from flowmon.units import format_bytes

MAX_SHRINK = 1000


class Memory(NamedTuple):
    tle: NDArray[np.uint32]  # by bucket, level and power
    rough: NDArray[np.int32]


class Paper(Rival[Memory]):
    """With the paper's constants, whatever size they lead to."""

    cancels = True

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self.algorithm = self._choose()
        if self.algorithm.tle.p >= 2**31 or self.algorithm.q >= 2**63:  # the kernels' limits
            raise TooLargeError(f"a sketch would take {format_bytes(_size(self.algorithm))}")

    def _choose(self) -> L1Diff:
        return L1Diff(
            self.parameters.coordinates,
            self.parameters.largest,
            self.parameters.epsilon,
            Random(self.parameters.seed),
        )

    def cost(self, pairs: int) -> float:
        return pairs * 2e-6 + _size(self.algorithm) * 0.5e-9

    def encode(self, side: Side) -> Memory:
        run, tle = self.algorithm, self.algorithm.tle
        h1 = _hash(tle.h1, side.coordinates)
        order = np.argsort(h1.astype(np.uint16), kind="stable")  # so that a bucket stays in the cache
        i, v = side.coordinates[order], side.bytes[order]
        counters = np.zeros((tle.buckets, run.levels + 1, 2 * tle.s), np.uint32)
        shape = (run.a, run.b, run.q, run.M, tle.p, run.levels, 2 * tle.s)
        kernels.call("paper_encode", len(i), i, v, h1[order], _hash(tle.h2, i), *shape, counters)
        return Memory(counters, sums_of_signs(side, self.parameters.seed, run.rough.copies))

    def size(self, summary: Memory) -> int:
        return _size(self.algorithm)

    def compare(self, a: Memory, b: Memory) -> float:
        p = self.algorithm.tle.p
        j = self.algorithm.level(mean_square(a.rough - b.rough))
        difference = (a.tle[:, j] + (p - b.tle[:, j])) % p
        output = kernels.call("paper_decode", *difference.shape, difference, p)
        return nan if output < 0 else output * self.algorithm.weight(j)


class PaperInSameBytes(Paper):
    """With the smallest epsilon' = 1/1, 1/2, 1/3 ... that fits."""

    def _choose(self) -> L1Diff:
        def shrunk(by: int) -> L1Diff:
            return L1Diff(
                self.parameters.coordinates,
                self.parameters.largest,
                1,
                Random(self.parameters.seed),
                shrink=by,
            )

        fitting = bisect_right(range(1, MAX_SHRINK), self.parameters.size, key=lambda by: _size(shrunk(by)))
        if not fitting:
            raise TooLargeError(f"its smallest sketch takes {format_bytes(_size(shrunk(1)))}")
        return shrunk(fitting)


def _size(run: L1Diff) -> int:
    """With each counter packed into the bits of p, which the timings do not pay for."""
    counters = (run.levels + 1) * run.tle.buckets * 2 * run.tle.s
    return ceil(counters * run.tle.p.bit_length() / 8) + 4 * run.rough.copies


def _hash(h: IndependentHash, xs: Words) -> Words:
    coefficients, values = np.array(h.coefficients, np.uint64), np.empty_like(xs)
    kernels.call("independent_hash", len(xs), xs, len(coefficients), coefficients, h.b, values)
    return values
