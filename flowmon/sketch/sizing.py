"""Movers in sums: names from the labels and the votes, sizes from the ladder and the linear part."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowmon.sketch import linear
from flowmon.sketch.coded import Coded
from flowmon.sketch.findings import Changes
from flowmon.sketch.keys import Words, distinct
from flowmon.sketch.labels import NamedPairs
from flowmon.sketch.scheme import Scheme
from flowmon.sketch.votes import guess_pairs


@dataclass(frozen=True)
class SizedPairs:
    changes: Changes  # with no bounds for a guess that the linear part did not bear out
    variates: linear.Variates
    is_mover: NDArray[np.bool_]
    is_fitted: NDArray[np.bool_]  # whether the linear part proved more of it than the ladder


def size_named(difference: Coded, names: NamedPairs | None, scheme: Scheme, rounding: float) -> SizedPairs:
    """Bounds each labelled or guessed pair's change, by intersecting the ladder's and the fit's bounds."""
    labelled = names.changes if names else Changes()
    guessed = _new_keys(guess_pairs(difference, scheme, labelled.keys, labelled.sure), labelled.keys)
    keys = np.concatenate([labelled.keys, guessed])
    variates = linear.Variates.of(keys, scheme)
    bounds = np.tile([0, -np.inf, np.inf], (len(keys), 1))
    bounds[: len(labelled)] = np.column_stack([labelled.delta, labelled.low, labelled.high])
    changes = Changes(keys, *bounds.T)

    # What the ladder proves is known without noise, and taking it out uncovers smaller pairs.
    by_ladder = changes.sure
    found, sizes = linear.size_pairs(
        linear.without(difference.linear, variates, by_ladder), variates, rounding
    )
    low, delta, high = sizes.T + by_ladder[found]
    # The two disagree only if the pair shares its locator, and that misleads the ladder alone.
    agree = (low <= changes.high[found]) & (high >= changes.low[found])
    low = np.where(agree, np.maximum(low, changes.low[found]), low)
    high = np.where(agree, np.minimum(high, changes.high[found]), high)
    changes.low[found], changes.delta[found], changes.high[found] = low, np.clip(delta, low, high), high

    is_fitted = changes.sure != by_ladder
    is_mover = is_fitted & (np.abs(changes.sure) >= 1)
    if names:
        is_mover[: len(labelled)] |= names.is_mover & ~is_fitted[: len(labelled)]
    return SizedPairs(changes, variates, is_mover, is_fitted)


def _new_keys(keys: Words, known: Words) -> Words:
    every, places = distinct(np.concatenate([known, keys]))
    return np.delete(every, places[: len(known)], axis=0)
