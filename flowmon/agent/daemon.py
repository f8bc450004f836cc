"""Connects the agent's stages, runs their threads, and stops them in order."""

import contextlib
import logging
import queue
import signal
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from flowmon.agent.aggregate.intake import Intake
from flowmon.agent.aggregate.long_flows import LongFlows
from flowmon.agent.aggregate.periods import Periods
from flowmon.agent.aggregate.routers import Routers
from flowmon.agent.clock import Moment
from flowmon.agent.deliver.checkpoints import Checkpoints
from flowmon.agent.deliver.sealer import Sealer
from flowmon.agent.deliver.spool import Spool
from flowmon.agent.deliver.uploader import Uploader
from flowmon.agent.metrics import Metrics
from flowmon.agent.receive.listeners import Listeners
from flowmon.agent.receive.receiver import Arrival, Receiver
from flowmon.agent.receive.sockets import ListenError
from flowmon.agent.receive.standard_input import StandardInput
from flowmon.agent.server import serving
from flowmon.agent.settings import AgentSettings
from flowmon.agent.state import StateFolder
from flowmon.agent.tuning import tune_process
from flowmon.config.durations import format_duration
from flowmon.errors import FlowmonError
from flowmon.flows.protocols import Datagrams
from flowmon.sketch import FlowTable
from flowmon.times import format_time

if TYPE_CHECKING:
    from flowmon.flows.text import ExporterRecords

log = logging.getLogger(__name__)

# When a queue is full the step before it waits, and in the end the kernel drops datagrams and counts them.
QUEUED_ARRIVALS = 1  # besides the batch that is being filled and the one that is being decoded

LAST_UPLOADS_SECONDS = 5.0
UNHEALTHY_SECONDS = 30.0


def run_agent(settings: AgentSettings) -> None:
    """Runs until SIGTERM, SIGINT or the end of standard input. Call it from the main thread."""
    tune_process()
    with contextlib.ExitStack() as cleanup:
        Agent(settings, cleanup).run()


