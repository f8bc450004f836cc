"""Index arithmetic on columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Column = NDArray[Any]


def starts(count: Ints) -> Ints:
    """Where each run begins, if runs of these lengths are laid end to end."""
    first: Ints = count.cumsum() - count
    return first


def is_constant(column: Column) -> bool:
    return len(column) == 1 or not np.count_nonzero(column != column[0])


def grouping_order(group: Ints, groups: int) -> Ints:
    """The order that brings each group's rows together, and keeps them as they were within it."""
    return group.astype(np.min_scalar_type(groups)).argsort(kind="stable")  # a radix sort, if narrow


def distinct(*columns: Column) -> tuple[Ints, Ints]:
    """Numbers the k different rows among n > 0, like a group-by on all the columns.

    Each column's dense ranks are a digit of a mixed-radix number, which is ranked again to stay small.
    Returns the last row that has each number, of shape (k,), and the number of each row, of shape (n,).
    """
    rows = len(columns[0])
    number, size = np.zeros(rows, np.int64), 1
    for column in columns:
        if not is_constant(column):
            digit, base = _rank(column)
            number, size = (digit, base) if size == 1 else _rank(number * base + digit)
    last = np.full(size, rows - 1)
    if size > 1:
        last[number] = np.arange(rows)
    return last, number


def _rank(column: Column) -> tuple[Ints, int]:
    """Each value's dense rank, and how many values differ. By counting where the range is narrow."""
    low = column.min()
    span = int(column.max() - low) + 1
    if span > 4 * len(column):
        values, rank = np.unique(column, return_inverse=True)
        return rank, len(values)
    shifted = (column - low).astype(np.int64)
    present = np.zeros(span, np.bool_)
    present[shifted] = True
    below = present.cumsum()
    return (below - 1)[shifted], int(below[-1])


def by_owner(steps: Sequence[Sequence[Ints]], owners: int) -> tuple[Ints, list[Ints]]:
    """Regroups what a lock-step walk found, so that each owner's items lie together and in order.

    `steps[k]` is (owners, *columns), all of one length, for the owners that have a kth item. That item
    is scattered to the owner's first place plus k, so nothing is sorted.
    Returns the number of items of each owner, and the columns.
    """
    count = np.zeros(owners, np.int64)
    for number, step in enumerate(steps, 1):
        count[step[0]] = number
    if len(steps) == 1:
        return count, list(steps[0][1:])
    first, total = starts(count), int(count.sum())
    columns = [np.empty(total, np.int64) for _ in steps[0][1:]]
    for number, (owner, *found) in enumerate(steps):
        places = first[owner] + number
        for column, values in zip(columns, found, strict=True):
            column[places] = values
    return count, columns
