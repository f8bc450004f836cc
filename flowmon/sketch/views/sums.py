"""Sums of views over periods and routers. Their bounds add up, and their estimates stay unbiased."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from flowmon.sketch import _kernels
from flowmon.sketch.errors import InputError
from flowmon.sketch.keys import MAX_BYTES, distinct, sum_by_place
from flowmon.sketch.views.catalog import VIEWS
from flowmon.sketch.views.keys import unknown_key, words_of
from flowmon.sketch.views.reconcile import reconcile
from flowmon.sketch.views.sampling import resample
from flowmon.sketch.views.view import ZEROS, Triple, Uncertainty, View, Views

# Views wait until they have this many keys in all, and are then added in one step.
_KEYS_AT_A_TIME = 60_000
# A sum that grows past this is sampled down to half of it, to bound memory.
_MAX_KEYS = 40_000


class ViewSum:
    """Adds up views of one name, one at a time."""

    def __init__(self) -> None:
        self._waiting: dict[int, list[View]] = {}  # by definition
        self._keys = 0
        self._empty: View | None = None

    def add(self, view: View) -> None:
        # A period without traffic says nothing of the fields that are exported, nor of the networks.
        if not any(view.total):
            self._empty = view
            return
        self._waiting.setdefault(view.definition, []).append(view)
        self._keys += len(view)
        if self._keys > max(_KEYS_AT_A_TIME, len(view)):
            for views in self._waiting.values():
                total = _add(views)
                views[:] = [resample(total, _MAX_KEYS // 2) if len(total) > _MAX_KEYS else total]
            self._keys = 0

    def view(self) -> View:
        if self._waiting:
            return reduce(lambda a, b: _add(list(reconcile(a, b))), map(_add, self._waiting.values()))
        if self._empty is None:
            raise InputError("there are no views to add up")
        return self._empty


class ViewsSum:
    """Adds up the views of parts. Where a part lacks one view, its traffic goes under the key `unknown`."""

    def __init__(self) -> None:
        self._sums: dict[str, ViewSum] = {}
        self._lacking = dict.fromkeys(VIEWS, ZEROS)
        self._without_traffic: Views = {}

    def add(self, views: Views, names: Iterable[str] = VIEWS) -> None:
        total = max((view.total for view in views.values()), default=ZEROS)
        if not any(total):
            self._without_traffic = views or self._without_traffic
            return
        for name in names:
            if name in views:
                self._sums.setdefault(name, ViewSum()).add(views[name])
            else:
                self._lacking[name] = _add_triples([self._lacking[name], total])

    def views(self) -> dict[str, View]:
        sums = {name: self._sums[name].view() for name in VIEWS if name in self._sums}
        return {name: with_unknown(view, self._lacking[name]) for name, view in sums.items()} or dict(
            self._without_traffic
        )


def add_views(parts: Iterable[Views]) -> dict[str, View]:
    total = ViewsSum()
    for views in parts:
        total.add(views)
    return total.views()


def with_unknown(view: View, traffic: Triple) -> View:
    """The view with so much more traffic, whose keys are not known."""
    if not any(traffic):
        return view
    keys = np.array([unknown_key(view.name)], np.uint64).reshape(1, words_of(view.name))
    low = np.array([[min(amount, MAX_BYTES) for amount in traffic]], np.uint64)
    return _add([view, View(view.name, keys, low, traffic, has_packets=traffic[1] > 0)])


def _add_triples(triples: Iterable[Triple]) -> Triple:
    return tuple(map(sum, zip(*triples, strict=True)))


def _add(views: list[View]) -> View:
    """The sum of views that have one definition, by a merge of their keys."""
    if len(views) == 1:
        return views[0]
    if any(view.name != views[0].name for view in views):
        raise InputError(f"only views of one name add up, not {sorted({view.name for view in views})}")
    keys, places = distinct(np.concatenate([view.keys for view in views]))
    new_sum = partial(
        replace,
        views[0],
        keys=keys,
        total=_add_triples(view.total for view in views),
        has_packets=any(view.has_packets for view in views),
        summed=None,
        names={key: name for view in views for key, name in view.names.items()},
        routers={number: router for view in views for number, router in view.routers.items()},
    )
    dithers = {view.dither for view in views if not view.complete}
    if not dithers:
        return new_sum(low=sum_by_place(np.concatenate([view.low for view in views]), places, len(keys)))

    low, slack, ceilings_of_kept = (np.zeros((len(keys), 3), np.uint64) for _ in range(3))
    estimate, chance = np.zeros((len(keys), 3)), np.zeros(len(keys))
    sums, first = (low, slack, estimate, chance[:, None], ceilings_of_kept), 0
    for view in views:
        own, rows = view.uncertainty, places[first : first + len(view)].astype(np.int64, copy=False)
        _kernels.add_view(*sums, rows, view.low, own.slack, own.estimate, own.chance[:, None], view.ceiling)
        first += len(rows)
    # A key may have up to the ceiling in each view that does not keep it.
    ceiling = tuple(min(amount, MAX_BYTES) for amount in _add_triples(view.ceiling for view in views))
    slack = np.minimum(np.array(ceiling, np.uint64) - ceilings_of_kept + slack, MAX_BYTES)
    return new_sum(
        low=low,
        ceiling=ceiling,
        unit=tuple(map(sum, zip(*(view.unit for view in views), strict=True))),
        summed=Uncertainty(slack, estimate, chance),
        dither=dithers.pop() if len(dithers) == 1 else 0,
        resampled=any(view.resampled for view in views),
    )
