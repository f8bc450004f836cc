"""L1 between tables without adding up side a, which for a baseline would cost more than all other drift."""

from collections.abc import Iterable

import numpy as np

from flowmon.sketch import _kernels
from flowmon.sketch.errors import InputError
from flowmon.sketch.exact import PairTable
from flowmon.sketch.findings import Changes, Findings
from flowmon.sketch.keys import MAX_BYTES, exact_sum
from flowmon.sketch.results import Comparison
from flowmon.sketch.sides import Weighing
from flowmon.sketch.sketch import Sketch


def compare_tables(a: Iterable[Sketch], b: Sketch, *, mean_of: int = 1) -> Comparison:
    """What `compare` gives with `top=0`, for tables of one scheme whose side a has at most MAX_BYTES.

    A merge join looks up b's pairs in each table of a. All the rest of a is change, whichever pairs it is in.
    """
    later = _table_of(b)
    counts = np.concatenate([rows[:, -1] for rows in later.families]).view(np.int64)
    earlier, total_a = np.zeros_like(counts), 0  # what side a has of each of b's pairs
    for sketch in a:
        total_a += sketch.total
        by_family = np.split(earlier, [len(later.ipv4)])
        for wanted, rows, found in zip(later.families, _table_of(sketch).families, by_family, strict=True):
            _kernels.gather(wanted.shape[1] - 1, wanted, rows, found)
    if total_a > MAX_BYTES:
        raise InputError("side a has too many bytes for this shortcut: use compare")
    only_in_a = total_a - int(earlier.sum())
    if mean_of == 1:
        l1: float = exact_sum(np.abs(counts - earlier)) + only_in_a
    else:
        l1 = (float(np.abs(counts * float(mean_of) - earlier).sum()) + only_in_a) / mean_of
    weighing = Weighing.of(total_a, b.total, normalize=False, mean_of=mean_of)
    return weighing.comparison(weighing.clipped(Findings.exactly(l1, Changes())))


def _table_of(sketch: Sketch) -> PairTable:
    if not isinstance(sketch._form, PairTable):
        raise InputError("a coded sketch does not hold its pairs: use compare")
    return sketch._form
