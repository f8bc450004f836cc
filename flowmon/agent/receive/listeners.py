"""Opens everything that the settings ask the agent to receive on and forward to."""

import contextlib
import logging
import socket

from flowmon.agent.receive.forwarder import Forwarder, Target
from flowmon.agent.receive.sockets import ListenError, bind, needs_ipv6_only, open_flow_sockets
from flowmon.agent.receive.tcp import TcpConnections
from flowmon.agent.settings import AgentSettings
from flowmon.config.types import HostPort

log = logging.getLogger(__name__)


class Listeners:
    def __init__(self, settings: AgentSettings) -> None:
        addresses = settings.flow_addresses()
        with contextlib.ExitStack() as cleanup:
            for_udp = [each for each in addresses if each.transport != "tcp"]
            self.udp = open_flow_sockets([each.address for each in for_udp], settings.receive_buffer, cleanup)
            # With port 0, TCP takes the port that UDP was given.
            optional = [
                each.address._replace(port=opened.address.port)
                for each, opened in zip(for_udp, self.udp, strict=True)
                if each.transport is None
            ]
            required = [each.address for each in addresses if each.transport == "tcp"]
            self._tcp_listeners = _open_tcp(required, optional, cleanup)
            self.tcp = TcpConnections(self._tcp_listeners, settings.allows, settings.limits.connections)
            cleanup.callback(self.tcp.close)
            self.forwarder = None
            if settings.forward:
                keep_source = settings.forward_source == "exporter"
                targets = [
                    Target(address, keep_source=keep_source) for address in dict.fromkeys(settings.forward)
                ]
                self.forwarder = Forwarder(targets, [each.address for each in self.udp], settings.allows)
                cleanup.callback(self.forwarder.close)
            self._cleanup = cleanup.pop_all()

    def log_addresses(self) -> None:
        for target in self.forwarder.targets if self.forwarder else ():
            log.info("forwarding datagrams to udp://%s", target.address)
        for listener in self._tcp_listeners:
            log.info("listening for IPFIX on tcp://%s", HostPort(*listener.getsockname()[:2]))
        for each in self.udp:
            log.info("listening for flows on udp://%s", each.address)

    def close(self) -> None:
        """Senders are then told that the port is closed, and are not silently ignored."""
        self._cleanup.close()


def _open_tcp(
    required: list[HostPort], optional: list[HostPort], cleanup: contextlib.ExitStack
) -> list[socket.socket]:
    listeners = []
    addresses = required + [address for address in optional if address not in required]
    for address in addresses:
        try:
            listener = bind(address, socket.SOCK_STREAM, ipv6_only=needs_ipv6_only(address, addresses))
        except ListenError as error:
            if address in required:
                raise
            log.warning("taking only UDP on %s: %s", address, error)
        else:
            listener.setblocking(False)
            listeners.append(cleanup.enter_context(listener))
    return listeners
