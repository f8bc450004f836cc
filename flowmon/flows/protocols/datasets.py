"""Finds the records in the data sets of one layout, from any number of datagrams and exporters."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from flowmon.flows.protocols.buffer import Buffer
from flowmon.flows.protocols.columns import Column, Ints, by_owner, starts
from flowmon.flows.protocols.layout import LONG_LENGTH, VARIABLE, Field, RecordLayout

# In one set. Each costs one more round of the walk over all sets.
MAX_VARIABLE_FIELDS = 8192


class DataSets:
    """`count` has each set's records, and `rest` the bytes that follow the last whole one.

    `wanted` are all the fields that will be read. Every column has a row for each record.
    """

    def __init__(self, buffer: Buffer, layout: RecordLayout, start: Ints, end: Ints, wanted: Iterable[Field]):
        self._buffer, self._layout, self._start, self._wanted = buffer, layout, start, set(wanted)
        self._marks: dict[int, Ints] = {}
        if len(layout.gaps) == 1:
            self.count, self.rest = np.divmod(end - start, layout.shortest)
        else:
            marks = {0, *(field.mark for field in self._wanted)}
            marks.update(field.mark + 1 for field in self._wanted if field.width == VARIABLE)
            self.count, self.rest = self._walk_records(start, end, sorted(marks) if self._wanted else [])

    def _walk_records(self, at: Ints, end: Ints, wanted: list[int]) -> tuple[Ints, Ints]:
        """Finds records with variable-length fields, whose places depend on all that came before.

        A lock-step walk: round k steps over the kth record of every set. `at` and `end` have shape (sets,).
        Keeps the `wanted` marks (see `Field`), each of shape (records,). Returns `count` and `rest`.
        """
        data, gaps = self._buffer.data, self._layout.gaps
        rest, owner, steps = end - at, np.arange(len(at)), []
        for _ in range(MAX_VARIABLE_FIELDS // (len(gaps) - 1) + 1):
            marks = [at]
            for gap in gaps[:-1]:
                prefix = marks[-1] + gap  # one byte of length, or LONG_LENGTH and then two bytes
                size, content = data.take(prefix, mode="clip"), prefix + 1
                if np.count_nonzero(long := size == LONG_LENGTH):
                    size = np.where(long, self._buffer.u16(np.minimum(content, end)), size)
                    content += 2 * long
                marks += [content, content + size]
            after, found = marks[-1] + gaps[-1], [marks[mark] for mark in wanted]
            if np.count_nonzero(fits := after <= end) < len(fits):
                rest[owner] = end - at
                owner, after, end, found = owner[fits], after[fits], end[fits], [mark[fits] for mark in found]
            steps.append((owner, *found))  # only of the sets that held one more whole record
            at = after
            if not len(at):
                break
        rest[owner] = end - at
        count, columns = by_owner(steps, len(rest))
        self._marks = dict(zip(wanted, columns, strict=True))
        return count, rest

    def places(self, mark: int = 0) -> Ints:
        """Where each record, or one of its marks, lies in the buffer."""
        if not self._marks:
            size = self._layout.shortest
            at = self._marks[0] = (self._start - starts(self.count) * size).repeat(self.count)
            at += np.arange(0, len(at) * size, size)
        return self._marks[mark]

    def extent(self, field: Field) -> tuple[Ints, Ints]:
        """Where a field begins and ends in the buffer."""
        start = self.places(field.mark) + field.offset
        return start, self.places(field.mark + 1) if field.width == VARIABLE else start + field.width

    def read(self, *, skip: Field | None = None) -> dict[Field, Column]:
        by_mark = defaultdict(list)
        for field in self._wanted - {skip}:
            by_mark[field.mark].append(field)
        columns: dict[Field, Column] = {}
        for mark, near in by_mark.items():
            found = self._buffer.fields(self.places(mark), [field[1:] for field in near])
            columns.update(zip(near, found, strict=True))
        return columns
