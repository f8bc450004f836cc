"""Each device's exports give their sums from a capture and through a live agent. `inspect` reads both."""

import json
import socket
import struct
from collections import Counter

import pytest
from typer.testing import CliRunner

from bench.processes import until
from flowmon.cli.main import app
from flowmon.sketch import Sketch
from tests import needs
from tests.flows.datagrams import described, ipfix, sflow
from tests.flows.devices import CASES, FLOW, A, B, Case, announce


def run(*arguments, stdin=None):
    return CliRunner().invoke(app, list(map(str, arguments)), input=stdin)


def reported():
    """Cases that were written apart from the tests, from public bug reports."""
    folder, cases = needs.real_data("reports/exporters"), {}
    for name, answer in json.loads((folder / "expected.json").read_text()).items():
        content, payloads, ports = (folder / name).read_bytes(), [], {}
        rest, link_header = content[24:], 14 if content[20] == 1 else 0  # Ethernet, or raw IP
        while rest:
            (size,) = struct.unpack_from("<I", rest, 8)
            packet, rest = rest[16 + link_header : 16 + size], rest[16 + size :]
            over_tcp = packet[9] == 6
            payloads.append((packet[40 if over_tcp else 28 :], ports.setdefault(packet[20:22], len(ports))))
        flags = answer["flags"]
        options = {
            flag[2:].replace("-", "_"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)
        }
        cases[name] = Case(
            payloads, {(src, dst): size for src, dst, size in answer["pairs"]}, options, over_tcp
        )
    return cases


def sums_of_capture(content, case):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in (case.options or {}).items()]
    rows = (line.split(",") for line in run("pairs", "-", *flags, stdin=content).stdout.splitlines()[1:])
    return {(src, dst): int(size) for src, dst, size in rows}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_from_a_capture(case):
    assert sums_of_capture(case.capture(), case) == case.sums


def test_reported_captures():
    for name, case in reported().items():
        assert (
            sums_of_capture(needs.real_data(f"reports/exporters/{name}").read_bytes(), case) == case.sums
        ), name


@pytest.mark.parametrize("find_cases", [lambda: CASES, reported], ids=["built here", "reported"])
def test_live(find_cases, no_collector, start_agent, exporter):
    cases = {f"127.0.8.{number}": named for number, named in enumerate(find_cases().items(), 1)}
    settings = {address: {"router": address, **(case.options or {})} for address, (_, case) in cases.items()}
    agent = start_agent(
        no_collector, "--period", "1h", config=json.dumps({"exporters": settings, "spread": False})
    )
    for address, (_, case) in cases.items():
        if case.over_tcp:
            with socket.create_connection(agent.address, source_address=(address, 0)) as connection:
                connection.sendall(b"".join(payload for payload, _ in case.by_port()))
        else:
            senders = exporter(address), exporter(address)
            for payload, port in case.by_port():
                senders[port].sendto(payload, agent.address)

    def senders_heard():
        return {each["sender"] for each in json.loads(agent.get("/inspect"))["exporters"]}

    until(lambda: senders_heard() == cases.keys(), "every sender")
    metrics_address = agent.logged(r"http://(\S+)/metrics")[1]
    assert "IPFIX over TCP" in run("inspect", metrics_address).stdout
    assert agent.stop() == 0
    assert "no report from an agent" in str(run("inspect", metrics_address).exception)

    found = {address: Counter() for address in cases}
    for path in agent.spooled():
        for src, dst, size in Sketch.from_bytes(path.read_bytes()).pairs():
            found[path.stem.rpartition("_")[2]][src, dst] += size
    assert {name: found[address] for address, (name, _) in cases.items()} == {
        name: case.sums for name, case in cases.values()
    }


def test_inspect_says_what_an_exporter_sends_and_what_to_change():
    fields = [*FLOW, (2, 4), (10, 4), (16, 4), (226, 4), (22, 4), (21, 4)]
    flows = described(fields, (A, B, 7, 1, 5, 0, "10.0.0.9", 0, 290_000))
    options = announce([(149, 4)], [(34, 4), (36, 2)], (0, 100, 300))
    capture = Case([ipfix(options, flows), ipfix(flows, sequence=50)], {}).capture()
    (report,) = json.loads(run("inspect", "-", "--json", stdin=capture).stdout)["exporters"]
    advice = report.pop("advice")
    assert report == {
        "exporter": "192.0.2.1",
        "sender": "192.0.2.1",
        "protocols": ["IPFIX"],
        "datagrams": 2,
        "records": 2,
        "fields": ["packets", "in_if", "src_as", "duration"],
        "always_empty": ["src_as"],
        "interface_names": 0,
        "sampling": [{"rate": 100, "source": "options"}],
        "active_timeout": 300,
        "longest_record": 290,
        "losses": {"missed": 48},
        "views": ["src", "dst", "src_net", "dst_net", "in_if"],
    }
    printed = " ".join(run("inspect", "-", stdin=capture).stdout.split())
    assert all(line in printed for line in advice)
    for words in ("--nat inside", "active timeout", "the protocol", "1 in 100", "sequence number: 48"):
        assert words in printed
    assert "--nat" not in run("inspect", "-", "--nat", "inside", stdin=capture).stdout


def test_inspect_names_the_agents_behind_a_relay_and_notices_silence():
    assert (
        "198.51.100.2, through 192.0.2.1" in run("inspect", "-", stdin=CASES["sFlow relay"].capture()).stdout
    )
    assert "has sent no flows" in run("inspect", "-", stdin=Case([sflow()], {}).capture()).stdout
    assert "reads pcap" in str(run("inspect", "-", stdin="src,dst,bytes\n").exception)
