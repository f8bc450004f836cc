"""The shortcut between tables, against brute force."""

from collections import Counter

import numpy as np
import pytest

from flowmon.sketch import FlowTable, InputError, Sketch, compare
from flowmon.sketch.overlap import compare_tables


def traffic(rng, records):
    """Both families, with IPv6 pairs that differ in each of their four words."""
    spellings = ["10.0.0.{}", "200.{}.0.1", "2001:db8::{}", "f{}00::1"]
    found = Counter()
    for family, *choices, size in rng.integers(0, [2, 2, 2, 9, 9, 10**12], (records, 6)).tolist():
        src, dst = (spellings[2 * family + choices[end]].format(choices[2 + end]) for end in (0, 1))
        found[src, dst] += size + 1
    return found


def table(counts):
    made = FlowTable(views=())
    if counts:
        made.add(*zip(*counts, strict=True), list(counts.values()))
    return Sketch.from_bytes(made.sketch().to_bytes())


@pytest.mark.parametrize("sizes", [(700, 700), (300, 0, 5, 400), (0, 9), (9, 0), (700, 3), (3, 700), (0, 0)])
def test_it_gives_the_true_l1_and_all_else_as_compare_does(sizes):
    rng = np.random.default_rng(sizes)
    *earlier, later = (traffic(rng, size) for size in sizes)
    a, b, summed = list(map(table, earlier)), table(later), sum(earlier, Counter())
    for mean_of in {1, len(a)}:
        found = compare_tables(a, b, mean_of=mean_of)
        true = sum(abs(mean_of * later[pair] - summed[pair]) for pair in summed | later)
        assert abs(found.l1 * mean_of - true) <= mean_of // 2
        assert found == compare(a, b, top=0, mean_of=mean_of)


def test_a_side_whose_sums_could_wrap_is_refused():
    huge = table({("10.0.0.1", "10.0.0.2"): 2**63 - 1})
    assert compare_tables([huge], table({("10.0.0.1", "10.0.0.3"): 2**63 - 1})).l1 == 2**64 - 2
    with pytest.raises(InputError, match="use compare"):
        compare_tables([huge, huge], huge)
