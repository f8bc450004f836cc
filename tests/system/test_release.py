"""Agents and collectors are upgraded one at a time, so each must work with the first release's other half."""

import subprocess

from bench.processes import PATIENCE, Collector, stored_bytes
from tests import release
from tests.flows.datagrams import export

A, B = "192.0.2.1", "198.51.100.1"
MANY = 30_000  # pairs: a table now, where the release would have coded them


def test_an_old_collector_gets_every_byte_also_of_parts_spooled_with_views(
    tmp_path, cleanup, no_collector, start_agent, exporter
):
    old = cleanup(Collector(tmp_path / "old", program=release.program()))
    lines = "".join(f"10.0.{n // 256}.{n % 256},{B},7\n" for n in range(MANY))
    agent = start_agent(no_collector, "--router", "r", "--stdin", "--period", "1h", stdin=subprocess.PIPE)
    agent.process.communicate(f"src,dst,bytes\n{lines}".encode(), PATIENCE)

    agent = start_agent(old.url, "--router", "r", "--period", "1h")
    exporter().sendto(export(5, [(A, B, 5)]), agent.address)
    assert agent.stop() == 0
    assert stored_bytes(old.client, "r") == 7 * MANY + 5
    assert agent.log().count("too old for views") == 1
    assert not (agent.state / "set-aside").exists()


def test_an_old_agent_delivers_to_a_new_collector_and_leaves_its_state_to_a_new_agent(
    collector, no_collector, start_agent, exporter
):
    sender = exporter()
    for sequence, (url, size) in enumerate([(collector.url, 100), (no_collector, 20)]):
        old = start_agent(url, "--router", "upgraded", program=release.program())
        sender.sendto(export(9, [(A, B, size)], sequence=sequence), old.address)
        assert old.stop() == 0
        assert stored_bytes(collector.client, "upgraded") == 100

    agent = start_agent(collector.url, "--router", "upgraded")
    sender.sendto(export(9, [(A, B, 3)], sequence=2, templates=False), agent.address)
    assert agent.stop() == 0
    assert stored_bytes(collector.client, "upgraded") == 123
