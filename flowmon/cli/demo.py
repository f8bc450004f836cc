"""`flowmon demo`"""

import signal
from contextlib import suppress
from typing import Annotated

import typer

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def command(
    listen: Annotated[
        str,
        typer.Option(
            metavar="HOST:PORT", help="The collector's address, on loopback. Port 0 is any free one."
        ),
    ] = "127.0.0.1:8470",
    period: Annotated[
        str,
        typer.Option(metavar="DURATION", help="The length of a period."),
    ] = "10s",
) -> None:
    """Run a collector and agents on generated traffic.

    Five routers go through a reroute, a scan, a lost peer, a faulty twin, an outage and two floods. Their
    history is filled in, and the story goes on live as NetFlow until Ctrl-C.
    """
    with suppress(KeyboardInterrupt):
        for number in _STOP_SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                signal.signal(number, _interrupt_once)

        from flowmon.config.durations import parse_period
        from flowmon.config.types import parse_host_port
        from flowmon.demo.run import run

        run(parse_host_port(listen), parse_period(period))


def _interrupt_once(*_: object) -> None:
    for number in _STOP_SIGNALS:  # a second Ctrl-C must not cut the clean-up short
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt
