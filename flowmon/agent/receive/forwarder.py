"""Passes datagrams on unchanged, to the collectors that the operator already has."""

import contextlib
import socket
from collections import Counter
from collections.abc import Callable, Sequence
from ipaddress import ip_address
from typing import Any

from flowmon.agent.receive.sockets import plain_address, resolve
from flowmon.config.types import HostPort
from flowmon.errors import FlowmonError
from flowmon.flows.protocols import Datagrams
from flowmon.flows.protocols.datagrams import address_text
from flowmon.logs import ThrottledLog

MAX_SOCKETS = 2048  # for each target; past it, that of the sender unheard for longest is closed
RETURNS_OF_A_LOOP = 3  # fewer may be senders on one host whose datagrams happen to be the same

_REMEMBERED_DATAGRAMS = 2**15  # to know one again when it comes back
_TRANSPARENT = {socket.AF_INET: (socket.IPPROTO_IP, 19), socket.AF_INET6: (socket.IPPROTO_IPV6, 75)}  # Linux

_Sender = tuple[bytes, int]  # its packed address, and its port


class ForwardError(FlowmonError):
    """A target that datagrams cannot be forwarded to."""


class Target:
    """Each sender gets a socket of its own, so that the target can tell their templates apart."""

    def __init__(self, address: HostPort, *, keep_source: bool) -> None:
        if not address.host or not address.port:
            raise ForwardError(f"cannot forward to {address}: give a host and a port, such as 127.0.0.1:9995")
        try:
            self._family, self._destination = resolve(address, socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise ForwardError(f"cannot forward to {address}: {getattr(error, 'strerror', error)}") from error
        self.address = address
        self.host = plain_address(self._destination[0])
        self.sent = 0
        self.failed = 0
        self._keep_source = keep_source
        self._sockets: dict[_Sender, socket.socket] = {}  # the one unused for longest is first
        try:
            self._open(None).close()
        except OSError as error:
            needs = "; `forward_source: exporter` needs Linux and CAP_NET_RAW" if keep_source else ""
            raise ForwardError(f"cannot forward to {address}: {error.strerror}{needs}") from error

    def leads_to(self, listening: HostPort) -> bool:
        """Whether what is sent here arrives at a socket of this machine that is bound to `listening`."""
        if listening.port != self.address.port:
            return False
        target, bound = ip_address(self.host), ip_address(plain_address(listening.host))
        if target.is_unspecified:  # the kernel takes it for loopback
            target = ip_address("127.0.0.1" if target.version == 4 else "::1")
        if not bound.is_unspecified:
            return target == bound
        return bound.version >= target.version and _is_own(self._family, self._destination)

    def send(self, payload: bytes, sender: _Sender) -> None:
        own = self._sockets.pop(sender) if sender in self._sockets else self._open(address_text(sender[0]))
        self._sockets[sender] = own
        if len(self._sockets) > MAX_SOCKETS:
            self._sockets.pop(next(iter(self._sockets))).close()
        own.sendto(payload, self._destination)

    def close(self) -> None:
        while self._sockets:
            self._sockets.popitem()[1].close()

    def _open(self, source: str | None) -> socket.socket:
        with contextlib.ExitStack() as on_failure:
            opened = on_failure.enter_context(socket.socket(self._family, socket.SOCK_DGRAM))
            opened.setblocking(False)  # a slow link must not hold up receiving
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**22)
            if self._keep_source:
                opened.setsockopt(*_TRANSPARENT[self._family], True)
                if source and (":" in source) == (self._family == socket.AF_INET6):
                    opened.bind((source, 0))
            on_failure.pop_all()
        return opened


class Forwarder:
    def __init__(
        self, targets: Sequence[Target], listening: Sequence[HostPort], allows: Callable[[str], bool]
    ) -> None:
        for target in targets:
            if own := next(filter(target.leads_to, listening), None):
                raise ForwardError(
                    f"cannot forward to {target.address}: that is a loop, since this agent listens on {own}"
                )
        self.targets = targets
        self._allows = allows
        self._first_senders: dict[int, _Sender] = {}  # by the hash of a payload
        self._returns: Counter[int] = Counter()
        self._throttled = ThrottledLog()

    def pass_on(self, datagrams: Datagrams, first: int) -> None:
        """Forwards the datagrams from number `first` on."""
        hosts: dict[bytes, str | None] = {}  # None for a sender that is not allowed
        columns = datagrams.offset[first:].tolist(), datagrams.length[first:].tolist()
        senders = zip(map(bytes, datagrams.address[first:]), datagrams.port[first:].tolist(), strict=True)
        for offset, length, sender in zip(*columns, senders, strict=True):
            if sender[0] not in hosts:
                text = address_text(sender[0])
                hosts[sender[0]] = text if self._allows(text) else None
            payload = datagrams.buffer[offset : offset + length].tobytes()
            if (host := hosts[sender[0]]) and not self._has_come_back(payload, sender, host):
                self._send(payload, sender)

    def close(self) -> None:
        for target in self.targets:
            target.close()

    def _has_come_back(self, payload: bytes, sender: _Sender, host: str) -> bool:
        """Finds a loop through another program: a forwarded datagram returns from a target's host."""
        if len(self._first_senders) >= _REMEMBERED_DATAGRAMS:
            self._first_senders.clear()
            self._returns.clear()
        first_sender = self._first_senders.setdefault(digest := hash(payload), sender)
        if first_sender == sender:
            return False
        # A program that keeps the source address, as this one can, changes only the port.
        if first_sender[0] != sender[0] and all(target.host != host for target in self.targets):
            return False
        self._returns[digest] += 1
        if self._returns[digest] < RETURNS_OF_A_LOOP:
            return False
        self._throttled.warn(
            "loop", "forwarded datagrams come back from %s and count several times; end that loop", host
        )
        return True

    def _send(self, payload: bytes, sender: _Sender) -> None:
        for target in self.targets:
            try:
                target.send(payload, sender)
            except OSError as error:
                target.failed += 1
                self._throttled.warn(
                    target.address, "cannot forward to %s: %s", target.address, error.strerror
                )
            else:
                target.sent += 1


def _is_own(family: socket.AddressFamily, address: Any) -> bool:
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        try:
            probe.connect(address)  # sends nothing, but has the kernel choose the source address
        except OSError:
            return False
        source = plain_address(probe.getsockname()[0])
    return source == plain_address(address[0]) or ip_address(source).is_loopback
