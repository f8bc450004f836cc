"""The key of the service view: a protocol and, where it has ports, the lower one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

UNKNOWN = 0xFFFFFFFF  # the key, in any view of numbers, of the records that lack the field

_UNKNOWN_PROTOCOL = 255
_FIRST_HIGH_PORT = 32768
_NO_PORT = 0xFFFF

# Keywords from IANA's registries of protocol numbers and of service names, or the name in common use.
_PROTOCOLS = {
    1: "icmp", 2: "igmp", 4: "ipip", 6: "tcp", 17: "udp", 41: "ipv6", 46: "rsvp", 47: "gre", 50: "esp",
    51: "ah", 58: "icmpv6", 88: "eigrp", 89: "ospf", 103: "pim", 112: "vrrp", 115: "l2tp", 132: "sctp",
}  # fmt: skip
_TCP = {
    20: "ftp-data", 21: "ftp", 22: "ssh", 23: "telnet", 25: "smtp", 53: "dns", 80: "http", 88: "kerberos",
    110: "pop3", 119: "nntp", 135: "msrpc", 139: "netbios-ssn", 143: "imap", 179: "bgp", 389: "ldap",
    443: "https", 445: "smb", 465: "submissions", 554: "rtsp", 587: "submission", 636: "ldaps",
    853: "dns-over-tls", 873: "rsync", 993: "imaps", 995: "pop3s", 1194: "openvpn", 1433: "mssql",
    1723: "pptp", 1883: "mqtt", 1935: "rtmp", 2049: "nfs", 3260: "iscsi", 3306: "mysql", 3389: "rdp",
    5060: "sip", 5222: "xmpp", 5432: "postgresql", 5900: "vnc", 6379: "redis", 8080: "http-alt",
    8443: "https-alt", 11211: "memcached", 27017: "mongodb",
}  # fmt: skip
_UDP = {
    19: "chargen", 53: "dns", 67: "dhcp", 69: "tftp", 88: "kerberos", 111: "rpcbind", 123: "ntp",
    137: "netbios-ns", 161: "snmp", 162: "snmp-trap", 389: "cldap", 443: "quic", 500: "ike", 514: "syslog",
    1194: "openvpn", 1701: "l2tp", 1812: "radius", 1900: "ssdp", 2055: "netflow", 2152: "gtp-u",
    3478: "stun", 3702: "ws-discovery", 4500: "ipsec-nat-t", 4739: "ipfix", 4789: "vxlan", 5060: "sip",
    5353: "mdns", 6081: "geneve", 6343: "sflow", 11211: "memcached",
}  # fmt: skip

_NUMBERS = {name: number for number, name in _PROTOCOLS.items()}
_NAMES = {
    f"{protocol}/{port}": name
    for protocol, ports in (("tcp", _TCP), ("udp", _UDP))
    for port, name in ports.items()
}
_HAS_PORTS = (6, 17, 132)

# By protocol, its key without a port. With a port, the port replaces the low 16 bits.
_BARE_KEYS = np.arange(256, dtype=np.uint32) << 16 | _NO_PORT
_BARE_KEYS[_UNKNOWN_PROTOCOL] = UNKNOWN
_PORTED_KEYS = _BARE_KEYS.copy()
_PORTED_KEYS[list(_HAS_PORTS)] ^= _NO_PORT


def service_keys(proto: NDArray[Any], ports: list[NDArray[Any]]) -> NDArray[Any]:
    """Each record's key, (n,), from its protocol and those of its two port columns that exist."""
    if not ports:
        return _BARE_KEYS.take(proto)
    lower = np.minimum(np.minimum(ports[0], ports[-1]), np.uint16(_FIRST_HIGH_PORT))
    keys: NDArray[Any] = _PORTED_KEYS.take(proto) | lower
    return keys


def service_text(key: int) -> str:
    number, port = divmod(key, 1 << 16)
    protocol = _PROTOCOLS.get(number, f"proto-{number}")
    if port == _NO_PORT:
        return protocol
    return f"{protocol}/{'high' if port == _FIRST_HIGH_PORT else port}"


def parse_service(text: str) -> int:
    """The key of `tcp/443`, `https`, `icmp` or `proto-99`. Raises ValueError for anything else."""
    if text not in _NUMBERS:
        text = next((key for key, name in _NAMES.items() if name == text), text)
    protocol, slash, port_text = text.partition("/")
    number = _NUMBERS.get(protocol) or int(protocol.removeprefix("proto-"))
    port = _NO_PORT if not slash else _FIRST_HIGH_PORT if port_text == "high" else int(port_text)
    if not 0 <= number < _UNKNOWN_PROTOCOL:
        raise ValueError(text)
    if slash and not (number in _HAS_PORTS and (port_text == "high" or 0 <= port < _FIRST_HIGH_PORT)):
        raise ValueError(text)
    return number << 16 | port


def service_name(key: str) -> str | None:
    """The usual name of a service such as `tcp/443`."""
    return _NAMES.get(key)
