"""The two earlier sketches that the paper sets out to beat. Every pair touches every counter."""

from math import ceil, pi

import numpy as np
from numpy.typing import NDArray

from bench.rivals import kernels
from bench.rivals.rival import Rival, Side

Z_95 = 1.96
LANES = 8  # as in dense.c


def sums_of_signs(side: Side, seed: int, width: int) -> NDArray[np.int32]:
    counters = np.zeros(width, np.int32)
    kernels.call("add_signs", len(side), side.hashes(seed), side.bytes, width, counters)
    return counters


def mean_square(counters: NDArray[np.int32]) -> float:
    return float(np.mean(np.square(counters, dtype=np.float64)))


class Feigenbaum(Rival[NDArray[np.int32]]):
    """Range-summable signs, as in flowmon.reference.rough."""

    cancels = True

    @property
    def width(self) -> int:
        return self.parameters.size // 4 // LANES * LANES

    def cost(self, pairs: int) -> float:
        return pairs * self.width * 1.1e-9

    def encode(self, side: Side) -> NDArray[np.int32]:
        return sums_of_signs(side, self.parameters.seed, self.width)

    def size(self, summary: NDArray[np.int32]) -> int:
        return summary.nbytes

    def compare(self, a: NDArray[np.int32], b: NDArray[np.int32]) -> float:
        return mean_square(a - b)


class FeigenbaumForEpsilon(Feigenbaum):
    """Only the counters that it needs to be within epsilon 19 times in 20."""

    @property
    def width(self) -> int:
        return ceil(2 * (Z_95 / self.parameters.epsilon) ** 2 / LANES) * LANES


class Indyk(Rival[NDArray[np.float64]]):
    """Each counter of a difference is L1 times a Cauchy variate, whose median size is 1."""

    cancels = True

    @property
    def width(self) -> int:
        return self.parameters.size // 8

    def cost(self, pairs: int) -> float:
        return pairs * self.width * 0.6e-9

    def encode(self, side: Side) -> NDArray[np.float64]:
        counters = np.zeros(self.width)
        kernels.call(
            "add_cauchy", len(side), side.hashes(self.parameters.seed), side.bytes, self.width, counters
        )
        return counters

    def size(self, summary: NDArray[np.float64]) -> int:
        return summary.nbytes

    def compare(self, a: NDArray[np.float64], b: NDArray[np.float64]) -> float:
        return float(np.median(np.abs(a - b)))


class IndykForEpsilon(Indyk):
    """Only the counters that it needs to be within epsilon 19 times in 20."""

    @property
    def width(self) -> int:
        return ceil((Z_95 * pi / 2 / self.parameters.epsilon) ** 2)
