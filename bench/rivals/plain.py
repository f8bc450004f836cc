"""What an engineer might try first: a sample, a Count-Min sketch, or the whole table compressed."""

from typing import Any, NamedTuple

import numpy as np
import zstandard
from numpy.typing import NDArray

from bench.rivals.rival import Rival, Side, Words

SPARE_BYTES = 1024  # kept back for the counts that pass 32 bits


def _size_of_counts(counts: NDArray[Any]) -> int:
    """Four bytes each, and a list of the places and high halves of the few that need more."""
    return 4 * len(counts) + 8 * int(np.count_nonzero(counts >= 2**32))


class SampledPairs(NamedTuple):
    hashes: NDArray[np.uint32]
    bytes: Words
    threshold: float  # the highest priority that was left out, or 0
    total: int


class Sample(Rival[SampledPairs]):
    """Priority sampling: keep the pairs with the highest bytes / u, where u in (0, 1) is the pair's hash."""

    def cost(self, pairs: int) -> float:
        return pairs * 15e-9

    def encode(self, side: Side) -> SampledPairs:
        hashes = side.hashes(self.parameters.seed).astype(np.uint32)
        total = int(side.bytes.sum())
        left_out = len(side) - (self.parameters.size - SPARE_BYTES) // 8
        if left_out <= 0:
            return SampledPairs(hashes, side.bytes, 0, total)
        priorities = side.bytes / _uniform(hashes)
        order = np.argpartition(priorities, left_out - 1)
        kept = order[left_out:]
        return SampledPairs(hashes[kept], side.bytes[kept], priorities[order[left_out - 1]], total)

    def size(self, summary: SampledPairs) -> int:
        return summary.hashes.nbytes + _size_of_counts(summary.bytes) + 16

    def compare(self, a: SampledPairs, b: SampledPairs) -> float:
        """Cohen's L* estimator, which is unbiased and uses what a pair's absence says about its size."""
        hashes, places = np.unique(np.concatenate([a.hashes, b.hashes]), return_inverse=True)
        x = np.bincount(places[: len(a.hashes)], a.bytes, len(hashes))
        y = np.bincount(places[len(a.hashes) :], b.bytes, len(hashes))
        tau = max(a.threshold, b.threshold)
        if tau == 0:
            return float(np.abs(x - y).sum())
        smallest_seen = _uniform(hashes) * tau
        x, y = np.maximum(x, smallest_seen), np.maximum(y, smallest_seen)
        known = np.maximum(y, tau) - np.maximum(x, tau)
        sampled = tau * np.log(np.minimum(y, tau) / np.minimum(x, tau))
        changes = known + sampled
        # As in flowmon, the true net change corrects the gains and losses, the noisier of them the more.
        lean = np.dot(sampled, np.abs(sampled)) / np.dot(sampled, sampled) if sampled.any() else 0
        return float(np.abs(changes).sum() - lean * (changes.sum() - (b.total - a.total)))


def _uniform(hashes: NDArray[np.uint32]) -> NDArray[np.float64]:
    return (hashes + 0.5) * 2.0**-32


class CountMin(Rival[NDArray[Any]]):
    """One row, as wide as fits. Each row's sum of differences is a lower bound, and width tightens it."""

    def cost(self, pairs: int) -> float:
        return pairs * 10e-9

    def encode(self, side: Side) -> NDArray[Any]:
        width = (self.parameters.size - SPARE_BYTES) // 4
        cells = (side.hashes(self.parameters.seed) >> 32) * width >> 32
        return np.bincount(cells.view(np.int64), side.bytes, width)

    def size(self, summary: NDArray[Any]) -> int:
        return _size_of_counts(summary)

    def compare(self, a: NDArray[Any], b: NDArray[Any]) -> float:
        return float(np.abs(a - b).sum())


class Exact(Rival[list[bytes]]):
    """For each family: sorted, keys as gaps, the bytes of each column apart, then Zstandard."""

    def cost(self, pairs: int) -> float:
        return pairs * 150e-9

    def encode(self, side: Side) -> list[bytes]:
        counts = np.split(side.bytes, [len(side.ipv4)])
        return [_compress(side.ipv4, counts[0]), _compress(side.ipv6, counts[1])]

    def size(self, summary: list[bytes]) -> int:
        return sum(map(len, summary))

    def compare(self, a: list[bytes], b: list[bytes]) -> float:
        return _l1(a[0], b[0], words=1) + _l1(a[1], b[1], words=4)


def _compress(keys: Words, counts: Words) -> bytes:
    order = np.argsort(keys[:, 0]) if keys.shape[1] == 1 else np.lexsort(keys.T[::-1])
    gaps = np.diff(keys[order], axis=0, prepend=np.uint64(0))
    return zstandard.compress(np.column_stack([gaps, counts[order]]).view(np.uint8).T.tobytes())


def _decompress(data: bytes, words: int) -> tuple[Words, NDArray[np.int64]]:
    planes = np.frombuffer(zstandard.decompress(data), np.uint8).reshape(8 * (words + 1), -1)
    rows = planes.T.copy().view(np.uint64)
    return np.cumsum(rows[:, :-1], axis=0), rows[:, -1].view(np.int64)


def _l1(a: bytes, b: bytes, words: int) -> int:
    (keys_a, x), (keys_b, y) = _decompress(a, words), _decompress(b, words)
    keys = np.concatenate([keys_a, keys_b])
    order = np.lexsort(keys.T[::-1])
    keys, counts = keys[order], np.concatenate([x, y])[order]
    on_both = np.all(keys[1:] == keys[:-1], axis=1)
    return int(counts.sum()) - 2 * int(np.minimum(counts[1:], counts[:-1])[on_both].sum())
