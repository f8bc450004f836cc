import re
import signal
import socket
import subprocess

import pytest

from flowmon.demo import incidents, network
from flowmon.demo.incidents import HISTORY, INCIDENTS
from flowmon.demo.story import TWIN_COMPARISON
from flowmon.times import parse_time
from tests.demo.running import COMMAND, eventually, processes_using, running_demo

NAMED = {
    incidents.REROUTE: {("in_if", str(network.EXCHANGE)), ("in_if", str(network.TRANSIT_B))},
    incidents.SCAN: {("src", incidents.SCANNER)},
    incidents.LOST_PEER: {("src_as", str(network.CLOUD.asn))},
    incidents.TWIN_FAULT: set(),
    incidents.OUTAGE: set(),
    incidents.SYN_FLOOD: {("dst", incidents.SYN_TARGET)},
    incidents.FLOOD: {("dst", incidents.FLOOD_TARGET), ("service", "udp/123")},
}


def test_it_says_that_the_traffic_is_generated(demo):
    assert "traffic is generated" in demo.output


def test_the_default_detector_finds_each_incident_and_nothing_else(demo):
    story = demo.story
    events = sorted(
        demo.client.events(end=str(story.period(HISTORY).start)), key=lambda event: event["start"]
    )
    assert [(event["kind"], event["router"]) for event in events] == [
        (each.kind, TWIN_COMPARISON if each is incidents.TWIN_FAULT else each.router) for each in INCIDENTS
    ]
    for event, incident in zip(events, INCIDENTS, strict=True):
        assert story.moment(parse_time(event["start"])) == pytest.approx(incident.first, abs=1)
        if incident is not incidents.FLOOD:
            end = incident.first + incident.periods
            assert story.moment(parse_time(event["end"])) == pytest.approx(end, abs=1)
        assert NAMED[incident] <= {(key["view"], key["key"]) for key in event["keys"]}
        assert f"/#/events/{event['id']}" in demo.output


def test_the_commands_work_as_printed(demo):
    commands = demo.printed(r"(?s)another terminal:\n(.*?)\n\n").splitlines()
    events, top, reroute, metrics = (
        subprocess.check_output(line, shell=True, text=True) for line in commands
    )
    assert incidents.SCANNER in events
    assert incidents.FLOOD_TARGET in top
    assert network.INTERFACE_NAMES[network.EXCHANGE] in reroute
    assert re.search(r'kind="rise",router="edge1"} 1', metrics)


def test_live_netflow_continues_the_history(demo):
    story = demo.story

    def periods():
        rows = demo.client.get("/api/v1/routers/edge2/periods")["periods"]
        return {int(story.moment(parse_time(row["start"]))): row for row in rows}

    def is_live_and_exact(index, row):  # a stalled machine may push some datagrams into the next period
        sent = int(story.traffic("edge2", index).bytes.sum())
        return index >= HISTORY and row["coverage"]["datagrams"] and row["complete"] and row["bytes"] == sent

    live = min(
        eventually(lambda: [index for index, row in periods().items() if is_live_and_exact(index, row)])
    )
    rows = periods()
    assert all(rows[index]["complete"] for index in range(live))


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=lambda how: how.name)
def test_no_process_outlives_it(tmp_path, how):
    with running_demo(tmp_path) as demo:
        demo.read_until("Web page")
        assert processes_using(tmp_path)
        demo.process.send_signal(how)
        demo.process.wait()
        eventually(lambda: not processes_using(tmp_path))
        if how == signal.SIGTERM:
            assert (demo.process.returncode, list(tmp_path.iterdir())) == (0, [])


def refusal(*flags):
    result = subprocess.run([*COMMAND, *flags], capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    return result.stderr


def test_a_taken_port_is_one_clear_line():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert f"cannot listen on {address}: the port is taken" in refusal("--listen", address)


def test_it_stays_on_loopback():
    assert "loopback only" in refusal("--listen", ":0")
