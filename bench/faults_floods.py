"""For the fault benchmark: a router with steady traffic and a flood now and then."""

import threading
import time

import numpy as np

from bench import netflow
from bench.processes import exporter_socket

ROUTER = "127.0.9.1"
# In seconds, which are periods here. The detector needs some twenty to learn what is usual.
FIRST_QUIET, FLOOD, QUIET = 40, 10, 25
_DATAGRAMS_A_SECOND = 20
_ACTIVE_TIMEOUT_MILLISECONDS = 1500


class FloodedRouter(threading.Thread):
    """Its steady flows are long, so they are spread. Each flood has a victim of its own."""

    def __init__(self, agent: tuple[str, int]) -> None:
        super().__init__(daemon=True)
        self.victims: list[str] = []
        self.sent = 0
        self._agent = agent
        self._sequence = 0
        self._stopping = threading.Event()

    def run(self) -> None:
        steady = netflow.random_datagrams(1, np.random.default_rng(1))
        steady["records"]["bytes"], steady["records"]["last"] = 10_000, _ACTIVE_TIMEOUT_MILLISECONDS
        flood = netflow.random_datagrams(1, np.random.default_rng(2))
        flood["records"]["bytes"] = 50_000
        with exporter_socket(ROUTER) as self._socket:
            self._socket.sendto(netflow.template(), self._agent)
            self._due = time.monotonic()
            self._send_for(FIRST_QUIET, steady)
            while not (self.victims and self._stopping.is_set()):
                self.victims.append(f"198.18.{len(self.victims)}.80")
                flood["records"]["dst"] = int.from_bytes(bytes(map(int, self.victims[-1].split("."))))
                self._send_for(FLOOD, steady, flood)
                self._send_for(QUIET, steady)

    def finish(self) -> None:
        """Returns after the quiet that follows a flood."""
        self._stopping.set()
        self.join()

    def _send_for(self, seconds: int, *datagrams: np.ndarray) -> None:
        for _ in range(seconds * _DATAGRAMS_A_SECOND):
            self._due += 1 / _DATAGRAMS_A_SECOND
            time.sleep(max(0.0, self._due - time.monotonic()))
            for datagram in datagrams:
                self._sequence += 1
                datagram["sequence"] = self._sequence
                self._socket.sendto(datagram.tobytes(), self._agent)
                self.sent += netflow.total_bytes(datagram)
