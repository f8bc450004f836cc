"""The agent as a process: signals, restarts, sockets and standard input."""

import json
import re
import signal
import socket
import subprocess
import sys
import time

import pytest

from bench.processes import FLOWMON, PATIENCE, Collector, stored_bytes, stored_periods, until
from flowmon.sketch import Sketch
from tests.flows import datagrams
from tests.flows.datagrams import export

A, B = "192.0.2.1", "198.51.100.1"


def spooled_sketches(agent):
    return [Sketch.from_bytes(path.read_bytes()) for path in agent.spooled()]


def test_exporters_on_both_families_are_named_filtered_and_scaled(collector, start_agent, exporter):
    config = """
        allow: [127.0.1.0/24, "::1"]
        exporters:
          127.0.1.0/24: {default_rate: 10}
          127.0.1.2: {router: mapped}
    """
    agent = start_agent(collector.url, "--listen", "127.0.0.1:0", "--listen", "[::1]:0", config=config)
    ipv6_port = int(agent.logged(r"udp://\[::1\]:(\d+)\n")[1])
    exporter("127.0.1.2").sendto(export(5, [(A, B, 100)]), agent.address)
    exporter("127.0.1.3").sendto(export(9, [(A, B, 200)]), agent.address)
    exporter("127.0.2.4").sendto(export(9, [(A, B, 300)]), agent.address)
    exporter("::1").sendto(export(10, [("2001:db8::1", "2001:db8::2", 7)] * 1000), ("::1", ipv6_port))
    until(
        lambda: agent.metric("records_total") == 1002 and agent.metric("refused_datagrams_total"), "them all"
    )

    report = json.loads(agent.get("/inspect"))
    assert {each["router"] for each in report["exporters"]} == {"mapped", "127.0.1.3", "::1"}
    assert agent.get("/healthz") == "ok\n"
    until(lambda: agent.metric("bytes_total", router="mapped") == 1000, "the bytes to be counted")
    assert agent.stop() == 0
    routers = ("mapped", "127.0.1.3", "127.0.2.4", "::1")
    assert [stored_bytes(collector.client, router) for router in routers] == [1000, 2000, 0, 7000]
    assert "not in `allow`, such as 127.0.2.4" in agent.log()


def test_templates_rates_and_routers_survive_a_kill(collector, start_agent, exporter):
    until(lambda: time.time() % 3600 < 3540, "the hour's period to have a minute left")
    router = exporter("127.0.3.1")
    agent = start_agent(collector.url, "--period", "1h")
    options = (
        datagrams.options_template(9, 300, [(1, 4)], [(34, 4)]),
        datagrams.data(300, [(1, 4), (34, 4)], [(0, 100)]),
    )
    router.sendto(datagrams.v9(*options, datagrams.template(9, 256, datagrams.IPV4_FIELDS)), agent.address)
    router.sendto(export(9, [(A, B, 1)], sequence=1, templates=False), agent.address)
    until(lambda: agent.metric("records_total"), "the record")
    until((agent.state / "templates").exists, "the templates to be saved")
    agent.stop(signal.SIGKILL)
    assert not stored_periods(collector.client, "127.0.3.1")  # the open period is missing, not empty

    agent = start_agent(collector.url)
    agent.logged("WARNING the last run was killed .* the period that it had open is lost")
    quiet = until(lambda: stored_periods(collector.client, "127.0.3.1"), "a quiet period")[0]
    assert (quiet["bytes"], quiet["coverage"]["datagrams"]) == (0, 0)
    router.sendto(export(9, [(A, B, 5)], sequence=2, templates=False), agent.address)
    assert agent.stop(signal.SIGINT) == 0
    assert stored_bytes(collector.client, "127.0.3.1") == 500


def test_parts_from_before_any_collector_arrive_later_and_show_as_incomplete(
    collector, no_collector, start_agent, exporter
):
    agent = start_agent(no_collector, "--router", "early", "--period", "1h", config="limits: {pairs: 10}")
    for number in range(3):
        records = [(f"10.0.{number}.{host}", B, 10) for host in range(25)]
        exporter().sendto(export(5, records), agent.address)
        until(lambda number=number: len(agent.spooled()) > number, "a full table to be flushed")
    exporter().sendto(export(5, [(A, B, 1)]), agent.address)
    assert agent.stop() == 0

    agent = start_agent(collector.url, "--period", "1h")
    until(lambda: not agent.spooled(), "the spool to empty")
    periods = stored_periods(collector.client, "early")
    assert "was killed" not in agent.log()
    assert sum(period["bytes"] for period in periods) == 751
    assert sum(period["parts"] for period in periods) >= 4
    assert all("listened for" in period["faults"][0] for period in periods)


def test_a_long_flow_is_spread_across_a_restart_unless_that_is_turned_off(collector, start_agent, exporter):
    fields = [*datagrams.IPV4_FIELDS, (22, 4), (21, 4)]
    sets = datagrams.template(9, 256, fields), datagrams.data(256, fields, [(A, B, 4000, 1000, 5000)])
    agent = start_agent(collector.url, "--router", "spread")
    exporter().sendto(datagrams.v9(*sets, uptime=5000), agent.address)
    assert agent.stop() == 0
    assert stored_bytes(collector.client, "spread") < 4000

    agent = start_agent(collector.url, "--router", "whole", "--no-spread")
    exporter().sendto(datagrams.v9(*sets, uptime=5000), agent.address)
    until(lambda: stored_bytes(collector.client, "spread") >= 4000, "the rest of the flow")
    assert agent.stop() == 0
    assert stored_bytes(collector.client, "spread") == 4000
    assert [period["bytes"] for period in stored_periods(collector.client, "whole") if period["bytes"]] == [
        4000
    ]


