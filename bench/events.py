"""How often `flowmon events` speaks on real backbone traffic, and how many added faults it names.

Each ingress node of the Abilene and GÉANT traffic matrices is one router, and each egress node an address.
The first eight days are only learned from. Neither trace has labels and both hold real incidents, so the
events on the untouched trace are what an operator would be asked to look at, and are not known to be false.

Every day and a half, one fault of an hour is added. It is found if an event that names its node, among six at
most, is raised within three periods. In the same way ramps are added that double the traffic in two hours.
The same rules on the router's total alone are scored too, and are excused from naming the node.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench import real_data
from flowmon.events import Detector, Event, Observation, observation_of
from flowmon.events.periods import PeriodSums
from flowmon.flows.records import Records
from flowmon.times import DAY, HOUR

TRACES = ("abilene", "geant")
LEARNING_DAYS = 8
FAULTS = ("black hole", "reroute", "flood of 50%", "flood of 100%")
RAMPS = ("ramp of one key", "ramp of all keys")
MOST_EVENTS, LEAST_FOUND, MOST_TIME, LEAST_RAMPS = 5, 75, 4, 50


@dataclass(frozen=True)
class Router:
    node: int
    period: int
    starts: NDArray[np.int64]
    traffic: NDArray[np.float64]  # bytes, of shape (periods, egress nodes)


class Raised(NamedTuple):
    detected: int
    end: int
    nodes: set[int] | None  # None for a rule that names none


class Fault(NamedTuple):
    kind: str
    start: int
    deadline: int
    node: int | None


Rule = Callable[[Router], list[Raised]]


def routers(path: Path) -> Iterator[Router]:
    """Those that usually carry over 50 Mbit/s, and are there 98% of the time."""
    data = np.load(path)
    period, logs = int(data["period"]), data["log_bytes"]
    known = np.flatnonzero(logs.any(axis=(1, 2)))
    for node in range(logs.shape[1]):
        traffic = np.where(logs[known, node], np.round(2 ** (logs[known, node] / 256)), 0)
        totals = traffic.sum(axis=1)
        if np.median(totals) * 8 / period > 50e6 and np.mean(totals > 0) > 0.98:
            yield Router(node, period, int(data["start"]) + period * known, traffic)


def with_faults(router: Router, kinds: tuple[str, ...], seed: int) -> tuple[Router, list[Fault]]:
    rng, traffic, faults = np.random.default_rng([seed, router.node]), router.traffic.copy(), []
    day, hour = DAY // router.period, HOUR // router.period
    for number, slot in enumerate(range(LEARNING_DAYS * day, len(traffic) - 2 * day, day * 3 // 2)):
        at, kind = slot + int(rng.integers(day)), kinds[(number + router.node) % len(kinds)]
        length = 3 * hour if kind in RAMPS else hour
        before, during, start = router.traffic[at - 1], traffic[at : at + length], int(router.starts[at])
        large, others = np.flatnonzero(before > 0.1 * before.sum()), before > 0.005 * before.sum()
        if (
            not len(large)
            or router.starts[at + length] - router.starts[at - 1] > (length + 1) * router.period
        ):
            continue
        loser = int(rng.choice(large))
        others[loser] = False
        if not others.any():
            continue
        gainer = int(rng.choice(np.flatnonzero(others)))
        climb = np.minimum(np.arange(1, length + 1) / (2 * hour), 1)
        node: int | None = gainer
        if kind == "ramp of all keys":
            during *= 1 + climb[:, None]
            node = None
        elif kind == "ramp of one key":
            during[:, gainer] += climb * before.sum()
        elif kind.startswith("flood"):
            during[:, gainer] += before.sum() // (2 if kind == "flood of 50%" else 1)
        else:
            during[:, gainer] += during[:, loser] * (kind == "reroute")
            during[:, loser], node = 0, loser
        faults.append(
            Fault(kind, start, start + (2 * HOUR - 1 if kind in RAMPS else 3 * router.period), node)
        )
    return replace(router, traffic=traffic), faults


def detector(router: Router) -> list[Raised]:
    """Node n is the address 10.n.0.1."""
    periods, nodes = np.nonzero(router.traffic)
    dst = (10 << 24 | nodes << 16 | 1).astype(np.uint32)
    src = np.full_like(dst, 10 << 24 | router.node << 16 | 1)
    sums = PeriodSums(router.period)
    sums.add(Records(src, dst, router.traffic[periods, nodes].astype(np.uint64), router.starts[periods]))
    return [
        Raised(
            event.detected, event.end, {int(key.key.split(".")[1]) for key in event.keys if "dst" in key.view}
        )
        for event in _events(router, sums.take())
    ]


def totals_rule(router: Router) -> list[Raised]:
    totals = router.traffic.sum(axis=1).tolist()
    periods = zip(router.starts.tolist(), totals, strict=True)
    observations = (observation_of(start, router.period, total=total) for start, total in periods)
    return [Raised(event.detected, event.end, None) for event in _events(router, observations)]


def _events(router: Router, observations: Iterable[Observation]) -> list[Event]:
    """All but silences. One that is still open ends with the trace."""
    watching, last = Detector("router"), int(router.starts[-1])
    events = {event.id: event for observation in observations for event in watching.observe(observation)}
    return [replace(event, end=event.end or last) for event in events.values() if event.kind != "silence"]


def is_found(fault: Fault, events: list[Raised]) -> bool:
    return any(
        fault.start < event.detected <= fault.deadline
        and (
            event.nodes is None or fault.node is None or (fault.node in event.nodes and len(event.nodes) <= 6)
        )
        for event in events
    )


def score(path: Path, rule: Rule, seeds: int) -> dict[str, float]:
    watched = events = inside = 0
    found = defaultdict(list)
    for router in routers(path):
        scored = router.starts[LEARNING_DAYS * DAY // router.period :]
        raised = [event for event in rule(router) if event.detected > scored[0]]
        watched, events = watched + len(scored) * router.period, events + len(raised)
        inside += sum(max(event.end - event.detected, 0) for event in raised)
        for kinds, seed in [*((FAULTS, seed) for seed in range(seeds)), (RAMPS, 0)]:
            faulty, faults = with_faults(router, kinds, seed)
            raised = rule(faulty)
            for fault in faults:
                found[fault.kind].append(is_found(fault, raised))
    return {
        "events a router-month": events / watched * 30 * DAY,
        "% of the time in one": 100 * inside / watched,
        "% of faults found": 100 * float(np.mean([hit for kind in FAULTS for hit in found[kind]])),
    } | {kind: 100 * float(np.mean(found[kind])) for kind in FAULTS + RAMPS}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=3, help="of the added faults")
    seeds = parser.parse_args().seeds
    paths = {trace: real_data.require(f"signal/{trace}.npz") for trace in TRACES}
    means = {}
    for name, rule in ("detector", detector), ("totals", totals_rule):
        scores = {trace: score(path, rule, seeds) for trace, path in paths.items()}
        means[name] = {
            figure: np.mean([one[figure] for one in scores.values()]) for figure in scores[TRACES[0]]
        }
        for trace, figures in (scores | {"mean": means[name]}).items():
            print(
                f"{name}, {trace}:", ", ".join(f"{figure}: {value:.1f}" for figure, value in figures.items())
            )
    ours = means["detector"]
    met = ours["events a router-month"] <= MOST_EVENTS and ours["% of the time in one"] <= MOST_TIME
    met &= ours["% of faults found"] >= LEAST_FOUND and min(ours[kind] for kind in RAMPS) >= LEAST_RAMPS
    raise SystemExit(0 if met else "The detector misses a target.")


if __name__ == "__main__":
    main()
