"""Reads the bodies of uploads, within limits of size, time and memory."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from aiohttp import web
from aiohttp.http import HttpProcessingError

from flowmon.collector.refusals import Cause, Refusal
from flowmon.collector.settings import Limits
from flowmon.units import format_bytes

PATIENCE_SECONDS = 20  # how long an upload may wait for memory
STALL_SECONDS = 10  # shorter, so that those who wait outlast one that has stalled
_CHUNK = 16 * 2**10  # reading more at once would make aiohttp buffer more
_CREDIT = 8  # bytes set aside for each that has arrived; a usual part then asks once


@dataclass(slots=True)
class _Allowance:
    """The bytes of memory set aside for one upload, from each of the budget's two pools."""

    shared: int = 0
    reserve: int = 0


class Bodies:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._memory = _Budget(limits.upload_memory, limits.part_size)

    @asynccontextmanager
    async def read(self, request: web.Request) -> AsyncIterator[bytes]:
        """The body counts against the budget until the block ends."""
        self._check_size(request.content_length or 0)
        allowance = _Allowance()
        try:
            yield await self._receive(request, allowance)
        finally:
            self._memory.release(allowance)

    async def _receive(self, request: web.Request, allowance: _Allowance) -> bytes:
        declared = None if "Content-Encoding" in request.headers else request.content_length
        most = declared or self._limits.part_size
        clock = asyncio.get_running_loop().time
        deadline = clock() + self._limits.upload_time
        chunks, size = [], 0
        while chunk := await _next_chunk(request, deadline - clock()):
            chunks.append(chunk)
            size += len(chunk)
            self._check_size(size)
            if size > allowance.shared + allowance.reserve:
                began = clock()
                await self._memory.grow(allowance, min(_CREDIT * request.content.total_bytes, most), most)
                deadline += clock() - began  # that wait is not the sender's fault
        return b"".join(chunks)

    def _check_size(self, size: int) -> None:
        if size > self._limits.part_size:
            most = format_bytes(self._limits.part_size)
            raise Refusal(Cause.TOO_LARGE, f"a part may be at most {most}, unpacked (limits.part_size)")


async def _next_chunk(request: web.Request, time_left: float) -> bytes:
    try:
        async with asyncio.timeout(min(time_left, STALL_SECONDS)):
            return await request.content.read(_CHUNK)  # aiohttp unpacks as we read
    except TimeoutError:
        if time_left > STALL_SECONDS:
            raise Refusal(Cause.SLOW_UPLOAD, f"nothing of the part arrived for {STALL_SECONDS} s") from None
        raise Refusal(Cause.SLOW_UPLOAD, "the part took too long to arrive (limits.upload_time)") from None
    except ConnectionError:
        raise Refusal(Cause.SLOW_UPLOAD, "the connection broke before the part had arrived") from None
    except (web.RequestPayloadError, HttpProcessingError):
        raise Refusal(Cause.BAD_REQUEST, "the body does not match its Content-Encoding or length") from None


class _Budget:
    """Bytes in memory. An upload that does not fit waits its turn, unread.

    Uploads that each hold a little could all wait for each other. So there is a reserve, which gives an
    upload all it can still need at once: those who hold any of it never wait.
    """

    def __init__(self, shared: int, reserve: int) -> None:
        self._shared, self._reserve = shared, reserve
        self._turn = asyncio.Lock()
        self._freed = asyncio.Event()

    async def grow(self, allowance: _Allowance, wanted: int, most: int) -> None:
        """Raises it to `wanted` bytes from the shared pool or, failing that, to `most` from the reserve."""
        step, rest = wanted - allowance.shared, most - allowance.shared
        try:
            async with asyncio.timeout(PATIENCE_SECONDS), self._turn:
                while self._shared < step and self._reserve < rest:
                    self._freed.clear()
                    await self._freed.wait()
        except TimeoutError:
            raise Refusal(Cause.BUSY, "too many uploads are under way (limits.upload_memory)") from None
        if self._shared >= step:
            self._shared -= step
            allowance.shared += step
        else:
            self._reserve -= rest
            allowance.reserve = rest

    def release(self, allowance: _Allowance) -> None:
        self._shared += allowance.shared
        self._reserve += allowance.reserve
        self._freed.set()
