"""Decides whose datagrams are taken, and sorts them by exporter and stream."""

from collections.abc import Mapping, Sequence
from ipaddress import IPv4Network, IPv6Network, ip_address
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.protocols.columns import Ints, distinct
from flowmon.flows.protocols.datagrams import Datagrams, address_text
from flowmon.flows.protocols.exporters import STREAM_KEY, BoundedMap, Exporter, Stream
from flowmon.flows.protocols.headers import NOT_EXPORT, SFLOW, Headers
from flowmon.flows.protocols.options import ExporterOptions, Limits
from flowmon.flows.protocols.relays import CHANGE_OF_ADDRESS, agent_address

Network = IPv4Network | IPv6Network

# In place of a stream's number: not in `allow`, past the limit on exporters, or sending no exports.
DENIED, REFUSED, STRANGER = -1, -2, -3


class SenderIndex(NamedTuple):
    exporters: list[Exporter]
    streams: list[Stream]
    stream_exporter: list[int]
    stream: Ints  # of each datagram


class Senders:
    def __init__(self, limits: Limits, options: Mapping[Network, ExporterOptions], allow: Sequence[Network]):
        self.exporters: BoundedMap[bytes, Exporter] = BoundedMap(limits.exporters)
        self.relays_found = 0
        self._limits, self._allow = limits, allow
        self._options = options

    def admit(self, address: bytes, now: float, relay: Exporter | None = None) -> Exporter | int:
        """The exporter at this address, new if need be, or why there is none."""
        exporter = self.exporters.get(address)
        if not exporter:
            if not relay and not self._allowed(address):
                return DENIED
            exporter = Exporter(address, self._options_of(address, relay), self._limits)
        elif not relay and exporter.sender != exporter.name and not self._allowed(address):
            return DENIED  # it is known only through a relay
        elif relay and exporter.sender != relay.name:  # restored, or moved
            exporter.options = self._options_of(address, relay)
        exporter.sender, exporter.heard = (relay or exporter).name, now
        return exporter if self.exporters.put(address, exporter, now) else REFUSED

    def _options_of(self, address: bytes, relay: Exporter | None) -> ExporterOptions:
        """Those of the longest prefix that holds the address, or else its relay's."""
        addresses = [ip_address(address_text(address)), *([ip_address(relay.name)] if relay else [])]
        holding = (network for each in addresses for network in self._options if each in network)
        longest = max(holding, key=lambda network: network.prefixlen, default=None)
        return self._options[longest] if longest else ExporterOptions()

    def _exporter(self, address: bytes, protocol: int, domain: bytes, now: float) -> Exporter | int:
        """A stream's exporter is its sender, unless that relays several sFlow agents."""
        sender = self.admit(address, now)
        if protocol != SFLOW or isinstance(sender, int) or not sender.sflow_agents.relayed:
            return sender
        if not (agent := agent_address(domain)):
            return sender
        # An address that is in use by another sender stays that one's: private ones are used many times over.
        known = self.exporters.get(agent)
        if known and known.sender != sender.name and abs(now - known.heard) < CHANGE_OF_ADDRESS:
            return sender
        return self.admit(agent, now, sender)

    def _hear_agents(self, keys: list[bytes], now: float) -> None:
        """Comes first, so that two agents in one batch are both known by their own addresses."""
        for key in keys:
            _, protocol, domain = STREAM_KEY.unpack_from(key, 16)
            if protocol == SFLOW and (agent := agent_address(domain)):
                sender = self.admit(key[:16], now)
                if isinstance(sender, Exporter) and not sender.sflow_agents.several:
                    sender.sflow_agents.hear(agent, now)
                    self.relays_found += sender.sflow_agents.several

    def _allowed(self, address: bytes) -> bool:
        parsed = ip_address(address_text(address))
        return not self._allow or any(parsed in network for network in self._allow)

    def sort(self, datagrams: Datagrams, headers: Headers, now: float) -> SenderIndex:
        """Groups the datagrams by a key of 40 bytes, so that Python looks at each stream only once."""
        keys = _keys(datagrams, headers)
        last, case = distinct(*keys.view(">u8").T.astype(np.uint64, order="C"))
        # In order of arrival, but noise last: it makes nobody an exporter.
        order = (last + len(keys) * (headers.protocol[last] == NOT_EXPORT)).argsort()
        exporters: dict[Exporter, int] = {}
        streams: list[Stream] = []
        owners, numbers = [], []
        over_tcp = [False] * len(last) if datagrams.tcp is None else datagrams.tcp[last[order]].tolist()
        distinct_keys = keys.view("V40")[last[order], 0].tolist()
        if np.count_nonzero(headers.protocol[last] == SFLOW):
            self._hear_agents(distinct_keys, now)
        for key, tcp in zip(distinct_keys, over_tcp, strict=True):
            address, rest = key[:16], key[16:]
            port, protocol, domain = STREAM_KEY.unpack(rest)
            if protocol == NOT_EXPORT and not self.exporters.get(address):
                numbers.append(STRANGER if self._allowed(address) else DENIED)
            elif isinstance(exporter := self._exporter(address, protocol, domain, now), int):
                numbers.append(exporter)
            else:
                stream = exporter.streams.get(rest)
                stream = stream or Stream(protocol, int.from_bytes(domain), port)
                stream.tcp = tcp
                if protocol != NOT_EXPORT:
                    exporter.streams.put(rest, stream, now)
                numbers.append(len(streams))
                streams.append(stream)
                owners.append(exporters.setdefault(exporter, len(exporters)))
        number = np.empty_like(last)
        number[order] = numbers
        return SenderIndex(list(exporters), streams, owners, number[case])


def _keys(datagrams: Datagrams, headers: Headers) -> NDArray[np.uint8]:
    """Each datagram's address, followed by its `stream_key`: shape (datagrams, 40)."""
    keys = np.empty((len(datagrams), 40), np.uint8)
    keys[:, :16], keys[:, 20:] = datagrams.address, headers.domain
    words = keys.view(">u2")
    words[:, 8], words[:, 9] = datagrams.port, headers.protocol
    return keys
