"""The fault benchmark's load balancer."""

import contextlib
import random
import socket
import socketserver
import threading
from collections import Counter

from bench.processes import PATIENCE


class CuttingProxy(socketserver.ThreadingTCPServer):
    """Keeps one address while collectors are restarted behind it, and cuts two uploads in every seven."""

    daemon_threads = True

    def __init__(self, faults: Counter[str]) -> None:
        super().__init__(("127.0.0.1", 0), _Relay)
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        self.ports: list[int] = []  # of the collectors that are up
        self.cutting = False
        self.uploading = threading.Event()
        self._faults = faults
        self._uploads = 0
        self._lock = threading.Lock()

    def fault_for_next_upload(self) -> str | None:
        with self._lock:
            self._uploads += 1
            fault = {2: "uploads cut", 5: "answers cut"}.get(self._uploads % 7) if self.cutting else None
            if fault:
                self._faults[fault] += 1
        self.uploading.set()
        return fault


class _Relay(socketserver.StreamRequestHandler):
    server: CuttingProxy

    def handle(self) -> None:
        with contextlib.suppress(OSError):
            request = self._read_request()
            if not request or not (ports := self.server.ports):
                return
            with socket.create_connection(("127.0.0.1", random.choice(ports)), PATIENCE) as collector:
                fault = self.server.fault_for_next_upload() if request.startswith(b"PUT") else None
                if fault == "uploads cut":
                    collector.sendall(request[:-20])
                    return
                collector.sendall(request)
                while (answer := collector.recv(2**16)) and fault is None:
                    self.wfile.write(answer)

    def _read_request(self) -> bytes:
        head, length = b"", 0
        while (line := self.rfile.readline()).strip():
            head += line
            if line.lower().startswith(b"content-length:"):
                length = int(line.partition(b":")[2])
        return head and head + b"Connection: close\r\n\r\n" + self.rfile.read(length)
