"""What is remembered of each exporter, within limits."""

import hashlib
import struct
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from flowmon.flows.protocols import elements as ie
from flowmon.flows.protocols.datagrams import address_text
from flowmon.flows.protocols.observed import Observed
from flowmon.flows.protocols.options import ExporterOptions, Limits
from flowmon.flows.protocols.rates import Rates
from flowmon.flows.protocols.relays import SflowAgents
from flowmon.flows.protocols.sequence import SequenceState
from flowmon.flows.protocols.templates import Template

K = TypeVar("K")
V = TypeVar("V")

# What was not heard of for this many seconds gives up its place when a limit is reached.
STALE = 3600.0
# Source ports for which one template id, or one domain's rates, are kept apart.
MAX_PORTS = 16

STREAM_KEY = struct.Struct("!HH20s")  # source port, protocol, domain


class BoundedMap(Generic[K, V]):
    """A mapping of bounded size. When full, it drops its oldest entry if that is stale, or else refuses."""

    def __init__(self, limit: int, stale: float = STALE) -> None:
        self._limit, self._stale = limit, stale
        self._heard: OrderedDict[K, float] = OrderedDict()
        self._values: dict[K, V] = {}
        self.get = self._values.get

    def __len__(self) -> int:
        return len(self._values)

    def put(self, key: K, value: V, now: float) -> bool:
        if key not in self._values and len(self._values) >= self._limit:
            oldest, heard = next(iter(self._heard.items()))
            if abs(now - heard) < self._stale:
                return False
            del self._heard[oldest], self._values[oldest]
        self._values[key], self._heard[key] = value, now
        self._heard.move_to_end(key)
        return True

    def items(self) -> Iterator[tuple[K, V]]:
        """Oldest first."""
        return ((key, self._values[key]) for key in self._heard)

    def newest_first(self) -> Iterator[V]:
        return (self._values[key] for key in reversed(self._heard))


class ByPort(dict[int, V]):
    """One value for each source port, the most recently set last."""

    def set(self, port: int, value: V) -> None:
        self.pop(port, None)
        self[port] = value
        if len(self) > MAX_PORTS:
            del self[next(iter(self))]

    def nearest(self, port: int) -> int:
        """This port if it has a value, or else the latest: an exporter may come back on a new one."""
        return port if port in self else next(reversed(self))


@dataclass(slots=True)
class AppliedRate:
    """The rate by which one sampler's records were last multiplied."""

    rate: float
    changed: float = 0.0  # when
    changes: int = 0  # in quick succession


class Exporter:
    """One address. Keys begin with the protocol and the domain."""

    def __init__(self, address: bytes, options: ExporterOptions, limits: Limits) -> None:
        self.name = address_text(address)
        self.sender = self.name  # or the relay's address
        self.heard = 0.0
        self.digest = int.from_bytes(hashlib.blake2b(address, digest_size=8).digest())
        self.options = options
        self.observed = Observed()
        self.sflow_agents = SflowAgents()
        self.streams: BoundedMap[bytes, Stream] = BoundedMap(limits.streams, stale=0)
        self.templates: BoundedMap[tuple[int, int, int], ByPort[Template | None]] = BoundedMap(
            limits.templates
        )
        self.rates: BoundedMap[tuple[int, int], ByPort[Rates]] = BoundedMap(limits.streams)
        self.applied: BoundedMap[tuple[int, ...], ByPort[AppliedRate]] = BoundedMap(limits.samplers)
        self.can_count = False  # whether any template so far had addresses and bytes
        self.names_samplers = False  # whether any had a sampler's id too
        self.directions = 0  # a bit for each direction that its records have stated
        self.hinted: set[str] = set()  # the kinds of warning that are given only once, and were
        self.interface_names: dict[int, str] = {}  # by ifIndex; replaced at a change, never changed in place

    def note_template(self, template: Template | None) -> None:
        if template and template.countable:
            self.can_count = True
            self.names_samplers |= bool(template.find(ie.SAMPLER_ID, ie.SELECTOR_ID, ie.SELECTION_SEQUENCE))


@dataclass(slots=True, eq=False)
class Stream:
    """The datagrams of one protocol and domain from one source port."""

    protocol: int
    domain: int
    port: int
    tcp: bool = False
    sequence: SequenceState = field(default_factory=SequenceState)
    # When it sent its first set and its latest flows, by the binder's count of sets:
    first_set: int = 0
    last_flow_set: int = 0
    is_successor: bool | None = None  # whether it took up another port's numbering; None until that matters
    since_restart: set[int] | None = None  # the template ids defined since it started again, if it has
    # To notice a restart. A header is its sequence number, uptime and seconds.
    last_header: Sequence[int] = (0, 0, 0)
    last_size: int = 0
    before_restart: Sequence[int] = (0, 0, 0)
    doubts_left: int = 0  # datagrams in which the old numbering may yet come back


def stream_key(port: int, protocol: int, domain: int) -> bytes:
    return STREAM_KEY.pack(port, protocol, domain.to_bytes(20))
