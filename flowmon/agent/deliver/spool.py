"""The parts that the collector has not committed yet, a file each."""

import contextlib
import logging
import os
import re
import threading
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from flowmon.atomic import remove_unfinished, sync_folder, write_atomically
from flowmon.logs import ThrottledLog
from flowmon.units import format_bytes

log = logging.getLogger(__name__)

MAX_PARTS = 200_000  # bounds the memory of the index, and the inodes
MAX_UNWRITTEN_BYTES = 32 * 2**20  # kept in memory while the disk takes nothing
MAX_SET_ASIDE_PARTS = 1000
SET_ASIDE_SHARE = 0.25  # of the spool's limit, on top of it

LOSS_REASONS = ("spool_full", "corrupt", "refused", "error")

_BLOCK = 4096  # a small file still takes this much of the disk
_FILE_NAME = re.compile(r"([0-9]{12})_([0-9]{1,12})_([0-9a-f]{16})_(.+)\.sketch")


class SpooledPart(NamedTuple):
    serial: int  # counts up as parts are sealed, so their order does not depend on the clock
    start: int
    id: str
    router: str

    @property
    def file_name(self) -> str:
        return f"{self.serial:012d}_{self.start}_{self.id}_{self.router}.sketch"

    @classmethod
    def from_file_name(cls, name: str) -> "SpooledPart | None":
        found = _FILE_NAME.fullmatch(name)
        part = cls(int(found[1]), int(found[2]), found[3], found[4]) if found else None
        return part if part and part.file_name == name else None


