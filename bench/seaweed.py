"""A throwaway S3-compatible server, SeaweedFS, for tests and benchmarks."""

import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from bench.processes import until
from flowmon.collector.store.bucket import Bucket
from flowmon.collector.store.errors import Unavailable

_SERVICES = ("master", "volume", "filer", "s3")


class Seaweed:
    """Runs inside a `with` block, on free ports of loopback. Puts its credentials in the environment."""

    def __init__(self, program: str) -> None:
        self._program = program
        self._folder = Path(tempfile.mkdtemp(prefix="flowmon-seaweed-"))
        self.credentials = {"AWS_ACCESS_KEY_ID": "flowmon", "AWS_SECRET_ACCESS_KEY": secrets.token_hex(12)}
        with ExitStack() as stack:
            probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(8)]
            flags = [f"{service}.{port}" for service in _SERVICES for port in ("port", "port.grpc")]
            self._ports = {flag: probe.getsockname()[1] for flag, probe in zip(flags, probes, strict=True)}

    def __enter__(self) -> Self:
        key, secret = self.credentials.values()
        user = {"name": key, "credentials": [{"accessKey": key, "secretKey": secret}], "actions": ["Admin"]}
        (self._folder / "users.json").write_text(json.dumps({"identities": [user]}))
        flags = [f"-{flag}={port}" for flag, port in self._ports.items()]
        flags += [
            "-ip=127.0.0.1",
            "-ip.bind=127.0.0.1",
            "-dir=.",
            "-master.peers=none",
            "-s3",
            "-s3.config=users.json",
        ]
        flags += [
            "-volume.max=100",
            "-master.volumeSizeLimitMB=1000",
            "-master.telemetry=false",
            "-s3.port.iceberg=0",
        ]
        with (self._folder / "log").open("w") as log:
            command = [self._program, "server", *flags]
            self._process = subprocess.Popen(command, cwd=self._folder, stdout=log, stderr=log)
        os.environ.update(self.credentials)
        try:
            until(self._takes_objects, "SeaweedFS")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.wait()
        shutil.rmtree(self._folder)

    def new_bucket(self) -> str:
        """The URL of an empty prefix."""
        return f"s3://flowmon/{secrets.token_hex(4)}?endpoint=http://127.0.0.1:{self._ports['s3.port']}"

    def freeze(self) -> None:
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._process.send_signal(signal.SIGCONT)

    def _takes_objects(self) -> bool:
        if self._process.poll() is not None:
            raise ChildProcessError(f"SeaweedFS ended:\n{(self._folder / 'log').read_text()[-2000:]}")
        try:
            Bucket(self.new_bucket()).put("probe", b"probe")  # an admin's first upload makes the bucket
        except Unavailable:
            return False
        return True
