"""Guessing names from the votes, which work where the labels do not, as in long windows and shapes.

Each pair votes with its bytes for every bit of its key, so the largest change in a row spells its key in the
signs of the row's counters. A guess is only a candidate; the linear part decides whether it is real.
"""

import numpy as np

from flowmon.sketch.coded import Coded, Reals
from flowmon.sketch.findings import Amounts
from flowmon.sketch.keys import Words, is_ipv4, narrow, widen
from flowmon.sketch.linear import Variates
from flowmon.sketch.scheme import Scheme

_GUESSES_A_ROW = 3


def guess_pairs(difference: Coded, scheme: Scheme, known: Words, amounts: Amounts) -> Words:
    """Wide keys, (guesses, 4), that may have changed, once the known pairs' amounts are taken out.

    Bit-by-bit majority decoding of each family's votes, (rows, key bits). A guess is kept only if it hashes
    to the row that spelled it.
    """
    ipv4 = is_ipv4(known)
    families = (
        (difference.ipv4_votes, narrow(known[ipv4]), amounts[ipv4]),
        (difference.ipv6_votes, known[~ipv4], amounts[~ipv4]),
    )
    guesses = [known[:0]]
    for votes, known_keys, known_amounts in families:
        if not len(rows := np.flatnonzero(votes.any(axis=1))):
            continue
        rest = (votes - _votes_of(known_keys, known_amounts, len(votes), scheme))[rows]
        for _ in range(_GUESSES_A_ROW):
            # The pair's sign is unknown, so the row spells either its key or the complement.
            spelled = np.packbits(rest > 0, axis=1, bitorder="little").view(np.uint64)
            keys = widen(np.concatenate([spelled, ~spelled]))
            guesses.append(keys[Variates.of(keys, scheme).rows_among(len(votes)) == np.tile(rows, 2)])
            # The runner-up adds to the winner at some bits and takes from it at others.
            sizes = np.abs(rest)
            rest -= np.sign(rest) * (sizes.min(axis=1, keepdims=True) + sizes.max(axis=1, keepdims=True)) / 2
    return np.concatenate(guesses)


def _votes_of(keys: Words, amounts: Amounts, rows: int, scheme: Scheme) -> Reals:
    """The votes, (rows, key bits), that these amounts of these pairs would cast."""
    variates = Variates.of(widen(keys), scheme)
    weights = np.where(variates.hashes & 1, -1.0, 1.0) * amounts.astype(np.float64)
    bits = np.unpackbits(np.ascontiguousarray(keys).view(np.uint8), axis=1, bitorder="little")
    return variates.sum_by_row((2.0 * bits - 1) * weights[:, None], rows)