class Spool:
    """The sealer's thread adds parts, and the uploader's removes them. Past `limit`, the oldest go."""

    def __init__(self, state_folder: Path, limit: int) -> None:
        self.limit = limit
        self.bytes = 0
        self.write_errors = 0
        self.lost = Counter(dict.fromkeys(LOSS_REASONS, 0))
        self._folder = state_folder / "spool"
        self._aside = state_folder / "set-aside"
        self._sizes: dict[SpooledPart, int] = {}  # oldest first
        self._unwritten: dict[SpooledPart, bytes] = {}
        self._lock = threading.RLock()
        self._throttled = ThrottledLog()
        self._serial = 0
        self._load()
        self._last_without_scheme = self._serial

    def __len__(self) -> int:
        return len(self._sizes)

    def add(self, router: str, start: int, sketch: bytes, *, has_scheme: bool = False) -> None:
        """Without `has_scheme`, the uploader parses the sketch to see whether it needs encoding."""
        with self._lock:
            self._serial += 1
            if not has_scheme:
                self._last_without_scheme = self._serial
            part = SpooledPart(self._serial, start, os.urandom(8).hex(), router)
            self._set_size(part, len(sketch))
            self._unwritten[part] = sketch
            self._trim()
            self.write_out()

    def write_out(self) -> int:
        """Writes the parts that are only in memory, and returns how many still are."""
        with self._lock:
            try:
                for part in reversed(list(self._unwritten)):
                    self._write(part, self._unwritten[part])
                    del self._unwritten[part]
            except OSError as error:
                self.write_errors += 1
                self._throttled.warn(
                    "write", "cannot write to %s: %s; new parts wait in memory", self._folder, error.strerror
                )
                self._trim_unwritten()
            return len(self._unwritten)

    def sync(self) -> None:
        """Makes the parts that were added so far survive a power loss."""
        try:
            sync_folder(self._folder)
        except OSError:
            self.write_errors += 1

    def newest(self, wanted: Callable[[SpooledPart], bool]) -> SpooledPart | None:
        with self._lock:
            return next(filter(wanted, reversed(self._sizes)), None)

    def has_scheme(self, part: SpooledPart) -> bool:
        """True if the part is known to be encoded under a scheme; False if it may not be."""
        return part.serial > self._last_without_scheme

    def read(self, part: SpooledPart) -> bytes:
        with self._lock:
            return self._unwritten.get(part) or (self._folder / part.file_name).read_bytes()

    def replace(self, part: SpooledPart, sketch: bytes) -> None:
        """Keeps a part as it was encoded for upload, so that every attempt sends the same bytes."""
        with self._lock:
            if part in self._sizes:
                self._set_size(part, len(sketch))
                self._unwritten[part] = sketch
                self.write_out()
                self.sync()

    def remove(self, part: SpooledPart) -> None:
        with self._lock:
            self.bytes -= self._sizes.pop(part, 0)
            self._unwritten.pop(part, None)
            # A file that stays, or that a power loss brings back, is sent again and counts once.
            with contextlib.suppress(OSError):
                (self._folder / part.file_name).unlink()

    def set_aside(self, part: SpooledPart, reason: str, explanation: str) -> None:
        """Moves a part that can never be delivered to set-aside/, with a file that says why."""
        with self._lock:
            if part not in self._sizes:
                return  # it made room for a newer one meanwhile
            self.lost[reason] += 1
            target = self._aside / part.file_name
            log.error("setting aside %s: %s", target, explanation)
            try:
                self._aside.mkdir(exist_ok=True)
                if part in self._unwritten:
                    write_atomically(target, self._unwritten[part])
                else:
                    (self._folder / part.file_name).replace(target)
                write_atomically(target.with_suffix(".reason"), f"{explanation}\n".encode())
                self._trim_aside()
            except OSError as error:
                log.error("cannot keep %s: %s", target, error.strerror)
            self.remove(part)

    def _load(self) -> None:
        self._folder.mkdir(exist_ok=True)
        remove_unfinished(self._folder)
        for name in sorted(os.listdir(self._folder)):
            if part := SpooledPart.from_file_name(name):
                self._set_size(part, (self._folder / name).lstat().st_size)
                self._serial = part.serial
            else:
                self._throttled.warn(
                    "stray", "ignoring %s, which is not named as a part is", self._folder / name
                )
        self._trim()

    def _write(self, part: SpooledPart, sketch: bytes) -> None:
        try:
            write_atomically(self._folder / part.file_name, sketch, sync_name=False)
        except FileNotFoundError:  # somebody has cleared the folder away
            self._folder.mkdir(parents=True, exist_ok=True)
            raise

    def _set_size(self, part: SpooledPart, length: int) -> None:
        size = length + -length % _BLOCK
        self.bytes += size - self._sizes.get(part, 0)
        self._sizes[part] = size

    def _trim(self) -> None:
        """The newest part stays, even if it is over the limit by itself."""
        while len(self) > 1 and (self.bytes > self.limit or len(self) > MAX_PARTS):
            self._drop(next(iter(self._sizes)), f"the spool is full at {format_bytes(self.limit)}")

    def _trim_unwritten(self) -> None:
        size = sum(self._sizes[part] for part in self._unwritten)
        while size > MAX_UNWRITTEN_BYTES and len(self._unwritten) > 1:
            oldest = min(self._unwritten)
            size -= self._sizes[oldest]
            self._drop(oldest, "neither the disk nor the collector takes parts")

    def _drop(self, part: SpooledPart, cause: str) -> None:
        self.remove(part)
        self.lost["spool_full"] += 1
        self._throttled.warn(
            cause,
            "%s: dropping the oldest parts, now %s (%d so far)",
            cause,
            part.file_name,
            self.lost["spool_full"],
        )

    def _trim_aside(self) -> None:
        files = [(path.lstat(), path) for path in self._aside.glob("*.sketch")]
        files.sort(key=lambda file: file[0].st_mtime_ns, reverse=True)
        size = 0
        for count, (status, path) in enumerate(files):
            size += status.st_size
            if count and (count >= MAX_SET_ASIDE_PARTS or size > self.limit * SET_ASIDE_SHARE):
                path.unlink()
                path.with_suffix(".reason").unlink(missing_ok=True)
