"""What an operator may tell the detector. It needs none of it."""

import math
from dataclasses import dataclass
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_network

from flowmon.events.observation import ADDRESS_VIEWS
from flowmon.sketch.views.keys import canonical


@dataclass(frozen=True)
class Threshold:
    """A fixed rate that raises an event, whatever is usual.

    In `src` and `dst`, each address inside the prefix `key` is held to it. In `src_net` and `dst_net` the
    prefix as a whole is, and in any other view the one key.
    """

    view: str
    key: str
    bits_per_second: float | None = None
    packets_per_second: float | None = None

    def __post_init__(self) -> None:
        _check_key(self.view, self.key)
        rates = [rate for rate in (self.bits_per_second, self.packets_per_second) if rate is not None]
        if not rates or not all(0 < rate < math.inf for rate in rates):
            raise ValueError("a threshold needs a rate above 0, in bit/s or in packets a second")


@dataclass(frozen=True)
class Settings:
    """`sensitivity` divides every learned limit. A change below a `min_` rate raises nothing."""

    sensitivity: float = 1.0
    min_bits_per_second: float = 1e6
    min_packets_per_second: float = 1000
    min_records_per_second: float = 5
    ignore: tuple[tuple[str, str], ...] = ()  # (view, key); a prefix covers the addresses inside it
    thresholds: tuple[Threshold, ...] = ()

    def __post_init__(self) -> None:
        if not 0.1 <= self.sensitivity <= 10:
            raise ValueError(f"sensitivity must be from 0.1 to 10, not {self.sensitivity}")
        floors = self.min_bits_per_second, self.min_packets_per_second, self.min_records_per_second
        if not all(0 <= floor < math.inf for floor in floors):
            raise ValueError("a minimum rate must be a number, 0 or more")
        for view, key in self.ignore:
            _check_key(view, key)

    def ignores(self, view: str, key: str) -> bool:
        return any(view == ignored and covers(view, pattern, key) for ignored, pattern in self.ignore)


def covers(view: str, pattern: str, key: str) -> bool:
    """Whether the key is the one that the operator wrote, or lies inside that prefix."""
    if view not in ADDRESS_VIEWS:
        return key == canonical(view, pattern)
    outer, inner = prefix_of(pattern), prefix_of(key)
    if outer is None or inner is None:
        return False
    return inner.prefixlen >= outer.prefixlen and inner.network_address in outer


@lru_cache(4096)
def prefix_of(text: str) -> IPv4Network | IPv6Network | None:
    try:
        return ip_network(text, strict=False)
    except ValueError:
        return None


def _check_key(view: str, key: str) -> None:
    canonical(view, key)  # raises a ValueError that says what is wrong
    if view.endswith("_if") and "/" in key:
        raise ValueError(f"give an interface by its ifIndex, such as 1867, not as {key[:80]!r}")
