"""Joins small batches of records, because every step that follows has a fixed cost for each batch."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from flowmon.flows.records import Records

JOINED_RECORDS = 2**16  # larger batches would save no more time, and need more scratch memory


def joined(batches: Sequence[Records]) -> Iterator[tuple[Records, list[int]]]:
    """Each joined batch, with the indices of those that it is made of: ones with the same columns."""
    columns = [batch.columns() for batch in batches]

    def join(indices: list[int]) -> tuple[Records, list[int]]:
        if len(indices) == 1:
            return batches[indices[0]], indices
        whole = {name: np.concatenate([columns[i][name] for i in indices]) for name in columns[indices[0]]}
        return Records(**whole), indices

    groups: dict[object, list[int]] = defaultdict(list)
    sizes: dict[object, int] = defaultdict(int)
    for index, batch in enumerate(batches):
        shape = batch.src.ndim, *columns[index]
        if sizes[shape] and sizes[shape] + len(batch) > JOINED_RECORDS:
            yield join(groups.pop(shape))
            sizes[shape] = 0
        groups[shape].append(index)
        sizes[shape] += len(batch)
    yield from map(join, groups.values())
