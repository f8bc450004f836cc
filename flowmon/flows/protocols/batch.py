"""One call's datagrams, and the tally of what became of them."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.protocols.buffer import Buffer
from flowmon.flows.protocols.columns import Column, Ints
from flowmon.flows.protocols.exporters import Exporter, Stream
from flowmon.flows.protocols.frames import Pairs
from flowmon.flows.protocols.notices import Notice, notice
from flowmon.flows.protocols.options import Limits
from flowmon.flows.protocols.rates import Rates


@dataclass(slots=True)
class Batch:
    """Datagrams are in the order of their exporters, and of arrival within each.

    Everything derived from them keeps that order, so an exporter's records are one slice of a column.
    """

    buffer: Buffer
    now: float
    limits: Limits
    exporters: list[Exporter]
    streams: list[Stream]
    stream_exporter: list[int]
    # For each datagram:
    exporter: Ints
    stream: Ints
    start: Ints
    body: Ints
    end: Ints
    time: Ints | None

    broken: NDArray[np.bool_] = field(init=False)
    uncounted: NDArray[np.bool_] = field(init=False)  # some of its records could not be told apart
    flows: Ints = field(init=False)
    options: Ints = field(init=False)
    templates: Ints = field(init=False)
    # By exporter:
    faults: defaultdict[int, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    notices: defaultdict[int, dict[str, Notice]] = field(default_factory=lambda: defaultdict(dict))
    learned: bool = False  # whether templates or rates changed

    def __post_init__(self) -> None:
        self.broken, self.uncounted = np.zeros((2, len(self.start)), np.bool_)
        self.flows, self.options, self.templates = np.zeros((3, len(self.start)), np.int64)

    def tell(self, exporter: int, kind: str, detail: str = "") -> None:
        if kind not in self.notices[exporter]:
            self.notices[exporter][kind] = notice(kind, detail)

    def refuse(self, exporter: int, count: int, limit: str) -> None:
        self.faults[exporter]["over_limit"] += count
        self.tell(exporter, "over_limit", limit)


class Source(NamedTuple):
    """Where records came from, and the rates that had been announced there by then."""

    stream: int
    template_id: int
    rates: Rates


@dataclass(slots=True)
class Flows:
    """Records of one layout as they were sent, in runs that share a datagram and a source."""

    sources: list[Source]
    # For each run, none of which is empty:
    source: Ints
    datagram: Ints
    count: Ints
    # For each record:
    pairs: list[Pairs]
    forward: NDArray[np.uint64]
    reverse: NDArray[np.uint64] | None = None
    sampling: dict[int, Column] = field(default_factory=dict)  # by element
    direction: Column | None = None
    events: tuple[Ints, Column, Column] | None = None  # place in the buffer, connection, firewall event
