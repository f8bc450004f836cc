"""What an operator can set: limits, and how to read one exporter's records."""

from dataclasses import dataclass
from typing import Literal

Direction = Literal["both", "ingress", "egress"]
Nat = Literal["outside", "inside"]
Tunnels = Literal["outer", "inner"]
OutBytes = Literal["ignore", "reply"]

# The widest rate that any of the protocols can state in one field.
MAX_RATE = 2**32 - 1


@dataclass(frozen=True, slots=True)
class Limits:
    """Bounds on what senders can make a decoder remember."""

    exporters: int = 1024  # addresses
    streams: int = 1024  # for each exporter: source port and observation domain, or sFlow agent
    templates: int = 4096  # for each exporter
    fields: int = 512  # in one template
    samplers: int = 4096  # announced rates, for each domain of an exporter
    flows: int = 2**19  # of all exporters together: open flows whose running totals are remembered


@dataclass(frozen=True, slots=True)
class ExporterOptions:
    default_rate: int | None = None  # for records whose rate is not announced
    override_rate: int | None = None  # for all records, whatever is announced
    direction: Direction = "both"  # records that state the other direction are left out
    nat: Nat = "outside"  # "inside": the destination is the translated one, the real host behind NAT
    tunnels: Tunnels = "outer"  # "inner": the hosts inside a tunnel count, and not its two ends
    out_bytes: OutBytes = "ignore"  # "reply": element 23 beside element 1 is the bytes of the reply
