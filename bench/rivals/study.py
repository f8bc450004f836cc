"""Which cases are measured."""

import sys
from dataclasses import dataclass, field
from time import process_time

from bench.rivals import cases
from bench.rivals.measure import Budget, Result, measure, time_flowmon
from bench.traffic import CHANGES

EPSILON = 0.05
EPSILONS = (0.2, 0.1, 0.05, 0.02, 0.01)
SWEPT_CHANGE = "Two routers, one packet in 5% of flows"  # small, spread out and in both directions

Results = dict[str, Result]


@dataclass(frozen=True)
class Plan:
    pairs: int  # wherever the pairs are not what is varied
    sizes: tuple[int, ...]
    budget: Budget


QUICK = Plan(10**5, (10**4, 10**5, 10**6), Budget(usual=0.3, most=1.5, trials=10))
FULL = Plan(10**6, (10**4, 10**5, 10**6, 10**7), Budget(usual=2, most=10, trials=20))


@dataclass
class Study:
    pairs: int
    by_change: dict[str, Results] = field(default_factory=dict)
    by_trace: dict[str, Results] = field(default_factory=dict)
    by_epsilon: dict[float, Results] = field(default_factory=dict)
    by_pairs: dict[int, Results] = field(default_factory=dict)
    flowmon_seconds: dict[int, dict[float, float]] = field(default_factory=dict)  # by pairs and epsilon


def run(plan: Plan) -> Study:
    study = Study(plan.pairs)
    for pairs in plan.sizes:
        case = cases.generated(SWEPT_CHANGE, pairs)
        study.flowmon_seconds[pairs] = time_flowmon(case.a, EPSILONS)
        for epsilon in EPSILONS if pairs == plan.pairs else (EPSILON,):
            _announce(f"{pairs:,} pairs, ε = {epsilon}")
            results = measure(case, epsilon, plan.budget, time_encoding=True)
            if pairs == plan.pairs:
                study.by_epsilon[epsilon] = results
            if epsilon == EPSILON:
                study.by_pairs[pairs] = results
    for change in CHANGES:
        _announce(change)
        study.by_change[change] = (
            study.by_epsilon[EPSILON]
            if change == SWEPT_CHANGE
            else measure(cases.generated(change, plan.pairs), EPSILON, plan.budget, time_encoding=False)
        )
    for name, case in cases.real():
        _announce(name)
        study.by_trace[name] = measure(case, EPSILON, plan.budget, time_encoding=True)
    return study


def _announce(step: str) -> None:
    print(f"[{process_time():3.0f} s] {step}", file=sys.stderr)
