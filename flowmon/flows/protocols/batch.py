"""What the stages of the decoder hand to each other while they work on one batch of datagrams."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.protocols.buffer import Buffer
from flowmon.flows.protocols.columns import Column, Flags, Ints, starts
from flowmon.flows.protocols.exporters import Exporter, Stream
from flowmon.flows.protocols.frames import AddressPairs
from flowmon.flows.protocols.options import Limits
from flowmon.flows.protocols.rates import NO_RATES, Rates
from flowmon.flows.protocols.roles import Roles
from flowmon.flows.protocols.times import Milliseconds
from flowmon.flows.protocols.warnings import ExporterWarning, warning

# A few bytes can change one rate or withdraw all templates, and either makes us scan a whole table.
# This bounds the table entries scanned for one exporter in one batch.
MAX_TABLE_WORK = 2**19


@dataclass(slots=True)
class DatagramBatch:
    """Datagrams are in the order of their exporters, and of arrival within each.

    Everything derived from them keeps that order, so an exporter's records are one slice of a column.
    """

    buffer: Buffer
    now: float
    limits: Limits
    fields: frozenset[str]  # the optional columns of `Records` that are wanted
    exporters: list[Exporter]
    streams: list[Stream]
    stream_exporter: list[int]  # for each stream, its index in `exporters`
    # For each datagram:
    exporter: Ints  # index in `exporters`
    stream: Ints  # index in `streams`
    start: Ints  # offset in the buffer, like `body` and `end`
    body: Ints  # where its header ends
    end: Ints
    time: Ints | None  # when it was captured
    sequence: Ints  # from its header, like `seconds` and `uptime`
    seconds: Ints
    uptime: Ints

    broken: NDArray[np.bool_] = field(init=False)  # malformed or cut short
    uncounted: NDArray[np.bool_] = field(init=False)  # some of its records could not be told apart
    # How many records of each kind it holds, to check sequence numbers against:
    flows: Ints = field(init=False)
    options: Ints = field(init=False)
    templates: Ints = field(init=False)
    # By exporter:
    faults: defaultdict[int, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    warnings: defaultdict[int, dict[str, ExporterWarning]] = field(default_factory=lambda: defaultdict(dict))
    table_work: Counter[int] = field(default_factory=Counter)
    learned: bool = False  # whether templates or rates changed

    def __post_init__(self) -> None:
        self.broken, self.uncounted = np.zeros((2, len(self.start)), np.bool_)
        self.flows, self.options, self.templates = np.zeros((3, len(self.start)), np.int64)

    def warn(self, exporter: int, kind: str, detail: str = "") -> None:
        if kind not in self.warnings[exporter]:
            self.warnings[exporter][kind] = warning(kind, detail)

    def refuse(self, exporter: int, count: int, limit: str) -> None:
        self.faults[exporter]["over_limit"] += count
        self.warn(exporter, "over_limit", limit)

    def may_scan(self, exporter: int, entries: int) -> bool:
        self.table_work[exporter] += entries
        if self.table_work[exporter] > MAX_TABLE_WORK:
            self.refuse(exporter, 1, "changes of its rates and templates at one time")
        return self.table_work[exporter] <= MAX_TABLE_WORK

    def warn_once(self, exporter: int, kind: str, detail: str = "") -> None:
        if kind not in self.exporters[exporter].hinted:
            self.exporters[exporter].hinted.add(kind)
            self.warn(exporter, kind, detail)

    def hint(self, flows: "RawRecords", kind: str, evidence: Flags, share: float = 0.0) -> None:
        """Tells each exporter once of a setting that more than `share` of its records so far call for."""
        if not np.count_nonzero(evidence):
            return
        owner = self.exporter[flows.datagram]
        found = np.bincount(owner, np.add.reduceat(evidence, starts(flows.count), dtype=np.int64))
        records = np.bincount(owner, flows.count)
        for index in found.nonzero()[0].tolist():
            seen = self.exporters[index].observed
            seen.evidence[kind] += int(found[index])
            if seen.evidence[kind] > share * (seen.records + records[index]):
                self.warn_once(index, kind)


class Origin(NamedTuple):
    """Where records came from, and the rates that had been announced there by then."""

    stream: int
    template_id: int
    rates: Rates = NO_RATES
    shared: Rates = NO_RATES  # those of other domains that may hold here too


@dataclass(slots=True)
class RawRecords:
    """Records of one layout as they were sent, in runs that share a datagram and a source."""

    sources: list[Origin]
    # For each run, none of which is empty:
    source: Ints  # index in `sources`
    datagram: Ints  # index in the batch
    count: Ints  # of records
    # For each record:
    pairs: list[AddressPairs]
    counters: dict[str, NDArray[np.uint64]]  # bytes; perhaps packets, reply_bytes and reply_packets
    place: Ints  # in the buffer
    roles: Roles | None = None  # None for sFlow
    offered: set[str] = field(default_factory=set)  # the columns of `Records` it has, decoded or not
    keys: dict[str, Column] = field(default_factory=dict)  # named as in `Records`
    sampling: dict[int, Column] = field(default_factory=dict)  # by element
    states: dict[str, Column] = field(default_factory=dict)  # direction, connection, event, end_reason
    began: Milliseconds | None = None  # by the exporter's clock
    duration: Milliseconds | None = None
    age: Milliseconds | None = None  # from its end to its export

    def __len__(self) -> int:
        return len(self.place)
