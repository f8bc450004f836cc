"""The demo's collector and agents: the real commands, as child processes."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from flowmon.config.types import HostPort, parse_host_port
from flowmon.demo.story import COLLECTOR_SETTINGS
from flowmon.errors import FlowmonError

START_SECONDS = 120


class _Daemon:
    def __init__(self, folder: Path, name: str) -> None:
        self._name = name
        self._state = folder / name
        self._log = folder / f"{name}.log"
        self._process: subprocess.Popen[bytes] | None = None
        self.up = False

    def check(self) -> None:
        """Raises if it has stopped without being told to."""
        if self.up and self._process and self._process.poll() is not None:
            last_words = self._log.read_text(errors="replace").strip()[-2000:]
            raise FlowmonError(
                f"the demo's {self._name} stopped with status {self._process.returncode}:\n{last_words}"
            )

    def stop(self) -> None:
        """As an operator would: it flushes what it has, in its own time."""
        if self._process:
            self._process.terminate()
        self.up = False

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.communicate()
        self._process, self.up = None, False

    def _start(self, command: str, **flags: object) -> None:
        self.kill()
        flags["state_dir"] = self._state
        arguments = [f"--{name.replace('_', '-')}={value}" for name, value in flags.items()]
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "flowmon.demo.child", command, *arguments],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                # The user's own settings could point the demo at a real database or collector.
                env={name: value for name, value in os.environ.items() if not name.startswith("FLOWMON_")},
                start_new_session=True,  # Ctrl-C is for the demo to handle
            )
        self.up = True

    def _announced(self, words: str) -> HostPort:
        """Waits for the log line that tells an address."""
        deadline = time.monotonic() + START_SECONDS
        while not (
            found := re.search(rf"{words} \w+://([^\s/]+:\d+)\D", self._log.read_text(errors="replace"))
        ):
            self.check()
            if time.monotonic() > deadline:
                raise FlowmonError(f"the demo's {self._name} did not start within {START_SECONDS} s")
            time.sleep(0.02)
        return parse_host_port(found[1])


class Collector(_Daemon):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder, "collector")
        self._config = folder / "collector.yaml"

    def start(self, listen: HostPort) -> str:
        """Returns its URL, once it answers."""
        self._config.write_text(json.dumps(COLLECTOR_SETTINGS))  # JSON is YAML
        self._start("collector", config=self._config, listen=listen)
        return f"http://{self._announced('listening on')}"


class Agent(_Daemon):
    def __init__(self, folder: Path, router: str, collector_url: str, period_seconds: int) -> None:
        super().__init__(folder, f"agent-{router}")
        self.router = router
        self.flows = self.metrics = HostPort("127.0.0.1", 0)
        self._flags = {"router": router, "collector": collector_url, "period": f"{period_seconds}s"}

    def start(self) -> None:
        """The first time on free ports, and later on the same ones."""
        self._start("agent", listen=self.flows, metrics_listen=self.metrics, **self._flags)

    def wait_until_ready(self) -> float:
        """Returns the time from which it counts itself as listening."""
        self.flows = self._announced("listening for flows on")
        self.metrics = self._announced("serving metrics on")
        with closing(HTTPConnection(*self.metrics, timeout=START_SECONDS)) as connection:
            connection.request("GET", "/metrics")
            families = text_string_to_metric_families(connection.getresponse().read().decode())
        # Until a datagram comes, this is the agent's start.
        heard = next(
            each for each in families if each.name == "flowmon_agent_last_datagram_timestamp_seconds"
        )
        return heard.samples[0].value
