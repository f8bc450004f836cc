"""IPFIX over TCP (RFC 7011, section 10.4): accepts connections, and cuts their streams into messages."""

import contextlib
import select
import socket
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from flowmon.agent.receive.sockets import plain_address
from flowmon.flows.protocols import IpfixFramer
from flowmon.logs import ThrottledLog

# Past this, an exporter's oldest connection is closed. One that reboots leaves its old ones half open.
CONNECTIONS_PER_EXPORTER = 16
# For a new connection to bring its first message, and for any message to be finished once it is begun.
STALL_SECONDS = 60.0

_READ_BYTES = 2**16
_BATCH_BYTES = 4 * 2**20
_BATCH_MESSAGES = 8192
# Stands in for a message that was cut short or is not IPFIX, so that the decoder counts the loss.
_BROKEN_MESSAGE = b"\0"

Message = tuple[bytes, str, int]  # with the sender's address and port


@dataclass(slots=True)
class _Connection:
    socket: socket.socket
    address: str
    port: int
    deadline: float | None  # on the monotonic clock; None between messages, where it may idle
    framer: IpfixFramer = field(default_factory=IpfixFramer)


class TcpConnections:
    """Runs on the receiver's thread, which waits in `poll`. TCP holds senders back while the agent lags."""

    def __init__(
        self,
        listeners: Sequence[socket.socket] = (),
        allows: Callable[[str], bool] = lambda _: True,
        limit: int = 0,
    ) -> None:
        self.refused = 0
        self._listeners = {listener.fileno(): listener for listener in listeners}
        self.poll = select.poll()
        self._allows = allows
        self._limit = limit
        self._connections: dict[int, _Connection] = {}  # by descriptor, oldest first
        self._messages: list[Message] = []
        self._bytes = 0
        self._throttled = ThrottledLog()
        for descriptor in self._listeners:
            self.poll.register(descriptor, select.POLLIN)

    def __len__(self) -> int:
        return len(self._connections)

    @property
    def full(self) -> bool:
        return self._bytes >= _BATCH_BYTES or len(self._messages) >= _BATCH_MESSAGES

    def serve(self, descriptor: int) -> bool:
        """Attends to a descriptor that is ready. True if there may be more to do."""
        if listener := self._listeners.get(descriptor):
            return self._accept(listener)
        connection = self._connections.get(descriptor)
        return connection is not None and (self.full or self._read(connection))

    def take(self) -> list[Message]:
        """The whole messages since the last call."""
        now = time.monotonic()
        for connection in list(self._connections.values()):
            # What waits unread shows that the delay is the agent's own.
            if connection.deadline and now > connection.deadline and not self._read(connection):
                self._drop(connection, f"it has not finished a message in {STALL_SECONDS:.0f} s")
        messages, self._messages, self._bytes = self._messages, [], 0
        return messages

    def close(self) -> None:
        for connection in list(self._connections.values()):
            self._close(connection)

    def _accept(self, listener: socket.socket) -> bool:
        try:
            accepted, peer = listener.accept()
        except (BlockingIOError, ConnectionError):
            return False
        except OSError as error:
            self._throttled.warn("accept", "cannot accept a TCP connection: %s", error.strerror)
            return False
        address = plain_address(peer[0])
        own = [each for each in self._connections.values() if each.address == address]
        if len(own) >= CONNECTIONS_PER_EXPORTER:
            self._drop(own[0], f"it has opened {CONNECTIONS_PER_EXPORTER} newer ones")
        if not self._allows(address):
            self._refuse(accepted, address, "it is not in `allow`")
        elif len(self) >= self._limit:
            self._refuse(accepted, address, f"{self._limit} are open; raise limits.connections")
        else:
            accepted.setblocking(False)
            with contextlib.suppress(OSError):  # finds a sender that vanished while it was idle
                accepted.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, True)
            deadline = time.monotonic() + STALL_SECONDS
            self._connections[accepted.fileno()] = _Connection(accepted, address, peer[1], deadline)
            self.poll.register(accepted, select.POLLIN)
        return True

    def _read(self, connection: _Connection) -> bool:
        """True if that finished a message, or the connection."""
        try:
            data = connection.socket.recv(_READ_BYTES)
        except BlockingIOError:
            return False
        except OSError:
            data = b""
        if not data:
            self._close(connection)
            return True
        messages = connection.framer.feed(data)
        self._messages += [(message, connection.address, connection.port) for message in messages]
        self._bytes += len(data)
        if connection.framer.broken:
            self._drop(connection, "what it sends is not IPFIX")
            return True
        if not connection.framer.pending:
            connection.deadline = None
        elif messages or connection.deadline is None:
            connection.deadline = time.monotonic() + STALL_SECONDS
        return bool(messages)

    def _refuse(self, accepted: socket.socket, address: str, reason: str) -> None:
        accepted.close()
        self.refused += 1
        self._throttled.warn(reason, "refusing a TCP connection from %s: %s", address, reason)

    def _drop(self, connection: _Connection, reason: str) -> None:
        self._close(connection)
        self._throttled.warn(
            (connection.address, reason), "closing a TCP connection from %s: %s", connection.address, reason
        )

    def _close(self, connection: _Connection) -> None:
        if connection.framer.pending or connection.framer.broken:
            self._messages.append((_BROKEN_MESSAGE, connection.address, connection.port))
        del self._connections[connection.socket.fileno()]
        self.poll.unregister(connection.socket)
        connection.socket.close()
