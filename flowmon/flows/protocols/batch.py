"""What the stages of the decoder hand to each other while they work on one batch of datagrams."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.protocols.buffer import Buffer
from flowmon.flows.protocols.columns import Column, Ints
from flowmon.flows.protocols.exporters import Exporter, Stream
from flowmon.flows.protocols.frames import AddressPairs
from flowmon.flows.protocols.options import Limits
from flowmon.flows.protocols.rates import Rates
from flowmon.flows.protocols.warnings import ExporterWarning, warning


@dataclass(slots=True)
class DatagramBatch:
    """Datagrams are in the order of their exporters, and of arrival within each.

    Everything derived from them keeps that order, so an exporter's records are one slice of a column.
    """

    buffer: Buffer
    now: float
    limits: Limits
    exporters: list[Exporter]
    streams: list[Stream]
    stream_exporter: list[int]  # for each stream, its index in `exporters`
    # For each datagram:
    exporter: Ints  # index in `exporters`
    stream: Ints  # index in `streams`
    start: Ints  # offset in the buffer, like `body` and `end`
    body: Ints  # where its header ends
    end: Ints
    time: Ints | None

    broken: NDArray[np.bool_] = field(init=False)  # malformed or cut short
    uncounted: NDArray[np.bool_] = field(init=False)  # some of its records could not be told apart
    # How many records of each kind it holds, to check sequence numbers against:
    flows: Ints = field(init=False)
    options: Ints = field(init=False)
    templates: Ints = field(init=False)
    # By exporter:
    faults: defaultdict[int, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    warnings: defaultdict[int, dict[str, ExporterWarning]] = field(default_factory=lambda: defaultdict(dict))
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


class Origin(NamedTuple):
    """Where records came from, and the rates that had been announced there by then."""

    stream: int
    template_id: int
    rates: Rates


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
    forward: NDArray[np.uint64]  # bytes from source to destination
    reverse: NDArray[np.uint64] | None = None  # bytes of the reply, in a biflow
    sampling: dict[int, Column] = field(default_factory=dict)  # by element
    direction: Column | None = None
    events: tuple[Ints, Column, Column] | None = None  # place in the buffer, connection, firewall event
