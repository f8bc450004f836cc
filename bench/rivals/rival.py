"""What a rival is given, and what it must do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from bench.rivals import kernels

Words = NDArray[np.uint64]
Summary = TypeVar("Summary")


@dataclass(frozen=True)
class Side:
    """One period's pairs, each once with its total, in no useful order. IPv4 pairs come first."""

    ipv4: Words  # shape (pairs, 1)
    ipv6: Words  # shape (pairs, 4)
    bytes: Words
    coordinates: Words  # each pair's place, from 1, among the pairs of both sides: the paper's model

    def __len__(self) -> int:
        return len(self.bytes)

    def select(self, rows: NDArray[np.bool_]) -> "Side":
        ipv4_rows, ipv6_rows = np.split(rows, [len(self.ipv4)])
        return Side(self.ipv4[ipv4_rows], self.ipv6[ipv6_rows], self.bytes[rows], self.coordinates[rows])

    def hashes(self, seed: int) -> Words:
        hashes = np.empty(len(self), np.uint64)
        for keys, out in zip((self.ipv4, self.ipv6), np.split(hashes, [len(self.ipv4)]), strict=True):
            kernels.call("hash_pairs", *keys.shape, keys, seed, out)
        return hashes


@dataclass(frozen=True)
class Parameters:
    epsilon: float
    size: int  # of flowmon's sketch, in bytes
    coordinates: int  # distinct pairs on both sides together: the paper's n
    largest: int  # the bytes of the largest pair: the paper's M
    seed: int


class TooLargeError(Exception):
    """The rival cannot run with these parameters."""


class Rival(ABC, Generic[Summary]):
    # Whether a pair that is the same on both sides cancels exactly, so that trials may leave it out.
    cancels: ClassVar[bool] = False

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters

    @abstractmethod
    def cost(self, pairs: int) -> float:
        """A guess at the seconds that encoding takes. It only limits the trials, and is never reported."""

    def prepare(self, side: Side) -> Any:
        """What `encode` takes. Not timed, since summing records by pair is no part of any rival's figure."""
        return side

    @abstractmethod
    def encode(self, side: Any) -> Summary: ...

    @abstractmethod
    def size(self, summary: Summary) -> int: ...

    @abstractmethod
    def compare(self, a: Summary, b: Summary) -> float:
        """The estimate of L1."""
