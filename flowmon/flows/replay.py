"""Puts bytes that were already read back in front of a stream."""

import io
from collections.abc import Callable
from typing import IO, Any


def replayed(head: bytes, read: Callable[[int], bytes]) -> IO[bytes]:
    """Lets a reader look at the start of a pipe, and still hand on all of it."""
    return io.BufferedReader(_Replay(head, read))


class _Replay(io.RawIOBase):
    def __init__(self, head: bytes, read: Callable[[int], bytes]) -> None:
        self._head, self._read = head, read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._head = self._head[: len(buffer)], self._head[len(buffer) :]
        data = data or self._read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
