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
from flowmon.flows.unpacking import copy_block

# Raw times need no zone. The time of receipt stands in where the exporter sent no start.
_ARGUMENTS = ("-q", "-N", "-6", "-o")
_COLUMNS = {"ts": "%tsr", "tr": "%trr", "sa": "%sa", "da": "%da", "ibyt": "%ibyt", "obyt": "%obyt"}
# nfdump takes longer for each column that it prints, so these are asked for only when they are wanted.
_OPTIONAL_COLUMNS = {
    "packets": {"ipkt": "%ipkt", "opkt": "%opkt"},
    "proto": {"pr": "%pr"},
    "src_port": {"sp": "%sp"},
    "dst_port": {"dp": "%dp"},
    "in_if": {"in": "%in"},
    "out_if": {"out": "%out"},
    "src_as": {"sas": "%sas"},
    "dst_as": {"das": "%das"},
    "duration": {"te": "%ter"},
    "start": {"te": "%ter"},
}
# nfdump 1.7 passes over the statistics and sampler records of 1.6, which hold no flows.
_HARMLESS = re.compile(r"Record: \d+ Time error|Skip unknown record type:? [3-9]\b")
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
    columns = dict(_COLUMNS)
    for field in sorted(options.fields):
        columns |= _OPTIONAL_COLUMNS[field]
    # nfdump seeks in its input, so a pipe or the content of a compressed file would not do.
    with tempfile.TemporaryDirectory(prefix="flowmon-") as folder, tempfile.TemporaryFile() as log:
        copy = Path(folder, "nfcapd")
        with copy.open("wb") as file:
            while copy_block(stream, file, name):
                pass
        command = [program, "-r", str(copy), *_ARGUMENTS, "fmt:" + ",".join(columns.values())]
        with subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log
        ) as nfdump:
            assert nfdump.stdout is not None
            try:
                text = replayed(",".join(columns).encode() + b"\n", nfdump.stdout.read)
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
