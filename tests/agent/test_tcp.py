import contextlib
import socket

import pytest

from bench.processes import until
from flowmon.agent.receive import tcp
from flowmon.agent.receive.listeners import Listeners
from flowmon.agent.receive.sockets import ListenError
from flowmon.agent.settings import AgentSettings
from tests.flows.datagrams import export

MESSAGE = export(10, [("192.0.2.1", "192.0.2.2", 10)])
LOSS = b"\0"


class Server:
    def __init__(self, cleanup, **keys):
        self.cleanup = cleanup
        settings = AgentSettings(listen="127.0.0.1:0", **keys)
        listeners = cleanup(contextlib.closing(Listeners(settings)))
        self.address, self.connections = listeners.udp[0].address, listeners.tcp

    def connect(self, data=b""):
        client = self.cleanup(socket.create_connection(self.address, timeout=60))
        client.sendall(data)
        self.serve()
        return client

    def serve(self):
        while ready := self.connections.poll.poll(10):
            for descriptor, _ in ready:
                self.connections.serve(descriptor)

    def messages(self):
        self.serve()
        return [message for message, _, _ in self.connections.take()]


@pytest.fixture
def cleanup():
    with contextlib.ExitStack() as stack:
        yield stack.enter_context


def is_closed(client):
    with contextlib.suppress(ConnectionResetError):
        return client.recv(1) == b""
    return True


def test_messages_are_joined_and_one_that_is_cut_short_counts_as_a_loss(cleanup):
    server = Server(cleanup)
    client = server.connect(MESSAGE + MESSAGE[:3])
    assert server.messages() == [MESSAGE]
    client.sendall(MESSAGE[3:] + MESSAGE[:20])
    client.close()
    assert server.messages() == [MESSAGE, LOSS]
    assert len(server.connections) == 0


def test_a_stream_that_is_not_ipfix_is_closed(cleanup, caplog):
    server = Server(cleanup)
    assert is_closed(server.connect(MESSAGE + b"GET / HTTP/1.0\r\n\r\n"))
    assert server.messages() == [MESSAGE, LOSS]
    assert "is not IPFIX" in caplog.text


def test_mute_and_stalled_senders_are_closed_but_not_one_that_idles(cleanup, monkeypatch):
    monkeypatch.setattr(tcp, "STALL_SECONDS", 0.05)
    server = Server(cleanup)
    mute, stalled, idle = (server.connect(data) for data in (b"", MESSAGE + MESSAGE[:5], MESSAGE))
    until(lambda: server.messages() is not None and len(server.connections) == 1, "two to be closed")
    assert is_closed(mute) and is_closed(stalled)
    idle.sendall(MESSAGE)
    assert server.messages() == [MESSAGE]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"limits": {"connections": 1}}, "limits.connections"), ({"allow": "192.0.2.1"}, "allow")],
)
def test_a_connection_past_the_limit_or_not_allowed_is_refused(cleanup, caplog, keys, cause):
    server = Server(cleanup, **keys)
    server.connect()
    assert is_closed(server.connect(MESSAGE))
    assert server.messages() == []
    assert cause in caplog.text


def test_an_exporter_that_keeps_reconnecting_loses_its_oldest_connection(cleanup):
    server = Server(cleanup)
    clients = [server.connect(MESSAGE) for _ in range(tcp.CONNECTIONS_PER_EXPORTER + 1)]
    assert is_closed(clients[0])
    assert len(server.messages()) == len(clients)


def test_a_tcp_port_in_use_stops_only_an_agent_that_asked_for_tcp(cleanup, caplog):
    port = cleanup(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    Listeners(AgentSettings(listen=f"udp://127.0.0.1:{port}", receive_buffer=4096)).close()
    assert not caplog.text
    Listeners(AgentSettings(listen=f"127.0.0.1:{port}")).close()
    assert "taking only UDP" in caplog.text
    with pytest.raises(ListenError, match=f"TCP 127.0.0.1:{port}"):
        Listeners(AgentSettings(listen=f"tcp://127.0.0.1:{port}"))
