"""Theorem 11: Alice and Bob each sketch a vector, and a third party estimates ||x - y||_1."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from math import sqrt
from numbers import Integral
from random import Random
from statistics import median

from flowmon.errors import FlowmonError
from flowmon.reference.l1_diff import HEADROOM, SHRINK, L1Diff, Memory

MAX_M = 2**60  # the rough estimator's seeds cover 2^62 units, and shifting doubles M


class PaperError(FlowmonError):
    """Input outside the paper's model, or a run that gave no estimate."""


@dataclass(frozen=True, eq=False)
class PaperSketch:
    """s(x), as `Sketcher.sketch` makes it and `Sketcher.estimate` takes it."""

    sketcher: "Sketcher"
    _vector: dict[int, int] = field(repr=False)  # only when epsilon < 1/sqrt(n)
    _memories: list[Memory] = field(repr=False)  # otherwise, one for each repeat


@dataclass(frozen=True)
class Sketcher:
    """What the parties agree on. Equal sketchers, wherever they were made, share their randomness.

    Vectors are in {0..M}^n, or in {-M..M}^n if `signed`. One run is within (1 +- epsilon) at least two
    times in three; the median of more `repeats` is so more often. `shrink` and `headroom` are the 8 in
    Step 1 and the 4 in Step 3 of Figure 2, and the proof does not cover smaller ones.
    """

    n: int
    M: int
    epsilon: float
    seed: int
    _: KW_ONLY
    signed: bool = False
    repeats: int = 1
    shrink: int = SHRINK
    headroom: int = HEADROOM

    def __post_init__(self) -> None:
        minimums = {"n": 1, "M": 1, "seed": 0, "repeats": 1, "shrink": 1, "headroom": 2}
        for name, low in minimums.items():
            object.__setattr__(self, name, _checked_int(name, getattr(self, name), low))
        _checked_int("M", self.M, 1, MAX_M)
        if not 0 < self.epsilon <= 1:
            raise PaperError(f"epsilon must be above 0 and at most 1, not {self.epsilon!r}")

    def sketch(self, x: Mapping[int, int]) -> PaperSketch:
        """`x` maps coordinates, 1 to n, to their values. Those left out are 0."""
        low = -self.M if self.signed else 0
        vector = {
            _checked_int("a coordinate", i, 1, self.n): _checked_int(f"x[{i}]", v, low, self.M)
            for i, v in x.items()
        }
        if self._keeps_vectors:
            return PaperSketch(self, vector, [])
        memories = [run.start() for run in self._runs]
        for i, v in self._updates(vector):
            for run, memory in zip(self._runs, memories, strict=True):
                run.update(memory, i, v)
        return PaperSketch(self, {}, memories)

    def estimate(self, alice: PaperSketch, bob: PaperSketch) -> float:
        """The median over the repeats that gave an output."""
        for sketch in (alice, bob):
            if sketch.sketcher != self:
                raise PaperError(f"a sketch made by {sketch.sketcher} cannot be read by {self}")
        if self._keeps_vectors:
            x, y = alice._vector, bob._vector
            return sum(abs(x.get(i, 0) - y.get(i, 0)) for i in x.keys() | y.keys())
        outputs = [
            output
            for run, s_x, s_y in zip(self._runs, alice._memories, bob._memories, strict=True)
            if (output := run.output(run.subtract(s_x, s_y))) is not None
        ]
        if not outputs:
            raise PaperError("too many coordinates differ at the chosen level: raise repeats or headroom")
        return median(outputs)

    @property
    def _keeps_vectors(self) -> bool:
        """The start of Section 3: below 1/sqrt(n), the vector is as small as a sketch."""
        return self.epsilon < 1 / sqrt(self.n)

    @cached_property
    def _runs(self) -> list[L1Diff]:
        random = Random(self.seed)
        M = 2 * self.M if self.signed else self.M
        return [
            L1Diff(self.n, M, self.epsilon, random, self.shrink, self.headroom) for _ in range(self.repeats)
        ]

    def _updates(self, vector: dict[int, int]) -> Iterator[tuple[int, int]]:
        """Section 2 shifts signed vectors by M, which would make all n coordinates non-zero.

        So each party also subtracts the sketch of (M, ..., M). That cancels between the two, and a
        coordinate that is 0 needs no update.
        """
        for i, v in vector.items():
            if self.signed:
                yield i, v + self.M
                yield i, -self.M
            else:
                yield i, v


def _checked_int(name: str, value: object, low: int, high: int | None = None) -> int:
    """Checks the bounds and returns a Python integer: NumPy's would overflow in the hash functions."""
    if not isinstance(value, Integral) or int(value) < low or (high is not None and int(value) > high):
        bounds = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise PaperError(f"{name} must be a whole number {bounds}, not {value!r}")
    return int(value)
