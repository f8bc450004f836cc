"""Receivers of notifications on loopback, for benchmarks and tests: a webhook, and a real Alertmanager."""

import json
import socket
import subprocess
import threading
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, NamedTuple, Self

from bench.processes import until


class Request(NamedTuple):
    path: str
    headers: Message
    body: Any


class Webhook(ThreadingHTTPServer):
    """Keeps each request that it accepts. While `refusal` is set, it answers with that instead."""

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests: list[Request] = []
        self.refusal: tuple[int, dict[str, str]] | None = None

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=[0.02]).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    @property
    def bodies(self) -> list[Any]:
        return [request.body for request in self.requests]


class _Handler(BaseHTTPRequestHandler):
    server: Webhook

    def do_POST(self) -> None:
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status, headers = self.server.refusal or (200, {})
        if status == 200:
            self.server.requests.append(Request(self.path, self.headers, body))
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(f"answer to {self.path}".encode())

    def log_message(self, *_: Any) -> None:
        pass


class Alertmanager:
    """Has its URL before it is started. It passes each alert on to the webhook at `target`, at once."""

    def __init__(self, program: str, folder: Path, target: str) -> None:
        with socket.create_server(("127.0.0.1", 0)) as free:
            address = f"127.0.0.1:{free.getsockname()[1]}"
        self.url = f"http://{address}"
        route = {"receiver": "all", "group_by": ["event"], "group_wait": "0s", "group_interval": "1s"}
        config = {"route": route, "receivers": [{"name": "all", "webhook_configs": [{"url": target}]}]}
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "config.yml").write_text(json.dumps(config))
        self._log = folder / "log"
        self._command = [program, f"--config.file={folder}/config.yml", f"--storage.path={folder}"]
        self._command += [f"--web.listen-address={address}", "--cluster.listen-address="]
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()

    def start(self) -> None:
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(self._command, stderr=log)
        until(lambda: "Listening on" in self._log.read_text(), "Alertmanager to start")
