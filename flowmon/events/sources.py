"""Makes an Observation of whatever a period has: views, else a table of pairs, else its total."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from flowmon.coverage import Coverage
from flowmon.events.observation import LISTED_SHARE, Key, NameOf, Observation, key_of
from flowmon.sketch import Sketch
from flowmon.sketch.exact import PairTable
from flowmon.sketch.keys import Prefixes, distinct, widen
from flowmon.sketch.views import Views


def observation_of(
    start: int,
    seconds: int,
    *,
    views: Views | None = None,
    sketch: Sketch | None = None,
    total: int = 0,
    coverage: Coverage | None = None,
    name_of: NameOf | None = None,
) -> Observation:
    """`sketch` is read only without views, and `total`, in bytes, only without either."""
    totals = sketch.total if sketch else total, 0, 0
    bare = Observation(start, seconds, totals, ("bytes",), coverage=coverage, name_of=name_of)
    if views:
        return _with_views(bare, views)
    if sketch and sketch.total and isinstance(sketch._form, PairTable):
        return _with_pairs(bare, sketch._form, Prefixes(sketch.ipv4_prefix, sketch.ipv6_prefix))
    return bare


def _with_views(bare: Observation, views: Views) -> Observation:
    first = next(iter(views.values()))
    least = np.maximum(np.ceil(LISTED_SHARE * np.array(first.total, np.float64)), 1).astype(np.uint64)
    counts: dict[Key, Sequence[float]] = {}
    abridged = set()
    for name, view in views.items():
        large = view.low >= least
        rows = np.flatnonzero(large[:, 0] | large[:, 1] | large[:, 2])
        for words, count in zip(view.keys[rows].tolist(), view.low[rows].tolist(), strict=True):
            counts[key_of(name, view.prefixes, *words)] = count
        if len(rows) < len(view) or not view.complete:
            abridged.add(name)
    return replace(
        bare,
        total=first.total,
        measures=first.measures,
        counts=counts,
        views={name: str(view.definition) for name, view in views.items()},
        abridged=frozenset(abridged),
        name_of=partial(_name, views, bare.name_of),
    )


def _with_pairs(bare: Observation, table: PairTable, prefixes: Prefixes) -> Observation:
    pairs = np.concatenate([widen(rows[:, :-1]) for rows in table.families])
    sizes = np.concatenate([rows[:, -1] for rows in table.families]).astype(np.float64)
    counts: dict[Key, Sequence[float]] = {}
    abridged = set()
    for view, addresses in ("src", pairs[:, :2]), ("dst", pairs[:, 2:]):
        keys, places = distinct(addresses)
        sums = np.bincount(places, sizes)
        listed = sums >= LISTED_SHARE * bare.total[0]
        for words, size in zip(keys[listed].tolist(), sums[listed].tolist(), strict=True):
            counts[key_of(view, prefixes, *words)] = size, 0, 0
        if not listed.all():
            abridged.add(view)
    views = dict.fromkeys(("src", "dst"), str(prefixes))
    return replace(bare, counts=counts, views=views, abridged=frozenset(abridged))


def _name(views: Views, configured: NameOf | None, view: str, key: str) -> str | None:
    """The operator's name for a key, else the one that its view knows."""
    name = configured(view, key) if configured else None
    return name or (views[view].name_of(key) if view in views else None)
