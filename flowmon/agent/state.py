"""The state folder: its lock, and what an agent remembers besides its spool."""

import contextlib
import fcntl
import json
import logging
import os
from collections.abc import Callable
from dataclasses import asdict
from ipaddress import ip_address
from pathlib import Path
from typing import Any, TypeVar

from flowmon.agent.aggregate import long_flows_file
from flowmon.agent.aggregate.long_flows import Carried
from flowmon.atomic import remove_unfinished, sync_folder, write_atomically
from flowmon.errors import FlowmonError
from flowmon.flows.protocols import Decoder
from flowmon.sketch import Scheme

log = logging.getLogger(__name__)

# The version of the folder's layout and JSON files. Sketches and the decoder's snapshot have their own.
VERSION = 2

_Value = TypeVar("_Value")


class StateError(FlowmonError):
    """A state folder that this agent must not use."""


class StateFolder:
    """Locked by one agent at a time. A file that cannot be read or written is only a warning."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._written: dict[str, bytes] = {}
        self._failing: set[str] = set()
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = os.open(path / "agent.lock", os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            raise StateError(
                f"state folder {path}: {error.strerror}; choose another with --state-dir"
            ) from error
        try:
            self._take_lock()
            self._check_version()
            remove_unfinished(path)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        os.close(self._lock)

    def _take_lock(self) -> None:
        try:
            # The kernel frees the lock however the agent ends.
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StateError(
                f"another agent is using the state folder {self.path}; give each agent its own --state-dir"
            ) from None

    def _check_version(self) -> None:
        found = self._read("agent.version", int)
        if found is None or found < VERSION:  # later versions have only added files
            self._write("agent.version", b"%d\n" % VERSION)
        elif found > VERSION:
            raise StateError(
                f"state folder {self.path}: version {found} is from a newer flowmon; this one reads {VERSION}"
            )

    def load_scheme(self) -> Scheme | None:
        def parse(data: bytes) -> Scheme:
            fields = json.loads(data)
            return Scheme(**fields | {"seed": bytes.fromhex(fields["seed"])})

        return self._read("scheme.json", parse)

    def save_scheme(self, scheme: Scheme) -> None:
        self._write_json("scheme.json", asdict(scheme) | {"seed": scheme.seed.hex()})

    def load_networks(self) -> dict[str, list[str]]:
        def parse(data: bytes) -> dict[str, list[str]]:
            return {name: list(map(str, prefixes)) for name, prefixes in dict(json.loads(data)).items()}

        return self._read("networks.json", parse) or {}

    def save_networks(self, networks: dict[str, list[str]]) -> None:
        self._write_json("networks.json", networks)

    def load_exporters(self) -> list[str]:
        return self._read("exporters.json", lambda data: [str(ip_address(x)) for x in json.loads(data)]) or []

    def save_exporters(self, exporters: list[str]) -> None:
        self._write_json("exporters.json", exporters)

    def restore_templates(self, decoder: Decoder) -> None:
        self._read("templates", decoder.restore)

    def save_templates(self, snapshot: bytes) -> None:
        self._write("templates", snapshot)

    def load_long_flows(self) -> list[Carried]:
        return self._read("long-flows", long_flows_file.read) or []

    def save_long_flows(self, carried: list[Carried]) -> bool:
        """Returns whether they are safe. If not, the old file goes too, since some of it has been counted."""
        if carried and self._write_now("long-flows", long_flows_file.write(carried)):
            return True
        self._remove("long-flows")
        return not carried

    def mark_running(self) -> float | None:
        """If the last agent did not stop in order, returns the Unix time at which it last closed a part."""
        try:
            last_alive = (self.path / "running").stat().st_mtime
        except OSError:
            last_alive = None
        self._write_now("running", b"")
        return last_alive

    def mark_alive(self) -> None:
        with contextlib.suppress(OSError):
            os.utime(self.path / "running")

    def mark_stopped(self) -> None:
        self._remove("running")

    def _remove(self, name: str) -> None:
        with contextlib.suppress(OSError):
            (self.path / name).unlink()
            sync_folder(self.path)

    def _read(self, name: str, parse: Callable[[bytes], _Value]) -> _Value | None:
        try:
            return parse((self.path / name).read_bytes())
        except FileNotFoundError:
            return None
        except (OSError, ValueError, KeyError, TypeError, FlowmonError) as error:
            log.warning("ignoring %s, which cannot be read: %s", self.path / name, error)
            return None

    def _write_json(self, name: str, value: Any) -> None:
        self._write(name, json.dumps(value).encode() + b"\n")

    def _write(self, name: str, data: bytes) -> None:
        if self._written.get(name) != data and self._write_now(name, data):
            self._written[name] = data

    def _write_now(self, name: str, data: bytes) -> bool:
        try:
            write_atomically(self.path / name, data, mode=0o600)
        except OSError as error:
            if name not in self._failing:
                log.warning("cannot write %s: %s", self.path / name, error.strerror)
            self._failing.add(name)
            return False
        self._failing.discard(name)
        return True
