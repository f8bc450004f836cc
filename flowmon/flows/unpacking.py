"""Takes a file's content out of its compression, as a stream."""

import bz2
import gzip
import lzma
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

from flowmon.flows.replay import replayed
from flowmon.flows.text import FileError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_NESTING = 3  # a download can be compressed twice; one that unpacks to itself would never end
MAX_WINDOW_BYTES = 2**27  # of memory for xz, as zstd has by default; `xz -9` needs half of it
MAX_COPY_BYTES = 2**34  # in a temporary file

# What the libraries raise for corrupt data.
DAMAGE = (OSError, zlib.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile)

_HEAD_BYTES = 512
_READ_BYTES = 2**16


class _Xz:
    """As lzma.LZMAFile, which has no limit on memory."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._decompressor = lzma.LZMADecompressor(memlimit=MAX_WINDOW_BYTES)

    def read(self, size: int) -> bytes:
        while True:
            packed = b""
            if self._decompressor.eof:  # another stream may follow, after zeros
                packed = self._decompressor.unused_data
                while not (packed := packed.lstrip(b"\0")):
                    if not (packed := self._stream.read(_READ_BYTES)):
                        return b""
                self._decompressor = lzma.LZMADecompressor(memlimit=MAX_WINDOW_BYTES)
            elif self._decompressor.needs_input and not (packed := self._stream.read(_READ_BYTES)):
                raise EOFError
            if data := self._decompressor.decompress(packed, size):
                return data


# Each format's magic numbers, and what opens it.
_FORMATS: dict[str, tuple[tuple[bytes, ...], Callable[[IO[bytes]], Any]]] = {
    "gzip": ((b"\x1f\x8b",), gzip.open),
    "bzip2": (tuple(b"BZh%d" % level for level in range(1, 10)), bz2.open),
    "xz": ((b"\xfd7zXZ\x00",), _Xz),
    "zstd": ((b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"), zstd.open),  # pzstd begins with a skippable frame
}


def unpacked(stream: IO[bytes], name: str) -> tuple[bytes, IO[bytes]]:
    """The first few bytes of a file's content, and a stream of all of that content.

    That stream can seek if `stream` can, and is not compressed.
    """
    for _ in range(MAX_NESTING + 1):
        head = stream.read(_HEAD_BYTES)
        if stream.seekable():
            stream.seek(0)
        else:
            stream = replayed(head, stream.read)
        kind = next((kind for kind, (magics, _) in _FORMATS.items() if head.startswith(magics)), None)
        if kind is None:
            return head, stream
        stream = checked(_FORMATS[kind][1](stream).read, kind, name)
    raise FileError(f"{name}: compressed more than {MAX_NESTING} times over")


def checked(read: Callable[[int], bytes], kind: str, name: str) -> IO[bytes]:
    """A stream of what a decompressor reads, whose faults are told in plain words."""
    return replayed(b"", partial(_read_checked, read, kind, name))


@contextmanager
def seekable(stream: IO[bytes], name: str) -> Iterator[IO[bytes]]:
    """The stream itself, or else a temporary copy: zip and Parquet keep their index at the end."""
    if stream.seekable():
        yield stream
        return
    with tempfile.TemporaryFile() as file:
        while copy_block(stream, file, name):
            pass
        file.seek(0)
        yield file


def copy_block(stream: IO[bytes], copy: IO[bytes], name: str, size: int = 2**20) -> bytes:
    """Reads a block, and adds it to a temporary file."""
    copy.write(data := stream.read(size))
    if copy.tell() > MAX_COPY_BYTES:
        raise FileError(
            f"{name}: a temporary copy would be over {MAX_COPY_BYTES // 2**30} GiB; name a plain file"
        )
    return data


def _read_checked(read: Callable[[int], bytes], kind: str, name: str, size: int) -> bytes:
    try:
        return read(size)
    except EOFError:
        raise FileError(f"{name}: the {kind} data ends early: the file is cut short") from None
    except DAMAGE as error:
        if "memory" in str(error).lower():
            cause = f"unpacking it needs over {MAX_WINDOW_BYTES // 2**20} MiB; unpack it with {kind} first"
            raise FileError(f"{name}: {cause}") from None
        raise FileError(f"{name}: the {kind} data is corrupt ({error})") from None
