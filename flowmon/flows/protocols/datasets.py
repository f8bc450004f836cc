"""Turns the data sets of one layout, from any number of datagrams and exporters, into columns."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.protocols import elements as ie
from flowmon.flows.protocols.batch import Origin, RawRecords
from flowmon.flows.protocols.buffer import Buffer
from flowmon.flows.protocols.columns import Column, Flags, Ints, by_owner, starts
from flowmon.flows.protocols.frames import ANY_IP, ETHERNET, AddressPairs, find_ip, read_pairs
from flowmon.flows.protocols.layout import LONG_LENGTH, VARIABLE, Field, RecordLayout

# In one set. Each costs one more round of the walk over all sets.
MAX_VARIABLE_FIELDS = 8192


class DataSets:
    """Finds the records. `count` has each set's, and `rest` the bytes that follow the last whole one."""

    def __init__(
        self, buffer: Buffer, layout: RecordLayout, start: Ints, end: Ints, *, interfaces: bool = False
    ):
        self._buffer, self._layout, self._start = buffer, layout, start
        self._sampling = dict(layout.sampling)
        if interfaces and layout.interface:
            self._sampling[ie.INGRESS_INTERFACE] = layout.interface
        events = (layout.connection, layout.event) if layout.connection and layout.event else ()
        wanted = (layout.forward, layout.reverse, layout.direction, *events, *self._sampling.values())
        self._fields = {field for field in wanted if field}.union(*layout.pairs)
        self._marks: dict[int, Ints] = {}
        if len(layout.gaps) == 1:
            self.count, self.rest = np.divmod(end - start, layout.shortest)
        else:
            marks = {0, *(field.mark for field in self._fields)}
            if section := layout.section:
                marks |= {section.mark, section.mark + (section.width == VARIABLE)}
            self.count, self.rest = self._walk_records(start, end, sorted(marks) if layout.countable else [])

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

    def flows(self, sources: list[Origin], source: Ints, datagram: Ints) -> RawRecords | None:
        """The records' fields as columns. `source` and `datagram` have shape (sets,)."""
        layout, count, start = self._layout, self.count, self._start
        if np.count_nonzero(count) < len(count):
            filled = count > 0
            source, datagram, count, start = source[filled], datagram[filled], count[filled], start[filled]
        if not len(count) or not layout.forward:
            return None
        if not self._marks:
            at = (start - starts(count) * layout.shortest).repeat(count)
            at += np.arange(0, len(at) * layout.shortest, layout.shortest)
            self._marks[0] = at
        columns = self._read(self._fields)
        flows = RawRecords(
            sources, source, datagram, count, self._pairs(columns), _counter(columns[layout.forward])
        )
        flows.sampling = {element: columns[field] for element, field in self._sampling.items()}
        if layout.reverse:
            flows.reverse = _counter(columns[layout.reverse])
        if layout.direction:
            flows.direction = columns[layout.direction]
        if layout.connection and layout.event:
            flows.events = self._marks[0], columns[layout.connection], columns[layout.event]
        return flows

    def _read(self, fields: Iterable[Field]) -> dict[Field, Column]:
        by_mark = defaultdict(list)
        for field in fields:
            by_mark[field.mark].append(field)
        columns: dict[Field, Column] = {}
        for mark, near in by_mark.items():
            found = self._buffer.fields(self._marks[mark], [field[1:] for field in near])
            columns.update(zip(near, found, strict=True))
        return columns

    def _pairs(self, columns: dict[Field, Column]) -> list[AddressPairs]:
        if section := self._layout.section:
            start = self._marks[section.mark] + section.offset
            end = self._marks[section.mark + 1] if section.width == VARIABLE else start + section.width
            kind = np.full(len(start), ETHERNET if self._layout.section_is_frame else ANY_IP)
            return read_pairs(self._buffer, *find_ip(self._buffer, start, end, kind), end)
        pairs = [_same_family(columns[src], columns[dst]) for src, dst in self._layout.pairs]
        return pairs if len(pairs) == 1 else _first_in_use(pairs)


def _same_family(src: Column, dst: Column) -> AddressPairs:
    def mapped(addresses: Column) -> Column:
        if addresses.ndim == 2:
            return addresses
        words = np.zeros((len(addresses), 4), ">u4")
        words[:, 2], words[:, 3] = 0xFFFF, addresses
        return words.view(np.uint8)

    return (
        AddressPairs(None, src, dst) if src.ndim == dst.ndim else AddressPairs(None, mapped(src), mapped(dst))
    )


def _first_in_use(candidates: list[AddressPairs]) -> list[AddressPairs]:
    """Gives each record its first pair that is not all zero."""
    chosen = []
    undecided = np.ones(len(candidates[0].src), np.bool_)
    for _, src, dst in candidates:
        rows = (undecided & _in_use(src, dst)).nonzero()[0]
        if len(rows) == len(src):
            return [AddressPairs(None, src, dst)]
        if len(rows):
            undecided[rows] = False
            chosen.append(AddressPairs(rows, src.take(rows, axis=0), dst.take(rows, axis=0)))
    return chosen


def _in_use(src: Column, dst: Column) -> Flags:
    if src.ndim == 2:
        halves = src.view(np.uint64) | dst.view(np.uint64)
        src, dst = halves[:, 0], halves[:, 1]
    in_use: Flags = (src | dst) != 0
    return in_use


def _counter(column: Column) -> NDArray[np.uint64]:
    """A counter as uint64. One too large for that becomes the largest value, which is later refused."""
    if column.ndim == 1:
        return column.astype(np.uint64, copy=False)
    low = column[:, -8:].copy().view(">u8")[:, 0].astype(np.uint64)
    low[column[:, :-8].any(axis=1)] = 2**64 - 1
    return low
