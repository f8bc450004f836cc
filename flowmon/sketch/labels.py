"""Naming the pairs that a decoded ladder knows only by bucket and locator."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowmon.sketch import _kernels, linear
from flowmon.sketch.coded import Coded
from flowmon.sketch.findings import Changes, Sample
from flowmon.sketch.keys import IPV6_WORDS, Words
from flowmon.sketch.ladder import DecodedLadder, changes_of, shifts_at, unit_shifts
from flowmon.sketch.scheme import Scheme, seed_words
from flowmon.sketch.votes import guess_pairs


@dataclass(frozen=True)
class NamedPairs:
    changes: Changes  # of the named pairs that differ at their bucket's lowest level
    is_mover: NDArray[np.bool_]  # whether each one proves a change of some size
    is_large: NDArray[np.bool_]  # whether it exceeds the sample's unit, and so is always sampled
    sample: Sample  # the lowest level whose pairs all have names
    complete: bool  # every difference was decoded and named, and nothing else is in the labels


def name_pairs(decoded: DecodedLadder, difference: Coded, scheme: Scheme, parts: int) -> NamedPairs:
    """Peels each level's labels, as one does an invertible Bloom lookup table, from the top level down.

    A name found at one level is known at those below, where it frees further cells. `keys`, (ids, 4), and
    `named`, (ids,), have a row for each distinct bucket and locator.
    """
    ids, places = np.unique(decoded.entries["id"], return_inverse=True)
    keys: Words = np.zeros((len(ids), IPV6_WORDS), np.uint64)
    named = np.zeros(len(ids), np.bool_)
    seed, sample_level, complete = seed_words(scheme.seed), None, not decoded.lowest.any()
    for level in reversed(range(int(decoded.lowest.max()), len(difference.labels))):
        at_level = decoded.entries["level"] == level
        here, cells = places[at_level], difference.labels[level].copy()
        keys_here, named_here = keys[here], named[here]
        _kernels.peel(
            seed, difference.buckets, cells, decoded.entries.compress(at_level), keys_here, named_here
        )
        keys[here], named[here] = keys_here, named_here
        if named_here.all():
            sample_level = level
        if level == 0:
            complete = bool(named_here.all() and not cells.any())

    sample = Sample()
    if sample_level is not None:
        at_level = decoded.entries["level"] == sample_level
        weights = changes_of(decoded.entries.compress(at_level)).astype(float)
        sample = Sample(keys[places[at_level]], weights, 2.0 ** min(2 * sample_level, 63))

    finest = np.searchsorted(ids, decoded.finest["id"])
    keys, named = keys[finest], named[finest]
    if parts == 1 and not named.all():
        _name_by_votes(decoded, difference, scheme, keys, named)
    entries = decoded.finest.compress(named)
    delta = decoded.changes[named].astype(object)
    units = np.ones(len(delta), object) << unit_shifts(entries)
    slack = parts * (units - 1)
    changes = Changes(keys[named], delta, delta - slack, delta + slack)
    is_mover = (np.abs(delta) > parts * units) | (units == 1)
    is_large = np.abs(delta) > 2.0 ** shifts_at(sample_level or 0, entries["id"] >> 16)
    return NamedPairs(changes, is_mover, is_large, sample, complete)


def _name_by_votes(
    decoded: DecodedLadder, difference: Coded, scheme: Scheme, keys: Words, named: NDArray[np.bool_]
) -> None:
    """Names from the votes the changes that were too small for the labels. Fills in `keys` and `named`."""
    changes = decoded.changes.astype(float)
    guesses = guess_pairs(difference, scheme, keys[named], changes[named])
    ids = linear.Variates.of(guesses, scheme).ids(difference.buckets)
    _, matched, entries = np.intersect1d(ids, np.where(named, -1, decoded.finest["id"]), return_indices=True)
    if not len(matched):
        return
    # A wrong guess lands on some locator once in several thousand, so the linear part must bear it out too.
    rest = linear.without(difference.linear, linear.Variates.of(keys[named], scheme), changes[named])
    real = linear.fits(rest, linear.Variates.of(guesses[matched], scheme), changes[entries])
    keys[entries[real]], named[entries[real]] = guesses[matched[real]], True
