import time

from typer.testing import CliRunner

from bench.processes import stored_periods
from flowmon.cli.main import app
from flowmon.times import parse_time

START = int(time.time()) // 3600 * 3600 - 3 * 3600


class Router:
    def __init__(self, collector, folder):
        self.client, self.name, self._folder = collector.client, folder.name, folder

    def push(self, *files, flags=""):
        paths = [self._folder / f"{number}.dat" for number in range(len(files))]
        for path, content in zip(paths, files, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        arguments = [*map(str, paths), "--router", self.name, "--collector", self.client.url, *flags.split()]
        return CliRunner().invoke(app, ["push", *arguments])

    def periods(self):
        """Bytes and whether it is complete, by seconds since START."""
        stored = stored_periods(self.client, self.name)
        return {parse_time(each["start"]) - START: (each["bytes"], each["complete"]) for each in stored}
