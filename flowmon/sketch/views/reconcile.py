"""Giving views the same keys after the prefix lengths or the named networks changed between them."""

import zlib
from dataclasses import replace

import numpy as np

from flowmon.sketch.keys import MAX_BYTES, Prefixes, Words, distinct, is_mapped, sum_by_place
from flowmon.sketch.views.keys import IPV4_OFFSET, last_address, unknown_key
from flowmon.sketch.views.networks import DEFAULT_PREFIXES
from flowmon.sketch.views.view import Uncertainty, View


def reconcile(a: View, b: View) -> tuple[View, View]:
    """Both views in the finest keys that mean the same in each."""
    if a.definition == b.definition:
        return a, b
    prefixes = Prefixes(*map(min, a.prefixes, b.prefixes))
    a, b = cut(a, prefixes), cut(b, prefixes)
    return (a, b) if a.networks == b.networks else _fold_networks(a, b)


def cut(view: View, prefixes: Prefixes) -> View:
    """The view with its addresses cut to these lengths, where its own are longer."""
    prefixes = Prefixes(*map(min, view.prefixes, prefixes))
    if view.keys.shape[1] == 1 or view.prefixes == prefixes:
        return view
    keys = view.keys.copy()
    prefixes.cut_addresses(keys[:, :2])
    if keys.shape[1] == 3:
        keys[:, 2] = np.minimum(keys[:, 2], _lengths(keys, prefixes))
    unknown = (view.keys == np.array(unknown_key(view.name), np.uint64)).all(axis=1)
    keys[unknown] = view.keys[unknown]
    merged = _merge_keys(view, keys, keys)
    ceiling = tuple(min(amount, MAX_BYTES) for amount in view.unplaced)
    return replace(merged, prefixes=prefixes, ceiling=ceiling)


def _lengths(keys: Words, prefixes: Prefixes) -> Words:
    return np.where(is_mapped(keys), prefixes.ipv4 + IPV4_OFFSET, prefixes.ipv6).astype(np.uint64)


def _fold_networks(a: View, b: View) -> tuple[View, View]:
    """A network that only one side has may have been named or dropped, so it joins the one around it."""
    keys, places = distinct(np.concatenate([a.keys, b.keys]))
    in_both = (np.bincount(places, minlength=len(keys)) == 2).tolist()
    targets = np.arange(len(keys))
    # The networks that hold this one: row, last address, IPv4 or not.
    around: list[tuple[int, int, bool]] = []
    for row, (upper, lower, length) in enumerate(keys.tolist()):
        first = upper << 64 | lower
        is_ipv4 = first >> 32 == 0xFFFF
        while around and around[-1][1] < first:
            around.pop()
        if around and not in_both[row] and around[-1][2] == is_ipv4:
            targets[row] = targets[around[-1][0]]
        around.append((row, last_address(first, length), is_ipv4))
    # Networks that a side did not keep may belong to any named network, or to one that others joined.
    is_open = (keys[:, 2] < _lengths(keys, DEFAULT_PREFIXES)) | (
        np.bincount(targets, minlength=len(keys)) > 1
    )
    open_keys = keys[targets[is_open]]
    digest = zlib.crc32(repr(sorted([a.networks, b.networks])).encode())
    folded = keys[targets[places]]
    return (
        replace(_merge_keys(a, folded[: len(a)], open_keys), networks=digest),
        replace(_merge_keys(b, folded[len(a) :], open_keys), networks=digest),
    )


def _merge_keys(view: View, new_keys: Words, open_keys: Words) -> View:
    """Each row added to its new key. The `open_keys` may also hold any traffic that is in no row."""
    if view.complete:
        keys, places = distinct(new_keys)
        return replace(view, keys=keys, low=sum_by_place(view.low, places, len(keys)), summed=None)
    keys, all_places = distinct(np.concatenate([new_keys, open_keys]))
    places, old = all_places[: len(view)], view.uncertainty
    slack = sum_by_place(old.slack, places, len(keys))
    slack[all_places[len(view) :]] = [min(amount, MAX_BYTES) for amount in view.unplaced]
    estimate, chance = np.zeros(slack.shape), np.zeros(len(keys))
    np.add.at(estimate, places, old.estimate)
    np.maximum.at(chance, places, old.chance)
    low = sum_by_place(view.low, places, len(keys))
    return replace(view, keys=keys, low=low, summed=Uncertainty(slack, estimate, chance), resampled=True)
