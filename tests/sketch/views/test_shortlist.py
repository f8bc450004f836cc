"""Sampling the keys of a view from rows that come in pieces."""

import numpy as np
import pytest

from flowmon.sketch import FlowTable
from flowmon.sketch.views.sampling import Shortlist, select


@pytest.mark.parametrize("spread", [0.0, 0.7, 3.0])
@pytest.mark.parametrize("piece", [7, 1000])
def test_a_shortlist_leaves_the_choice_of_keys_as_it_is(spread, piece):
    rng, seed = np.random.default_rng(2), bytes(16)
    measures = np.exp(spread * rng.standard_normal((20_000, 3)) + 3)
    rows = np.column_stack([np.arange(len(measures)), np.ceil(measures)]).astype(np.uint64)
    total = tuple(rows[:, 1:].sum(axis=0).tolist())
    shortlist = Shortlist(total, 480, seed)
    for start in range(0, len(rows), piece):
        shortlist.add(rows[start : start + piece])
    few = np.concatenate(shortlist.pieces)
    whole, short = (select([some], total, 480, seed) for some in (rows, few))
    assert np.array_equal(rows[whole.kept[0]], few[short.kept[0]])
    assert whole[1:] == short[1:]
    assert len(few) < len(rows) / 2 or not spread


def test_addresses_and_networks_add_up_across_pieces():
    rng = np.random.default_rng(3)
    src = np.where(rng.random(150_000) < 0.5, 70_000, rng.integers(0, 140_000, 150_000)).astype(np.uint32)
    sizes = rng.integers(1, 1000, len(src))
    table = FlowTable(views="src,src_net")
    table.add(src, np.arange(len(src), dtype=np.uint32), sizes)
    views = table.views(sampled=False)
    for name, keys in ("src", src), ("src_net", src >> 8):
        sums = np.bincount(keys, sizes)
        assert views[name].low[:, 0].tolist() == sums[sums > 0].tolist()
