"""The operator's fixed thresholds. They hold from the first period, whatever is usual."""

from collections.abc import Iterator, Mapping, Sequence

from flowmon.events.observation import BYTES, PACKETS, Key, Observation
from flowmon.events.settings import Threshold, covers, prefix_of

Counts = Mapping[Key, Sequence[float]]


def with_networks(counts: Counts, thresholds: Sequence[Threshold]) -> Counts:
    """Adds a key for each network with a threshold that the views do not list: the sum of the keys inside."""
    added = {}
    for threshold in thresholds:
        key = threshold.view, str(prefix_of(threshold.key))
        if threshold.view.endswith("_net") and key not in counts:
            views = threshold.view, threshold.view.removesuffix("_net")
            sums = [_sum_inside(counts, view, threshold.key) for view in views]
            added[key] = [max(both) for both in zip(*sums, strict=True)]
    return {**counts, **added} if added else counts


def passed(
    counts: Counts, thresholds: Sequence[Threshold], observation: Observation
) -> Iterator[tuple[Key, int, float]]:
    """Each key above a threshold, with the measure and the threshold's rate."""
    for threshold in thresholds:
        bits = threshold.bits_per_second
        for measure, rate in (BYTES, bits and bits / 8), (PACKETS, threshold.packets_per_second):
            if rate and observation.total[measure] > rate * observation.seconds:
                for key, count in counts.items():
                    if count[measure] > rate * observation.seconds and _is_held_to(threshold, key):
                        yield key, measure, rate


def _is_held_to(threshold: Threshold, key: Key) -> bool:
    view, text = key
    if view != threshold.view:
        return False
    return (
        text == str(prefix_of(threshold.key)) if view.endswith("_net") else covers(view, threshold.key, text)
    )


def _sum_inside(counts: Counts, view: str, prefix: str) -> list[float]:
    inside = [count for key, count in counts.items() if key[0] == view and covers(view, prefix, key[1])]
    return [sum(count[measure] for count in inside) for measure in range(3)]
