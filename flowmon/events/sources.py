"""Makes an Observation of whatever a period has: views, else a table of pairs, else totals."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from flowmon.coverage import Coverage
from flowmon.events.observation import LISTED_SHARE, Key, NameOf, Observation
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
    counts: dict[Key, Sequence[float]] = {}
    definitions, abridged = {}, set()
    totals: Sequence[int] = sketch.total if sketch else total, 0, 0
    measures: Sequence[str] = ("bytes",)
    if views:
        first = next(iter(views.values()))
        totals, measures = first.total, first.measures
        least = np.maximum(LISTED_SHARE * np.array(totals, np.float64), 1)
        for name, view in views.items():
            rows = np.flatnonzero((view.low >= least).any(axis=1))
            counts.update(
                zip([(name, text) for text in view.texts(rows)], view.low[rows].tolist(), strict=True)
            )
            definitions[name] = str(view.definition)
            if len(rows) < len(view) or not view.complete:
                abridged.add(name)
        name_of = partial(_name, views, name_of)
    elif sketch and isinstance(table := sketch._form, PairTable) and sketch.total:
        prefixes = Prefixes(sketch.ipv4_prefix, sketch.ipv6_prefix)
        pairs = np.concatenate([widen(rows[:, :-1]) for rows in table.families])
        sizes = np.concatenate([rows[:, -1] for rows in table.families]).astype(np.float64)
        for name, addresses in ("src", pairs[:, :2]), ("dst", pairs[:, 2:]):
            keys, places = distinct(addresses)
            sums = np.bincount(places, sizes)
            listed = sums >= LISTED_SHARE * sketch.total
            for key, size in zip(keys[listed].tolist(), sums[listed].tolist(), strict=True):
                counts[name, prefixes.text(*key)] = size, 0, 0
            definitions[name] = str(prefixes)
            if not listed.all():
                abridged.add(name)
    return Observation(
        start, seconds, totals, measures, counts, definitions, frozenset(abridged), coverage, name_of
    )


def _name(views: Views, configured: NameOf | None, view: str, key: str) -> str | None:
    """The operator's name for a key, else the one that its view knows."""
    name = configured(view, key) if configured else None
    return name or (views[view].name_of(key) if view in views else None)
