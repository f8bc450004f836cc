"""A real exporter, a real agent and a real collector, against sums taken from the packets."""

import random
import subprocess
from collections import Counter

import pytest

from bench.processes import stored_bytes, stored_periods, until
from tests import needs
from tests.flows import datagrams

SOFTFLOWD = needs.program("softflowd")


def write_packets(path, seed, *, ipv6):
    """Returns the IP bytes of each pair. Two seeds have most pairs in common."""
    rng, truth, frames = random.Random(seed), Counter(), []
    for _ in range(1500):
        a, b = rng.randrange(1, 20), rng.randrange(1, 12)
        pair = (
            (f"2001:db8::{a}", f"2001:db8:1::{b}")
            if ipv6 and a % 3 == 0
            else (f"192.0.2.{a}", f"198.51.100.{b}")
        )
        pair = pair if rng.random() < 0.7 else pair[::-1]
        packet = datagrams.ip_packet(
            *pair, datagrams.udp(bytes(rng.randrange(20, 1400)), rng.randrange(5000, 5003), 5001)
        )
        truth[pair] += len(packet)
        frames.append((1_700_000_000, datagrams.ethernet(packet)))
    path.write_bytes(datagrams.pcap(frames))
    return truth


def export(pcap, version, agent):
    command = [SOFTFLOWD, "-d", "-r", pcap.name, "-v", str(version), "-n", "{}:{}".format(*agent.address)]
    subprocess.run(
        [*command, "-p", "pid", "-c", "none"], cwd=pcap.parent, check=True, capture_output=True, timeout=60
    )


def selector(router, periods):
    """One period as a rule, but an export may straddle the edge between two."""
    return f"{router}@{periods[0]['start']}..{periods[-1]['end']}"


def l1(a, b):
    return sum(abs(a[pair] - b[pair]) for pair in a.keys() | b.keys())


@pytest.mark.parametrize("version", [5, 9, 10])
def test_totals_and_l1_equal_the_truth_from_the_packets(version, collector, start_agent, tmp_path):
    client = collector.client
    east, west = f"east-v{version}", f"west-v{version}"
    agents = {router: start_agent(collector.url, "--router", router, name=router) for router in (east, west)}
    totals = Counter()

    def send(router, seed):
        truth = write_packets(tmp_path / "packets.pcap", seed, ipv6=version != 5)
        export(tmp_path / "packets.pcap", version, agents[router])
        totals[router] += truth.total()
        return truth

    def busy_periods(router):
        until(lambda: stored_bytes(client, router) >= totals[router], f"the bytes of {router}")
        assert stored_bytes(client, router) == totals[router]
        return [period for period in stored_periods(client, router) if period["bytes"]]

    first, other = send(east, 1), send(west, 2)
    before = busy_periods(east)
    second = send(east, 3)
    after = busy_periods(east)[len(before) :]

    for side, truth in ((selector(west, busy_periods(west)), other), (selector(east, after), second)):
        diff = client.get("/api/v1/diff", {"a": selector(east, before), "b": side})
        assert (diff["bytes_a"], diff["bytes_b"]) == (first.total(), truth.total())
        assert (diff["l1"], diff["exact"]) == (l1(first, truth), True)
        largest = diff["movers"][0]
        assert (
            largest["delta"] == truth[largest["src"], largest["dst"]] - first[largest["src"], largest["dst"]]
        )
    assert not any(agent.metric("blind_spots_total", reason="undecodable") for agent in agents.values())
