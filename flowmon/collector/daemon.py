"""Starts a collector's database, jobs and server in order, and stops them in reverse."""

import asyncio
import gc
import logging
import os
import signal
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import dataclass

from aiohttp import web
from aiohttp.http import HttpProcessingError

from flowmon.allocator import keep_freed_memory
from flowmon.collector.http.access import Access, is_loopback
from flowmon.collector.http.app import make_app
from flowmon.collector.http.handlers import LANE_THREADS, Handlers
from flowmon.collector.http.tls import Tls
from flowmon.collector.jobs.background import Background
from flowmon.collector.jobs.notifying import Notifier
from flowmon.collector.metrics import Metrics
from flowmon.collector.settings import CollectorSettings
from flowmon.collector.state import open_state
from flowmon.collector.store.database import Database
from flowmon.config.types import HostPort, SettingsError
from flowmon.errors import FlowmonError
from flowmon.times import DAY

log = logging.getLogger(__name__)

SHUTDOWN_SECONDS = 5
_LISTEN_BACKLOG = 4096  # every agent calls at the same second
_READ_BUFFER = 16 * 2**10  # what an upload holds while it waits its turn
_MAX_REQUEST_LINE = 64 * 2**10  # a selector may list many routers


@dataclass(frozen=True, slots=True)
class Collector:
    url: str
    access: Access
    tls: Tls | None
    runner: web.AppRunner

    def reload(self, load_settings: Callable[[], CollectorSettings]) -> None:
        """Takes new tokens, then new certificates. What cannot be read stays as it was."""
        try:
            settings = load_settings()
            log.info("reloaded %d tokens", self.access.reload(settings))
            if self.tls and settings.tls:
                if self.tls.reload(settings.tls) and self.runner.server:
                    for connection in self.runner.server.connections:  # the old CA vouched for them
                        connection.force_close()
                log.info("reloaded the certificate")
                self.tls.warn_of_expiry()
        except FlowmonError as error:
            log.error("not reloaded: %s", error)


async def serve(settings: CollectorSettings, load_settings: Callable[[], CollectorSettings]) -> None:
    """Runs until SIGTERM or SIGINT."""
    loop = asyncio.get_running_loop()
    signals: asyncio.Queue[int] = asyncio.Queue()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        loop.add_signal_handler(number, signals.put_nowait, number)
    keep_freed_memory()
    gc.freeze()  # or each full collection would go through all that the imports made
    async with running(settings) as collector:
        while await signals.get() == signal.SIGHUP:
            collector.reload(load_settings)
        log.info("stopping")


@asynccontextmanager
async def running(settings: CollectorSettings) -> AsyncIterator[Collector]:
    access = Access(settings)
    _check_exposure(settings, access)
    tls = Tls(settings.tls) if settings.tls else None
    async with AsyncExitStack() as stack:
        connections = sum(LANE_THREADS.values()) + settings.workers + len(settings.receivers) + 4
        database = stack.enter_context(Database(settings.database_url, connections, settings.bucket))
        state = await asyncio.to_thread(open_state, settings, database, time.time())
        metrics = Metrics(state)
        if tls:
            metrics.export_expiries(lambda: tls.expiries)
            stack.callback(asyncio.create_task(_warn_of_expiry_daily(tls)).cancel)
        background = stack.enter_context(Background(state, metrics))
        handlers = stack.enter_context(closing(Handlers(state, metrics, background.note_part)))
        runner = web.AppRunner(
            make_app(handlers, access, metrics),
            access_log=None,
            logger=_server_log(),
            shutdown_timeout=SHUTDOWN_SECONDS,
            read_bufsize=_READ_BUFFER,
            max_line_size=_MAX_REQUEST_LINE,
        )
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        url = await _listen(runner, settings.listen, tls)
        stack.enter_context(Notifier(state, metrics, settings.web_page_at(runner.addresses[0][1])))
        log.info("listening on %s with the database %s", url, database.name)
        yield Collector(url, access, tls, runner)


async def _warn_of_expiry_daily(tls: Tls) -> None:
    while True:
        tls.warn_of_expiry()
        await asyncio.sleep(DAY)


def _check_exposure(settings: CollectorSettings, access: Access) -> None:
    if is_loopback(settings.listen.host):
        return
    if not access.needs_tokens and not settings.allow_anonymous:
        raise SettingsError(
            f"refusing to listen on {settings.listen} without tokens: anyone who can connect could read the "
            "traffic and the seed, and upload. Set `tokens`, or pass --allow-anonymous"
        )
    if not access.needs_tokens:
        log.warning("no tokens: anyone who can connect can read and upload")
    elif not settings.tls:
        log.warning("no TLS: tokens cross the network in the clear, unless a proxy in front encrypts them")


async def _listen(runner: web.AppRunner, address: HostPort, tls: Tls | None) -> str:
    try:
        await web.TCPSite(
            runner, address.host or None, address.port, ssl_context=tls, backlog=_LISTEN_BACKLOG
        ).start()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise SettingsError(f"cannot listen on {address}: {cause or error}") from None
    return f"{'https' if tls else 'http'}://{HostPort(*runner.addresses[0][:2])}"


def _server_log() -> logging.Logger:
    """aiohttp reports a malformed request by quoting it, and it may hold a token."""
    server_log = log.getChild("server")
    server_log.addFilter(_is_not_a_bad_request)
    return server_log


def _is_not_a_bad_request(record: logging.LogRecord) -> bool:
    return not (
        record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | web.RequestPayloadError)
    )
