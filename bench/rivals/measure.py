"""Runs every rival on one case, within a budget of CPU time."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import isnan, sqrt
from statistics import fmean
from time import process_time
from typing import Any, TypeVar

from bench.rivals.cases import Case
from bench.rivals.dense import Feigenbaum, FeigenbaumForEpsilon, Indyk, IndykForEpsilon
from bench.rivals.paper import Paper, PaperInSameBytes
from bench.rivals.plain import CountMin, Exact, Sample
from bench.rivals.product import Flowmon
from bench.rivals.rival import Parameters, Rival, Side, TooLargeError

T = TypeVar("T")

RIVALS: dict[str, type[Rival[Any]]] = {
    "flowmon": Flowmon,
    "Paper": PaperInSameBytes,
    "Feigenbaum": Feigenbaum,
    "Indyk": Indyk,
    "Sample": Sample,
    "Count-Min": CountMin,
    "Paper, same ε": Paper,
    "Feigenbaum, same ε": FeigenbaumForEpsilon,
    "Indyk, same ε": IndykForEpsilon,
    "Exact table": Exact,
}
FEWEST_TRIALS = 3  # for an error to be shown
TIMINGS = 3


@dataclass(frozen=True)
class Budget:
    """CPU time for one rival on one case. `Rival.cost` guesses it, so all machines run the same trials."""

    usual: float  # trials are repeated until they have used this
    most: float  # whatever needs more is not run
    trials: int


@dataclass
class Result:
    """Only what was measured: a list is empty if that could not be afforded."""

    errors: list[float] = field(default_factory=list)  # relative to the true L1, one for each seed
    sizes: list[int] = field(default_factory=list)
    encode_seconds: list[float] = field(default_factory=list)
    compare_seconds: list[float] = field(default_factory=list)
    refusal: str | None = None

    @property
    def error(self) -> float | None:
        return sqrt(fmean(error**2 for error in self.errors)) if self.errors else None

    @property
    def size(self) -> float | None:
        return max(self.sizes, default=None)

    @property
    def encode(self) -> float | None:
        return min(self.encode_seconds, default=None)

    @property
    def compare(self) -> float | None:
        return min(self.compare_seconds, default=None)


def measure(case: Case, epsilon: float, budget: Budget, *, time_encoding: bool) -> dict[str, Result]:
    """flowmon goes first, and the size of its larger sketch is what the others may use."""
    parameters = Parameters(epsilon, 0, case.coordinates, case.largest, seed=0)
    results: dict[str, Result] = {}
    for name, kind in RIVALS.items():
        result = results[name] = Result()
        try:
            _run_trials(kind, parameters, case, budget, result)
            if time_encoding:
                _time_encoding(kind(parameters), case.a, budget, result)
        except TooLargeError as refusal:
            result.refusal = str(refusal)
        if kind is Flowmon:
            parameters = replace(parameters, size=max(result.sizes))
    return results


def time_flowmon(side: Side, epsilons: tuple[float, ...]) -> dict[float, float]:
    """The best time to encode at each epsilon. They take turns, so that a busy spell slows all alike."""
    best = dict.fromkeys(epsilons, float("inf"))
    for seed in range(TIMINGS):
        for epsilon in epsilons:
            rival = Flowmon(Parameters(epsilon, 0, 0, 0, seed))
            best[epsilon] = min(best[epsilon], _timed(rival.encode, rival.prepare(side))[1])
    return best


def _run_trials(
    kind: type[Rival[Any]], parameters: Parameters, case: Case, budget: Budget, result: Result
) -> None:
    sides = case.differing if kind.cancels else (case.a, case.b)
    cost = sum(kind(parameters).cost(len(side)) for side in sides)
    if kind is Exact:
        trials = 1
    elif kind is Flowmon:  # always run, since the others are measured against it
        trials = max(FEWEST_TRIALS, min(budget.trials, int(budget.most / cost)))
    elif FEWEST_TRIALS * cost <= budget.most:
        trials = max(FEWEST_TRIALS, min(budget.trials, int(budget.usual / cost)))
    else:
        return
    for seed in range(trials):
        rival = kind(replace(parameters, seed=seed))
        a, b = (rival.encode(rival.prepare(side)) for side in sides)
        estimate, seconds = _timed(rival.compare, a, b)
        result.errors.append(-1 if isnan(estimate) else estimate / case.l1 - 1)
        result.sizes += [rival.size(a), rival.size(b)]
        result.compare_seconds.append(seconds)


def _time_encoding(rival: Rival[Any], side: Side, budget: Budget, result: Result) -> None:
    cost = rival.cost(len(side))
    if cost > budget.most:
        return
    prepared = rival.prepare(side)
    for _ in range(max(1, min(TIMINGS, int(budget.usual / cost)))):
        summary, seconds = _timed(rival.encode, prepared)
        result.encode_seconds.append(seconds)
        result.sizes.append(rival.size(summary))


def _timed(function: Callable[..., T], *arguments: object) -> tuple[T, float]:
    start = process_time()
    value = function(*arguments)
    return value, process_time() - start
