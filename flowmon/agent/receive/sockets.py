"""Bound sockets, and what the kernel knows about them."""

import contextlib
import errno
import logging
import socket
import struct
import sys
from collections.abc import Sequence
from typing import Any

from flowmon.config.types import HostPort
from flowmon.errors import FlowmonError
from flowmon.flows.protocols.datagrams import address_text, pack_address
from flowmon.units import format_bytes

log = logging.getLogger(__name__)

_ON_LINUX = sys.platform == "linux"

# From <asm-generic/socket.h> and <linux/sock_diag.h>; Python names neither option.
_SO_RCVBUFFORCE = 33
_SO_MEMINFO = 55
_MEMINFO_DROPS = struct.Struct("32xI")
_PORT_TRIES = 10


class ListenError(FlowmonError):
    """An address that cannot be listened on."""


class FlowSocket:
    """A bound UDP socket that never blocks."""

    def __init__(self, address: HostPort, receive_buffer: int, *, ipv6_only: bool = False) -> None:
        self.socket = bind(address, socket.SOCK_DGRAM, ipv6_only=ipv6_only)
        self.socket.setblocking(False)
        self.address = HostPort(*self.socket.getsockname()[:2])
        self.receive_buffer = self._enlarge_buffer(receive_buffer)
        self._drops = 0

    def new_drops(self) -> int:
        """Datagrams that the kernel has dropped since the last call; 0 where it does not tell.

        This is the counter behind SO_RXQ_OVFL, read directly. That option hands it over only with the next
        datagram, which would charge the end of a burst to whichever period that one arrives in.
        """
        if not _ON_LINUX:
            return 0
        try:
            info = self.socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO_DROPS.size)
            total: int = _MEMINFO_DROPS.unpack(info)[0]
        except (OSError, struct.error):
            return 0
        before, self._drops = self._drops, total
        return (total - before) % 2**32

    def _enlarge_buffer(self, size: int) -> int:
        # Linux cuts the request down to rmem_max, unless it is forced with CAP_NET_ADMIN. BSDs refuse it.
        while size and not self._set_option(socket.SO_RCVBUF, size):
            size //= 2
        if _ON_LINUX:
            self._set_option(_SO_RCVBUFFORCE, size)
        granted = self.socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        return granted // 2 if _ON_LINUX else granted  # Linux doubles it, for its own bookkeeping

    def _set_option(self, option: int, value: int) -> bool:
        try:
            self.socket.setsockopt(socket.SOL_SOCKET, option, value)
        except OSError:
            return False
        return True


def open_flow_sockets(
    addresses: Sequence[HostPort], receive_buffer: int, cleanup: contextlib.ExitStack
) -> list[FlowSocket]:
    sockets = []
    for address in addresses:
        sockets.append(_open_flow_socket(address, receive_buffer, needs_ipv6_only(address, addresses)))
        cleanup.enter_context(sockets[-1].socket)
    granted = min((each.receive_buffer for each in sockets), default=receive_buffer)
    if granted < receive_buffer:
        log.warning(
            "the kernel granted a receive buffer of %s, not the %s asked for, so bursts may be dropped; "
            "to allow it: sysctl -w %s=%d",
            format_bytes(granted),
            format_bytes(receive_buffer),
            *(
                ("net.core.rmem_max", receive_buffer)
                if _ON_LINUX
                else ("kern.ipc.maxsockbuf", 2 * receive_buffer)
            ),
        )
    return sockets


def _open_flow_socket(address: HostPort, receive_buffer: int, ipv6_only: bool) -> FlowSocket:
    """For port 0, it looks for a port that is free for TCP too."""
    for _ in range(0 if address.port else _PORT_TRIES):
        opened = FlowSocket(address, receive_buffer, ipv6_only=ipv6_only)
        try:
            bind(opened.address, socket.SOCK_STREAM, ipv6_only=ipv6_only).close()
        except ListenError:
            opened.socket.close()
        else:
            return opened
    return FlowSocket(address, receive_buffer, ipv6_only=ipv6_only)


def needs_ipv6_only(address: HostPort, others: Sequence[HostPort]) -> bool:
    """Whether `::` has to leave IPv4 to another socket on its port."""
    return address.host == "::" and any(other.port == address.port and "." in other.host for other in others)


def plain_address(host: str) -> str:
    """A peer's address as exporters are named: without a zone, and IPv4 not in its mapped spelling."""
    return address_text(pack_address(host.partition("%")[0]))


def bind(
    address: HostPort, kind: socket.SocketKind, *, ipv6_only: bool = False, flag: str = "--listen"
) -> socket.socket:
    """With no host, or `::`, the socket takes IPv4 and IPv6 alike. A TCP socket comes back listening."""
    try:
        family, target = resolve(address, kind)
        with contextlib.ExitStack() as on_failure:
            bound = on_failure.enter_context(socket.socket(family, kind))
            if family == socket.AF_INET6:
                bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, ipv6_only)
            if kind == socket.SOCK_STREAM:  # on UDP, it would let a second program take the datagrams
                bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
            bound.bind(target)
            if kind == socket.SOCK_STREAM:
                bound.listen()
            on_failure.pop_all()
    except (OSError, UnicodeError) as error:
        protocol = "UDP" if kind == socket.SOCK_DGRAM else "TCP"
        hint = f"; choose another with {flag}" if getattr(error, "errno", 0) == errno.EADDRINUSE else ""
        cause = getattr(error, "strerror", error)
        raise ListenError(f"cannot listen on {protocol} {address}: {cause}{hint}") from error
    return bound


def resolve(address: HostPort, kind: socket.SocketKind) -> tuple[socket.AddressFamily, Any]:
    host = address.host or ("::" if socket.has_dualstack_ipv6() else "0.0.0.0")
    found = socket.getaddrinfo(host, address.port, type=kind)
    family, _, _, _, target = min(found, key=lambda each: each[0] != socket.AF_INET)
    return family, target
