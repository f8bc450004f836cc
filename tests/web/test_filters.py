"""The filters that an event's page offers, run by tcpdump and nfdump themselves."""

import struct
import subprocess
from ipaddress import ip_address

from tests import needs
from tests.web.driving import expect, rows, visit

# By their number in the capture: source, destination, protocol, source port, destination port.
PACKETS = [
    ("203.0.113.7", "192.0.2.80", 17, 123, 40000),
    ("203.0.113.9", "192.0.2.80", 17, 53, 40000),
    ("203.0.113.7", "192.0.2.80", 6, 123, 40000),
    ("203.0.113.7", "192.0.2.81", 17, 123, 40000),
    ("192.0.2.80", "203.0.113.7", 17, 40000, 123),
    ("203.0.113.7", "192.0.2.80", 47, 0, 0),
    ("2001:db8::7", "2001:db8:1::80", 6, 50000, 443),
    ("2001:db8::7", "2001:db8:1::80", 58, 0, 0),
]
# An event's kind and keys, and the packets that belong to it.
EVENTS = [
    ("rise", {"dst": ["192.0.2.80"], "src": ["203.0.113.7"], "service": ["udp/123", "udp/53"]}, [0, 1]),
    ("rise", {"dst_net": ["192.0.2.0/24"], "service": ["udp/123"]}, [0, 3]),
    ("rise", {"dst": ["192.0.2.80"], "service": ["gre"]}, [5]),
    ("rise", {"dst": ["192.0.2.80"], "service": ["unknown"]}, [0, 1, 2, 5]),
    ("rise", {"dst": ["2001:db8:1::80"], "service": ["tcp/443"]}, [6]),
    ("rise", {"dst_net": ["2001:db8:1::/48"], "service": ["icmpv6"]}, [7]),
    ("scan", {"src": ["203.0.113.7"], "dst_net": ["192.0.2.0/25"], "service": ["tcp/high"]}, [2]),
]


def capture():
    """A pcap file of raw IP packets, each with its number as its time."""
    file = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)
    for number, (src, dst, proto, *ports) in enumerate(PACKETS):
        addresses = ip_address(src).packed + ip_address(dst).packed
        if ":" in src:
            header = struct.pack("!IHBB", 6 << 28, 20, proto, 64)
        else:
            header = struct.pack("!BBHIBBH", 0x45, 0, 40, 0, 64, proto, 0)
        packet = header + addresses + struct.pack("!HHH14x", *ports, 20)
        file += struct.pack("<IIII", number, 0, len(packet), len(packet)) + packet
    return file


def filters_of(page, kind, keys):
    event = {"kind": kind, "keys": [{"view": view, "key": key} for view in keys for key in keys[view]]}
    return page.evaluate("async (event) => (await import('/static/filters.js')).captureFilters(event)", event)


def test_tcpdump_catches_the_events_packets_and_nfdump_takes_the_filter(page):
    tcpdump, nfdump = needs.program("tcpdump"), needs.program("nfdump")
    visit(page, "/#/search")
    for kind, keys, wanted in EVENTS:
        filters = filters_of(page, kind, keys)
        command = [tcpdump, "-n", "-q", "-tt", "-r", "-", filters["tcpdump"]]
        lines = subprocess.run(command, input=capture(), capture_output=True, check=True).stdout.splitlines()
        assert [int(line.split(b".")[0]) for line in lines if line[:1].isdigit()] == wanted, filters
        subprocess.run([nfdump, "-Z", filters["nfdump"]], check=True)


def test_only_added_traffic_with_a_plain_address_has_a_filter(page):
    visit(page, "/#/search")
    assert filters_of(page, "fall", {"dst": ["192.0.2.80"]}) is None
    assert filters_of(page, "rise", {"in_if": ["514"]}) is None
    assert filters_of(page, "rise", {"dst": ["it's not an address"]}) is None


def test_the_floods_filter_is_copied(page):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    visit(page, "/#/events?router=edge1")
    rows(page, "Open events").get_by_role("link").click()
    page.get_by_label("Copy for tcpdump").click()
    expect(page.get_by_label("Copy for tcpdump")).to_have_text("Copied")
    assert (
        page.evaluate("navigator.clipboard.readText()")
        == "tcpdump -n 'dst host 192.0.2.80 and udp and port 123'"
    )
