"""Tells a relay of several sFlow agents from a router whose agent has an address of its own."""

from dataclasses import dataclass
from functools import lru_cache
from ipaddress import ip_address

from flowmon.flows.protocols.datagrams import IPV4_MAPPED, address_text

# Seconds. If the earlier agent is not heard in this time after a new one, it has only changed its address.
CHANGE_OF_ADDRESS = 600.0


@dataclass(slots=True)
class SflowAgents:
    """The agents behind one sender's address."""

    several: bool = False  # two have been heard side by side, which is not forgotten
    _earlier: bytes = b""
    _latest: bytes = b""
    _latest_since: float = 0.0

    def hear(self, agent: bytes, now: float) -> None:
        if self._earlier and abs(now - self._latest_since) > CHANGE_OF_ADDRESS:
            self._earlier = b""
        if agent != self._latest:
            self.several |= bool(self._earlier)
            self._earlier, self._latest, self._latest_since = self._latest, agent, now

    @property
    def relayed(self) -> bool:
        return self.several or bool(self._earlier)


@lru_cache(maxsize=4096)
def agent_address(domain: bytes) -> bytes | None:
    """From an sFlow header's agent and sub-agent. None for an address that names no router."""
    packed = domain[:16] if any(domain[:12]) else IPV4_MAPPED + domain[12:16]
    address = ip_address(address_text(packed))
    return None if address.is_unspecified or str(address) in ("127.0.0.1", "::1") else packed
