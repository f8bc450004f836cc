"""Chooses each record's pair among the address columns of its template."""

import numpy as np

from flowmon.flows.protocols.columns import Column, Flags
from flowmon.flows.protocols.frames import AddressPairs


def choose_pairs(candidates: list[tuple[Column, Column]]) -> list[AddressPairs]:
    """Gives each record its first pair that is not all zero. A template's only pair counts even so."""
    pairs = [(src, dst) if src.ndim == dst.ndim else (_mapped(src), _mapped(dst)) for src, dst in candidates]
    if len(pairs) == 1:
        return [AddressPairs(None, *pairs[0])]
    chosen = []
    undecided = np.ones(len(pairs[0][0]), np.bool_)
    for src, dst in pairs:
        rows = (undecided & (is_set(src) | is_set(dst))).nonzero()[0]
        if len(rows) == len(src):
            return [AddressPairs(None, src, dst)]
        if len(rows):
            undecided[rows] = False
            chosen.append(AddressPairs(rows, src.take(rows, axis=0), dst.take(rows, axis=0)))
    return chosen


def is_set(values: Column) -> Flags:
    """Which numbers or IPv6 addresses are not zero."""
    if values.ndim == 2:
        halves = values.view(np.uint64)
        values = halves[:, 0] | halves[:, 1]
    found: Flags = values != 0
    return found


def where_set(preferred: Column, otherwise: Column) -> Column:
    chosen = is_set(preferred)
    return np.where(chosen if preferred.ndim == 1 else chosen[:, None], preferred, otherwise)


def _mapped(addresses: Column) -> Column:
    if addresses.ndim == 2:
        return addresses
    words = np.zeros((len(addresses), 4), ">u4")
    words[:, 2], words[:, 3] = 0xFFFF, addresses
    return words.view(np.uint8)