class Agent:
    def __init__(self, settings: AgentSettings, cleanup: contextlib.ExitStack) -> None:
        self._arrivals: queue.Queue[Arrival | list[ExporterRecords] | None] = queue.Queue(QUEUED_ARRIVALS)
        self._settings = settings
        self._cleanup = cleanup
        self._failure: str | None = None
        self._hangup = False

        client = settings.client()
        as_database = settings.open_as_database()
        self._stdin = StandardInput(self._arrivals.put, settings) if settings.stdin else None
        self._state = cleanup.enter_context(contextlib.closing(StateFolder(settings.state_dir)))
        self._spool = Spool(settings.state_dir, settings.spool_limit)
        self._uploader = uploader = Uploader(client, self._spool, self._state, settings.period)
        terms = uploader.terms
        self._sealer = Sealer(self._spool, lambda: terms.scheme, uploader.wake)
        self._listeners = listeners = cleanup.enter_context(contextlib.closing(Listeners(settings)))
        self._receiver = Receiver(
            listeners.udp,
            settings.period,
            self._arrivals.put,
            tcp=listeners.tcp,
            forwarder=listeners.forwarder,
        )
        cleanup.callback(self._receiver.close)

        now = Moment.now()
        self._routers = Routers(settings.named_routers(), settings.router_of, settings.silent_after, now.wall)
        self._long_flows = LongFlows(settings.limits.long_flows, self._state.load_long_flows())
        self._periods = Periods(
            self._routers,
            lambda: terms.scheme,
            self._long_flows,
            seconds=settings.period,
            max_pairs=settings.limits.pairs,
            now=now,
            new_table=lambda scheme, expected: FlowTable(
                scheme, settings.views, terms.networks, as_database, expected=expected
            ),
        )
        self._intake = Intake(settings, self._routers, self._periods)
        self._state.restore_templates(self._intake.decoder)
        for exporter in filter(settings.allows, self._state.load_exporters()):
            self._routers.of_exporter(exporter, now.wall)
        self._checkpoints = Checkpoints(
            self._state,
            self._sealer,
            self._intake.decoder,
            self._routers,
            self._long_flows,
            settings.limits.pairs,
        )

    def run(self) -> None:
        self._handle_signals()
        self._serve_metrics()
        self._log_start()
        uploader = self._start("uploader", self._uploader.run)
        sealer = self._start("sealer", self._do_disk_jobs)
        self._start(
            "receiver", partial(self._receiver.run, self._periods.now), then=partial(self._arrivals.put, None)
        )
        if self._stdin:
            self._start("reader", self._stdin.run, then=self._receiver.stop)
        try:
            for arrival in iter(self._arrivals.get, None):
                self._take(arrival)
        finally:
            self._finish(sealer, uploader)

    def _take(self, arrival: "Arrival | list[ExporterRecords]") -> None:
        if isinstance(arrival, list):
            for lines in arrival:
                self._intake.take_lines(lines, self._periods.now.wall)
            self._checkpoints.seal(self._periods.advance(self._periods.now))
            return
        if arrival.batch:
            exporters = self._intake.take_datagrams(arrival.datagrams(), arrival.until.wall)
            self._receiver.recycle(arrival.batch, exporters)
        if arrival.tcp_messages:
            self._intake.take_datagrams(Datagrams.of(arrival.tcp_messages, tcp=True), arrival.until.wall)
        self._intake.take_drops(arrival.dropped)
        self._checkpoints.seal(self._periods.advance(arrival.until))
        self._checkpoints.save_what_is_new(arrival.until.monotonic)
        if self._hangup:
            self._hangup = False
            self._uploader.retry_now()

    def _do_disk_jobs(self) -> None:
        for job in self._checkpoints.jobs():
            self._run_or_stop("sealer", job)

    def _finish(self, sealer: threading.Thread, uploader: threading.Thread) -> None:
        log.info("stopping: flushing the open period")
        self._listeners.close()
        self._checkpoints.close()
        sealer.join()
        # After the end of standard input, no later run is expected to go on with its long flows.
        self._checkpoints.seal_last(self._periods, keep_long_flows=not (self._stdin and self._stdin.ended))
        self._uploader.finish()
        uploader.join(LAST_UPLOADS_SECONDS)
        if unwritten := self._spool.write_out():
            raise FlowmonError(f"{unwritten} parts are lost: neither the disk nor the collector took them")
        self._spool.sync()
        log.info("stopped, with %d parts left in the spool", len(self._spool))
        if waiting := self._long_flows.count:
            log.info("the rest of %d long flows is saved, and counts after the next start", waiting)
        if self._failure:
            raise FlowmonError(self._failure)

    def _stop(self) -> None:
        (self._stdin or self._receiver).stop()

    def _handle_signals(self) -> None:
        """The handlers only set flags: they may interrupt the main thread while it holds a lock."""

        def note_hangup(*_: object) -> None:
            self._hangup = True

        signal.signal(signal.SIGTERM, lambda *_: self._stop())
        signal.signal(signal.SIGINT, lambda *_: self._stop())
        signal.signal(signal.SIGHUP, note_hangup)

    def _start(
        self, name: str, work: Callable[[], None], then: Callable[[], None] = lambda: None
    ) -> threading.Thread:
        def run() -> None:
            self._run_or_stop(name, work)
            then()

        thread = threading.Thread(target=run, name=name, daemon=True)
        thread.start()
        return thread

    def _run_or_stop(self, name: str, work: Callable[[], object]) -> None:
        """If the work fails, the agent flushes and exits, so that its supervisor starts it again."""
        try:
            work()
        except Exception as error:
            log.exception("the %s failed", name)
            self._failure = f"the {name} failed: {error}"
            self._stop()

    def _serve_metrics(self) -> None:
        if self._settings.metrics_listen is None:
            return
        metrics = Metrics(
            self._listeners,
            self._routers,
            self._intake,
            self._periods,
            self._long_flows,
            self._sealer,
            self._spool,
            self._uploader,
            period=self._settings.period,
        )
        try:
            self._cleanup.enter_context(
                serving(
                    self._settings.metrics_listen, metrics.registry(), self._is_healthy, self._intake.report
                )
            )
        except ListenError as error:
            if "metrics_listen" in self._settings.model_fields_set:
                raise
            log.warning("running without metrics: %s", error)  # the port was only the default

    def _is_healthy(self) -> bool:
        return time.monotonic() - self._periods.now.monotonic < UNHEALTHY_SECONDS

    def _log_start(self) -> None:
        log.info(
            "sending periods of %s to %s; the spool in %s holds %d parts",
            format_duration(self._settings.period),
            self._settings.collector,
            self._state.path,
            len(self._spool),
        )
        if (last_alive := self._state.mark_running()) is not None:
            log.warning(
                "the last run was killed or lost power at or after %s; the period that it had open is lost",
                format_time(last_alive),
            )
        self._listeners.log_addresses()