def test_takes_tcp_and_udp_on_one_port_and_forwards_the_datagrams(no_collector, start_agent, exporter):
    other_collector = exporter()
    other_collector.settimeout(PATIENCE)
    agent = start_agent(no_collector, "--forward", "{}:{}".format(*other_collector.getsockname()))
    stream = export(10, [(A, B, 100)]) + export(10, [(A, B, 20)], sequence=1, templates=False)
    with socket.create_connection(agent.address) as connection:
        connection.sendall(stream[:-7])
        exporter().sendto(datagram := export(5, [(A, B, 3)]), agent.address)
        assert other_collector.recv(2000) == datagram
        connection.sendall(stream[-7:])
        until(lambda: agent.metric("records_total") == 3, "the records")
        assert (
            agent.metric("forwarded_datagrams_total", outcome="sent") == agent.metric("tcp_connections") == 1
        )
        assert agent.stop() == 0
    assert sum(sketch.total for sketch in spooled_sketches(agent)) == 123


def test_a_second_agent_on_the_same_state_folder_is_refused(no_collector, start_agent):
    agent = start_agent(no_collector)
    agent.logged("listening")
    flags = ["--state-dir", agent.state, "--listen", "127.0.0.1:0", "--collector", no_collector]
    second = subprocess.run([*FLOWMON, "agent", *flags], capture_output=True, text=True, timeout=PATIENCE)
    assert second.returncode == 1
    assert re.fullmatch(r"flowmon: another agent is using the state folder .*\n", second.stderr)
    assert agent.stop() == 0


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts a socket's drops")
def test_every_datagram_is_either_counted_or_counted_as_dropped(no_collector, start_agent, exporter):
    agent = start_agent(no_collector, "--router", "r", "--period", "1h", config="receive_buffer: 16KiB")
    target, sender = agent.address, exporter()
    agent.process.send_signal(signal.SIGSTOP)
    for number in range(500):
        sender.sendto(export(5, [(A, B, 1)], sequence=number), target)
    agent.process.send_signal(signal.SIGCONT)
    assert agent.stop() == 0
    received = sum(sketch.total for sketch in spooled_sketches(agent))
    assert 0 < received < 500
    assert sum(sketch.coverage.dropped for sketch in spooled_sketches(agent)) == 500 - received


def test_data_without_a_template_is_named_once(no_collector, start_agent, exporter):
    agent = start_agent(no_collector)
    sender = exporter()
    for number in range(3):
        sender.sendto(export(9, [(A, B, 1)], sequence=number, templates=False), agent.address)
        until(lambda n=number: agent.metric("blind_spots_total", reason="no_template") > n, "the datagram")
    assert len(re.findall(r"WARNING exporter 127\.0\.0\.1: .*template", agent.log())) == 1


def test_follows_standard_input_until_it_ends(collector, start_agent):
    config = "exporters: {203.0.113.7: {router: behind-goflow}}"
    agent = start_agent(collector.url, "--stdin", config=config, stdin=subprocess.PIPE, bufsize=0)
    record = {
        "sampler_address": "203.0.113.7",
        "src_addr": A,
        "dst_addr": B,
        "bytes": 100,
        "sampling_rate": 10,
    }
    line = json.dumps(record).encode()
    agent.process.stdin.write(line + b"\n")
    until(
        lambda: stored_bytes(collector.client, "behind-goflow") == 1000, "a period, with the input still open"
    )
    agent.process.stdin.write(b"{broken\n" + line)
    agent.process.stdin.close()
    assert agent.process.wait(PATIENCE) == 0
    periods = stored_periods(collector.client, "behind-goflow")
    assert sum(period["bytes"] for period in periods) == 2000
    assert sum(period["coverage"]["undecodable"] for period in periods) == 1
    assert "udp://" not in agent.log()


def test_picks_up_a_new_scheme_and_cuts_addresses_to_its_prefixes(tmp_path, cleanup, start_agent, exporter):
    collector = cleanup(Collector(tmp_path / "collector"))
    agent = start_agent(collector.url, "--router", "r")
    old = agent.logged(r"scheme (\w{16})")[1]
    command = [*FLOWMON, "scheme", "new", "--ipv4-prefix", "24", "--state-dir", collector.state]
    subprocess.run(command, check=True, capture_output=True, timeout=PATIENCE)
    new = agent.logged(rf"scheme (?!{old})(\w{{16}})")[1]
    assert new == collector.client.scheme().fingerprint

    exporter().sendto(export(9, [("192.0.2.1", B, 10), ("192.0.2.2", B, 5)]), agent.address)
    until(lambda: stored_bytes(collector.client, "r"), "the period")
    [busy] = [period for period in stored_periods(collector.client, "r") if period["bytes"]]
    until(lambda: stored_periods(collector.client, "r")[-1] != busy, "the period after")
    diff = collector.client.get("/api/v1/diff", {"a": "r@latest", "b": f"r@{busy['start']}"})
    assert [(m["src"], m["dst"], m["delta"]) for m in diff["movers"]] == [
        ("192.0.2.0/24", "198.51.100.0/24", 15)
    ]
