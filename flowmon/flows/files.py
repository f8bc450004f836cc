"""Flow files of every kind, recognised by their content and read in bounded memory."""

import gzip
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO

from flowmon.flows.capture import is_capture, read_capture
from flowmon.flows.nfcapd import is_nfcapd, read_nfcapd
from flowmon.flows.records import Records
from flowmon.flows.replay import replayed
from flowmon.flows.text import FileError, ReadOptions, read_text
from flowmon.sketch.fileformat import MAGIC as SKETCH_MAGIC

__all__ = ["FileError", "ReadOptions", "read_records", "unpacked"]

MAX_NESTING = 3  # a download can be compressed twice; one that unpacks to itself would never end

_HEAD_BYTES = 512
_GZIP = b"\x1f\x8b"
_UNREADABLE = {
    SKETCH_MAGIC: "a sketch, which holds no records",
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save the sheet as CSV",
    b"PAR1": "a Parquet file; convert it to CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it through `zstdcat` and name - as the file",
    b"\xfd7zXZ\x00": "compressed with xz; pipe it through `xzcat` and name - as the file",
    b"BZh9": "compressed with bzip2; pipe it through `bzcat` and name - as the file",
    b"\xde\xad\xbe\xef": "a binary SiLK file; pipe it through `rwcut` and name - as the file",
}


def read_records(
    stream: IO[bytes], name: str, options: ReadOptions, warn: Callable[[str], None]
) -> Iterator[Records]:
    """The records of one file. `name` is for messages, and `stream` need not be seekable."""
    head, stream = unpacked(stream, name)
    for magic, what in _UNREADABLE.items():
        if head.startswith(magic):
            raise FileError(f"{name}: this is {what}")
    if head[257:263] in (b"ustar\0", b"ustar "):
        raise FileError(f"{name}: this is a tar archive; unpack it")
    if is_capture(head):
        return read_capture(stream, name, warn=warn, sampling=options.sampling)
    if is_nfcapd(head):
        return read_nfcapd(stream, name, options, warn)
    return read_text(stream, name, options, warn)


def unpacked(stream: IO[bytes], name: str) -> tuple[bytes, IO[bytes]]:
    """The first few bytes of a file's content, out of any gzip, and a stream of all of that content."""
    read: Callable[[int], bytes] = stream.read
    for _ in range(MAX_NESTING + 1):
        head = read(_HEAD_BYTES)
        content = replayed(head, read)
        if not head.startswith(_GZIP):
            return head, content
        read = partial(_gunzip, gzip.GzipFile(fileobj=content, mode="rb"), name)
    raise FileError(f"{name}: compressed more than {MAX_NESTING} times over")


def _gunzip(file: gzip.GzipFile, name: str, size: int) -> bytes:
    try:
        return file.read(size)
    except EOFError:
        raise FileError(f"{name}: the gzip data ends early: the file is cut short") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise FileError(f"{name}: the gzip data is corrupt ({error})") from None
