"""Real agents and collectors as child processes on loopback, for benchmarks and system tests."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from prometheus_client.parser import text_string_to_metric_families

from flowmon.api.client import CollectorClient, CollectorError

PATIENCE = 90.0  # seconds to wait for anything; only a failure, or a very busy machine, takes so long
FLOWMON = (sys.executable, "-m", "flowmon")

_Value = TypeVar("_Value")


def until(condition: Callable[[], _Value | None], what: str) -> _Value:
    """Polls `condition` until it returns something true, and returns that. `what` words the timeout."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {PATIENCE:.0f} s for {what}")
        time.sleep(0.05)
    return value


class Process:
    """Killed on leaving a `with` block. Its state folder is `folder/state`, and its log `folder/log`."""

    def __init__(self, folder: Path, command: Sequence[object], **popen: Any) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.state = folder / "state"
        self._log = folder / "log"
        environ = {name: text for name, text in os.environ.items() if not name.startswith("FLOWMON_")}
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*map(str, command), "--state-dir", self.state], stderr=log, env=environ, **popen
            )

    def __enter__(self: _Value) -> _Value:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(signal.SIGKILL)

    def log(self) -> str:
        return self._log.read_text()

    def logged(self, pattern: str) -> re.Match[str]:
        """Waits until the log matches `pattern`."""

        def find() -> re.Match[str] | None:
            ended = self.process.poll() is not None
            if not (found := re.search(pattern, self.log())) and ended:
                raise ChildProcessError(f"it ended without logging {pattern!r}:\n{self.log()}")
            return found

        return until(find, f"{pattern!r} in {self._log}")

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int:
        self.process.send_signal(how)
        return self.process.wait(PATIENCE)


class Collector(Process):
    def __init__(self, folder: Path, *flags: object, program: Sequence[str] = FLOWMON) -> None:
        super().__init__(folder, [*program, "collector", "--listen", "127.0.0.1:0", *flags])

    @property
    def url(self) -> str:
        return self.logged(r"listening on (https?://[0-9.]+:\d+)\D")[1]

    @property
    def client(self) -> CollectorClient:
        return CollectorClient(self.url)


class Agent(Process):
    def __init__(
        self, folder: Path, collector: str, *flags: object, program: Sequence[str] = FLOWMON, **popen: Any
    ) -> None:
        defaults = ["--metrics-listen", "127.0.0.1:0", "--collector", collector, "--period", "1s"]
        if not {"--listen", "--stdin"} & set(flags):
            defaults += ["--listen", "127.0.0.1:0"]
        super().__init__(folder, [*program, "agent", *defaults, *flags], **popen)

    @property
    def address(self) -> tuple[str, int]:
        found = self.logged(r"listening for flows on udp://\[?([0-9a-f.:]+?)\]?:(\d+)\n")
        return found[1], int(found[2])

    def get(self, path: str) -> str:
        url = self.logged(r"serving metrics on (\S+)/metrics")[1]
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url + path) as answer:
            return str(answer.read().decode())

    def metric(self, name: str, **labels: str) -> float:
        """The sum of the samples with these labels. `flowmon_agent_` may be left off the name."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics"))
            for sample in family.samples
            if sample.name.removeprefix("flowmon_agent_") == name and labels.items() <= sample.labels.items()
        )

    def spooled(self) -> list[Path]:
        return sorted((self.state / "spool").glob("*.sketch"))


def exporter_socket(address: str = "127.0.0.1") -> socket.socket:
    """Each loopback address stands for another exporter."""
    exporter = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM)
    exporter.bind((address, 0))
    return exporter


def stored_periods(client: CollectorClient, router: str) -> list[dict[str, Any]]:
    """Empty until the collector knows the router."""
    try:
        return list(client.get(f"/api/v1/routers/{router}/periods")["periods"])
    except CollectorError as error:
        if error.status != 404:
            raise
        return []


def stored_bytes(client: CollectorClient, router: str) -> int:
    return sum(period["bytes"] for period in stored_periods(client, router))
