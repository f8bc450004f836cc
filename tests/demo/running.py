"""`flowmon demo` as a user runs it."""

import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from flowmon.api.client import CollectorClient
from flowmon.config.durations import parse_period
from flowmon.demo.incidents import FLOOD
from flowmon.demo.story import Story
from flowmon.times import parse_time

COMMAND = [sys.executable, "-m", "flowmon", "demo"]


def eventually(probe, seconds=180):
    """The probe's first true answer."""
    deadline = time.monotonic() + seconds
    while not (answer := probe()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.2)
    return answer


def processes_using(folder):
    listing = subprocess.run(["ps", "-A", "-ww", "-o", "args="], capture_output=True, text=True, check=True)
    return [line for line in listing.stdout.splitlines() if str(folder) in line]


class Demo:
    def __init__(self, process):
        self.process = process
        self.output = ""

    def read_until(self, words):
        while words not in self.output:
            line = self.process.stdout.readline()
            assert line, f"the demo ended:\n{self.output}"
            self.output += line

    def printed(self, pattern):
        return re.search(pattern, self.output)[1]

    @property
    def client(self):
        return CollectorClient(self.printed(r"Web page: (\S+)"))

    @property
    def agent_metrics(self):
        return self.printed(r"agents' metrics: (.+)").split()

    @property
    def story(self):
        period = parse_period(self.printed(r"A period is (\w+)"))
        flood_start = parse_time(self.printed(rf"top {FLOOD.router}@(\S+)"))
        return Story(flood_start - FLOOD.first * period, period)


@contextmanager
def running_demo(scratch: Path, **variables):
    """Its temporary files go under `scratch`."""
    with subprocess.Popen(
        [*COMMAND, "--listen", "127.0.0.1:0"],
        env={**os.environ, "TMPDIR": str(scratch), **variables},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        try:
            yield Demo(process)
        finally:
            process.terminate()
