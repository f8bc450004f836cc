"""softflowd and pmacct export a capture to a running agent. Each view must equal the sums of its packets."""

import random
import subprocess
from collections import defaultdict
from ipaddress import ip_address, ip_network

import pytest

from bench.processes import PATIENCE, Collector, stored_bytes, stored_periods, until
from flowmon.api.client import CollectorError
from tests import needs
from tests.flows import datagrams

CUSTOMER = ip_network("192.0.2.0/28")
# pmacct gives every IPv6 address the AS of the first such network, so they share one.
AS_NUMBERS = {
    "192.0.2.0/24": 64500,
    "198.51.100.0/24": 70000,
    "2001:db8::/48": 64502,
    "2001:db8:1::/48": 64502,
}
INTERFACE = 7
EVERY_EXPORTER = ("src", "dst", "src_net", "dst_net", "service")


@pytest.fixture(scope="module")
def collector(tmp_path_factory):
    folder = tmp_path_factory.mktemp("collector")
    (folder / "yaml").write_text(f"networks: {{customer-a: [{CUSTOMER}]}}")
    with Collector(folder, "--config", folder / "yaml") as running:
        yield running


def network_of(address):
    if ip_address(address) in CUSTOMER:
        return str(CUSTOMER)
    return str(ip_network((address, 48 if ":" in address else 24), strict=False))


def as_of(address):
    return next(str(number) for net, number in AS_NUMBERS.items() if ip_address(address) in ip_network(net))


def write_packets(path):
    """Returns, by view and key, the bytes, the packets and the number of flows."""
    rng, frames = random.Random(5), []
    sizes, flows = defaultdict(list), defaultdict(set)
    for number in range(900):
        a, b = rng.randrange(1, 30), rng.randrange(1, 6)
        ends = [(f"2001:db8::{a}", f"2001:db8:1::{b}"), (f"192.0.2.{a}", f"198.51.100.{b}")][a % 3 > 0]
        protocol, port = rng.choice([("tcp", 443), ("tcp", 22), ("udp", 53), ("udp", 50000)])
        (src, src_port), (dst, dst_port) = rng.sample([(ends[0], 40000), (ends[1], port)], 2)
        segment = getattr(datagrams, protocol)(
            bytes(rng.randrange(20, 1400)), src_port=src_port, dst_port=dst_port
        )
        packet = datagrams.ip_packet(src, dst, segment, protocol=6 if protocol == "tcp" else 17)
        frames.append((1_700_000_000 + number // 400, datagrams.ethernet(packet)))
        keys = {"service": f"{protocol}/{port if port < 32768 else 'high'}"}
        keys |= {"src": src, "src_net": network_of(src), "src_as": as_of(src), "in_if": str(INTERFACE)}
        keys |= {"dst": dst, "dst_net": network_of(dst), "dst_as": as_of(dst)}
        for key in keys.items():
            sizes[key].append(len(packet))
            flows[key].add((src, dst, protocol, src_port, dst_port))
    path.write_bytes(datagrams.pcap(frames))
    truth = defaultdict(dict)
    for (view, key), some in sizes.items():
        truth[view][key] = sum(some), len(some), len(flows[view, key])
    return truth


def softflowd(folder, target, version):
    flags = ["-d", "-r", "in.pcap", "-v", version, "-n", target, "-p", "pid", "-c", "none"]
    return [needs.program("softflowd"), *flags]


def pmacctd(folder, target, version):
    (folder / "networks").write_text("".join(f"{number},{net}\n" for net, number in AS_NUMBERS.items()))
    (folder / "conf").write_text(
        f"plugins: nfprobe[a]\nnfprobe_receiver: {target}\nnfprobe_version: {version}\n"
        f"nfprobe_direction[a]: in\nnfprobe_ifindex[a]: {INTERFACE}\n"
        "pcap_savefile: in.pcap\npcap_savefile_delay: 1\npmacctd_as: file\nnetworks_file: networks\n"
        "aggregate: src_host, dst_host, src_port, dst_port, proto, src_as, dst_as\n"
    )
    return [needs.program("pmacctd"), "-f", "conf"]


def top(client, router, view):
    periods = stored_periods(client, router)
    window = f"{router}@{periods[0]['start']}..{periods[-1]['end']}"
    return client.get("/api/v1/top", {"of": window, "view": view, "top": 100})["rows"]


@pytest.mark.parametrize(
    ("command", "version", "more_views"),
    [(softflowd, "9", ()), (pmacctd, "10", ("src_as", "dst_as", "in_if"))],
)
def test_every_view_equals_the_truth_from_the_packets(
    command, version, more_views, collector, start_agent, tmp_path
):
    truth, router, client = write_packets(tmp_path / "in.pcap"), command.__name__, collector.client
    agent = start_agent(collector.url, "--router", router)
    agent.logged("1 named networks")
    arguments = command(tmp_path, "{}:{}".format(*agent.address), version)
    subprocess.run(arguments, cwd=tmp_path, check=True, capture_output=True, timeout=PATIENCE)
    total = sum(size for size, *_ in truth["src"].values())
    until(lambda: stored_bytes(client, router) >= total, "the long flows to run out")
    assert agent.stop() == 0
    for view in (*EVERY_EXPORTER, *more_views):
        rows = top(client, router, view)
        assert {row["key"]: (row["bytes"], row["packets"], row["records"]) for row in rows} == truth[view], (
            view
        )
    assert {row["key"]: row["name"] for row in top(client, router, "src_net")}[str(CUSTOMER)] == "customer-a"


def test_chosen_views_get_interface_names_and_as_numbers_from_a_file(
    collector, start_agent, exporter, tmp_path
):
    writer = needs.module("mmdb_writer").MMDBWriter()
    writer.insert_network(needs.module("netaddr").IPSet(["10.0.0.0/8"]), {"autonomous_system_number": 64500})
    writer.to_db_file(str(tmp_path / "as.mmdb"))
    agent = start_agent(
        collector.url, "--router", "chosen", "--views", "in_if,dst_as", "--as-database", tmp_path / "as.mmdb"
    )
    fields, names = [*datagrams.IPV4_FIELDS, (10, 4), (17, 4)], [(10, 4), (82, 16)]
    rows = [("192.0.2.1", "10.0.0.1", 100, 7, 0), ("192.0.2.1", "10.0.0.1", 10, 8, 65000)]
    message = datagrams.ipfix(
        datagrams.options_template(10, 300, names[:1], names[1:]),
        datagrams.data(300, names, [(7, b"xe-0/0/1")]),
        datagrams.template(10, 256, fields),
        datagrams.data(256, fields, rows),
    )
    exporter().sendto(message, agent.address)
    assert agent.stop() == 0
    client = collector.client
    assert [(row["key"], row["name"]) for row in top(client, "chosen", "in_if")] == [
        ("7", "xe-0/0/1"),
        ("8", None),
    ]
    assert [(row["key"], row["bytes"]) for row in top(client, "chosen", "dst_as")] == [
        ("64500", 100),
        ("65000", 10),
    ]
    with pytest.raises(CollectorError, match="src"):
        top(client, "chosen", "src")
