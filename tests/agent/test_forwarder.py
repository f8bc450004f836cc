import contextlib

import pytest

from bench.processes import exporter_socket
from flowmon.agent.receive import forwarder
from flowmon.agent.receive.forwarder import Forwarder, ForwardError, Target
from flowmon.config.types import HostPort, parse_host_port
from flowmon.flows.protocols import Datagrams


@pytest.fixture
def other_collector():
    with exporter_socket() as listener:
        listener.settimeout(60)
        yield listener


def forwarding_to(listener, allows=lambda _: True, keep_source=False):
    target = Target(HostPort(*listener.getsockname()), keep_source=keep_source)
    return contextlib.closing(Forwarder([target], [], allows))


def test_allowed_datagrams_go_on_unchanged_from_a_port_for_each_sender(other_collector):
    received = [
        (b"old", "127.0.0.2", 1),
        (b"a", "127.0.0.2", 1),
        (b"", "127.0.0.3", 1),
        (b"no", "127.0.0.4", 1),
    ]
    received += [(bytes(9000), "127.0.0.2", 2), (b"a", "127.0.0.2", 1)]
    with forwarding_to(other_collector, lambda address: address != "127.0.0.4") as passing:
        passing.pass_on(Datagrams.of(received), 1)
    payloads, sources = zip(*(other_collector.recvfrom(2**16) for _ in range(4)), strict=True)
    assert payloads == (b"a", b"", bytes(9000), b"a")
    assert (len(set(sources)), sources[0]) == (3, sources[3])
    assert {host for host, _ in sources} == {"127.0.0.1"}


def test_the_exporter_s_address_can_be_kept(other_collector):
    try:
        keeping = forwarding_to(other_collector, keep_source=True)
    except ForwardError as error:
        assert "CAP_NET_RAW" in str(error)
        pytest.skip("keeping the source address needs CAP_NET_RAW")
    with keeping as passing:
        passing.pass_on(Datagrams.of([(b"a", "127.0.0.7", 1), (b"b", "::1", 1)]), 0)
    assert [other_collector.recvfrom(10)[1][0] for _ in range(2)] == ["127.0.0.7", "127.0.0.1"]


@pytest.mark.parametrize(
    ("target", "listening", "loop"),
    [
        ("127.0.0.1:2055", "127.0.0.1:2055", True),
        ("localhost:2055", "[::]:2055", True),
        ("127.0.0.9:2055", "0.0.0.0:2055", True),
        ("0.0.0.0:2055", "127.0.0.1:2055", True),
        ("[::ffff:127.0.0.1]:2055", "127.0.0.1:2055", True),
        ("127.0.0.1:2056", "[::]:2055", False),
        ("127.0.0.2:2055", "127.0.0.1:2055", False),
        ("[::1]:2055", "0.0.0.0:2055", False),
    ],
)
def test_a_target_that_is_the_agent_itself_is_refused(target, listening, loop):
    """Nothing is bound or sent."""
    targets = [Target(parse_host_port(target), keep_source=False)]
    with pytest.raises(ForwardError, match="loop") if loop else contextlib.nullcontext():
        Forwarder(targets, [parse_host_port(listening)], lambda _: True)


def test_a_loop_through_another_program_dies_out(other_collector, caplog):
    with forwarding_to(other_collector) as passing:
        passing.pass_on(Datagrams.of([(b"export", "127.0.0.2", 1)]), 0)
        returns = 0
        while returns < passing.targets[0].sent < 100:
            payload, (host, port) = other_collector.recvfrom(100)
            passing.pass_on(Datagrams.of([(payload, host, port)]), 0)
            returns += 1
    assert returns == forwarder.RETURNS_OF_A_LOOP
    assert "end that loop" in caplog.text


def test_a_datagram_that_cannot_be_sent_costs_only_itself(other_collector, caplog):
    with forwarding_to(other_collector) as passing:
        passing.pass_on(Datagrams.of([(bytes(65527), "::1", 1), (b"next", "::1", 1)]), 0)
        assert (passing.targets[0].failed, other_collector.recv(10)) == (1, b"next")
    assert "cannot forward to 127.0.0.1" in caplog.text
