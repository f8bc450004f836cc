"""Serves `/metrics`, `/healthz` and `/inspect`.

prometheus-client's own server would refuse HEAD, which health checks use, and has no limit on the number of
connections or on how long a stalled one stays.
"""

import contextlib
import json
import logging
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from flowmon.agent.receive.sockets import bind
from flowmon.config.types import HostPort

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 32
REQUEST_SECONDS = 10.0


class _Server(socketserver.ThreadingMixIn, socketserver.TCPServer):
    daemon_threads = True

    def __init__(
        self,
        bound: socket.socket,
        registry: CollectorRegistry,
        healthy: Callable[[], bool],
        report: Callable[[], object],
    ) -> None:
        socketserver.BaseServer.__init__(self, bound.getsockname(), _Handler)
        self.socket = bound
        self.registry = registry
        self.healthy = healthy
        self.report = report
        self._slots = threading.Semaphore(MAX_CONNECTIONS)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._slots.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with contextlib.suppress(OSError):  # the client has gone
                super().finish_request(request, client_address)
        finally:
            self._slots.release()


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = REQUEST_SECONDS

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path == "/metrics":
            encode, content_type = choose_encoder(self.headers.get("Accept", ""))
            self._answer(HTTPStatus.OK, encode(self.server.registry), content_type)
        elif path == "/inspect":
            self._answer(HTTPStatus.OK, json.dumps(self.server.report()).encode(), "application/json")
        elif path != "/healthz":
            self._answer(HTTPStatus.NOT_FOUND, b"the agent serves /metrics, /healthz and /inspect\n")
        elif self.server.healthy():
            self._answer(HTTPStatus.OK, b"ok\n")
        else:
            self._answer(HTTPStatus.SERVICE_UNAVAILABLE, b"the agent has stopped taking in records\n")

    do_HEAD = do_GET

    def _answer(self, status: HTTPStatus, body: bytes, content_type: str = "text/plain") -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Keeps each request out of the log."""


@contextlib.contextmanager
def serving(
    address: HostPort, registry: CollectorRegistry, healthy: Callable[[], bool], report: Callable[[], object]
) -> Iterator[None]:
    with _Server(
        bind(address, socket.SOCK_STREAM, flag="--metrics-listen"), registry, healthy, report
    ) as server:
        stopping = threading.Event()

        def serve() -> None:  # serve_forever would wake several times a second, to see if it should stop
            with contextlib.suppress(OSError, ValueError):  # the socket has been closed
                while not stopping.is_set():
                    server.handle_request()

        threading.Thread(target=serve, name="metrics", daemon=True).start()
        log.info("serving metrics on http://%s/metrics", HostPort(*server.socket.getsockname()[:2]))
        try:
            yield
        finally:
            stopping.set()
            with contextlib.suppress(OSError):
                server.socket.shutdown(socket.SHUT_RDWR)
