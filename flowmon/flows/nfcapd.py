"""nfdump's binary files, read through an installed `nfdump`."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

from flowmon.flows.records import Records
from flowmon.flows.replay import replayed
from flowmon.flows.text import FileError, ReadOptions, read_text

# Raw times need no zone. The time of receipt stands in where the exporter sent no start.
_ARGUMENTS = ("-q", "-N", "-6", "-o", "fmt:%tsr,%trr,%sa,%da,%ibyt,%obyt")
_HEADER = b"ts,tr,sa,da,ibyt,obyt\n"
_HARMLESS = re.compile(r"Record: \d+ Time error")
_MAX_ERROR_LENGTH = 300


def is_nfcapd(head: bytes) -> bool:
    return head.startswith((b"\x0c\xa5", b"\xa5\x0c"))


def read_nfcapd(
    stream: IO[bytes], name: str, options: ReadOptions, warn: Callable[[str], None]
) -> Iterator[Records]:
    program = shutil.which("nfdump")
    if program is None:
        raise FileError(
            f"{name}: this is an nfcapd file, and reading it needs nfdump, which is not installed"
        )
    if not options.sampling:
        warn(f"{name}: nfcapd stored these counts with the sampling rate applied, which cannot be undone")
    # nfdump seeks in its input, so a pipe or the content of a gzip file would not do.
    with tempfile.TemporaryDirectory(prefix="flowmon-") as folder, tempfile.TemporaryFile() as log:
        copy = Path(folder, "nfcapd")
        with copy.open("wb") as file:
            shutil.copyfileobj(stream, file)
        command = [program, "-r", str(copy), *_ARGUMENTS]
        with subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log
        ) as nfdump:
            assert nfdump.stdout is not None
            try:
                text = replayed(_HEADER, nfdump.stdout.read)
                plain = replace(options, columns=None, time_format=None)
                yield from read_text(text, f"{name} (as nfdump prints it)", plain, warn)
            except BaseException:
                nfdump.kill()
                raise
        # It exits with 0 after a file that it could not read, so what it said has to decide.
        if (error := _first_error(log).replace(str(copy), name)) or nfdump.returncode:
            raise FileError(f"{name}: nfdump cannot read it: {error or f'exit status {nfdump.returncode}'}")


def _first_error(log: IO[bytes]) -> str:
    log.seek(0)
    lines = (line.decode("ascii", "replace").strip() for line in log)
    first = next((line for line in lines if line and not _HARMLESS.search(line)), "")
    return "".join(filter(str.isprintable, first[:_MAX_ERROR_LENGTH]))
