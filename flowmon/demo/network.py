"""The demo's network: a small provider with its customers, peers and interfaces.

Every address and AS number is one set aside for documentation, benchmarks or private use.
"""

from dataclasses import dataclass
from ipaddress import IPv4Network

TCP, UDP, ICMP = 6, 17, 1
OWN_AS = 64496

TRANSIT_A, TRANSIT_B, EXCHANGE, CACHES, ACCESS, BUSINESS, DATA_CENTRE = 513, 514, 520, 524, 601, 602, 610
INTERFACE_NAMES = {
    TRANSIT_A: "et-0/0/0 transit-a",
    TRANSIT_B: "et-0/0/1 transit-b",
    EXCHANGE: "et-0/0/2 exchange",
    CACHES: "et-0/0/3 caches",
    ACCESS: "ae1 access",
    BUSINESS: "ae2 business",
    DATA_CENTRE: "ae3 data-centre",
}


@dataclass(frozen=True)
class Party:
    """A network at one end of the flows. `share` is its weight among those on its side."""

    name: str
    asn: int
    prefix: IPv4Network
    interface: int
    share: float


@dataclass(frozen=True)
class Service:
    proto: int
    port: int
    share: float
    packet_bytes: int  # from the server


HOSTING = Party("hosting", OWN_AS, IPv4Network("192.0.2.0/24"), DATA_CENTRE, 8)
CAMPUS = Party("campus", 64497, IPv4Network("10.20.0.0/18"), BUSINESS, 16)
OFFICES = Party("offices", OWN_AS, IPv4Network("10.40.0.0/18"), BUSINESS, 10)
CUSTOMERS = (
    Party("fibre-north", OWN_AS, IPv4Network("100.64.0.0/18"), ACCESS, 30),
    Party("fibre-south", OWN_AS, IPv4Network("100.65.0.0/18"), ACCESS, 22),
    Party("mobile", 64498, IPv4Network("100.72.0.0/17"), ACCESS, 14),
    CAMPUS,
    OFFICES,
    HOSTING,
)

CLOUD = Party("Example Cloud", 64501, IPv4Network("198.18.4.0/22"), EXCHANGE, 15)
NAMED_PEERS = (
    Party("Example Video", 64500, IPv4Network("198.18.0.0/23"), CACHES, 24),
    CLOUD,
    Party("Example CDN", 64502, IPv4Network("198.18.8.0/22"), TRANSIT_A, 12),
    Party("Example Social", 64503, IPv4Network("198.18.12.0/23"), EXCHANGE, 9),
    Party("Example Games", 64504, IPv4Network("198.18.16.0/23"), TRANSIT_B, 6),
    Party("Example Telecom", 64505, IPv4Network("198.18.32.0/20"), TRANSIT_A, 5),
)
# The rest of the internet: a long tail of small networks behind the two transit links.
PEERS = NAMED_PEERS + tuple(
    Party(
        "", 64600 + rank, IPv4Network(f"198.19.{rank}.0/24"), (TRANSIT_A, TRANSIT_B)[rank % 2], 7 / (rank + 4)
    )
    for rank in range(200)
)
# Networks that send nothing until they attack.
REFLECTORS = Party("Example Colo", 64510, IPv4Network("203.0.113.0/24"), TRANSIT_B, 0)
SCANNERS = Party("Example VPS", 64511, IPv4Network("198.51.100.0/24"), TRANSIT_A, 0)

SERVICES = (
    Service(TCP, 443, 54, 1380),
    Service(UDP, 443, 22, 1250),
    Service(TCP, 80, 9, 1400),
    Service(UDP, 4500, 3, 900),
    Service(UDP, 3478, 3, 700),
    Service(TCP, 51413, 3, 1300),
    Service(UDP, 53, 2.5, 160),
    Service(TCP, 22, 1.2, 800),
    Service(TCP, 993, 1, 900),
    Service(TCP, 25, 0.6, 1000),
    Service(ICMP, 0, 0.5, 84),
    Service(UDP, 123, 0.2, 76),
)

NETWORK_NAMES = {customer.name: [str(customer.prefix)] for customer in CUSTOMERS}
AS_NAMES = {
    OWN_AS: "Example Net",
    CAMPUS.asn: "Example University",
    64498: "Example Mobile",
    **{peer.asn: peer.name for peer in (*NAMED_PEERS, REFLECTORS, SCANNERS)},
}
