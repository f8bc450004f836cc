"""Runs the demo: starts the daemons, fills in the history, then plays the story live."""

import errno
import ipaddress
import math
import socket
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from flowmon.api.client import CollectorClient
from flowmon.config.types import HostPort
from flowmon.demo import guide
from flowmon.demo.daemons import Agent, Collector
from flowmon.demo.feeds import History, Live
from flowmon.demo.incidents import HISTORY, INCIDENTS
from flowmon.demo.story import ROUTERS, Story
from flowmon.errors import FlowmonError

_JUDGING_SECONDS = 120  # only a very busy machine needs more than a few

_say = partial(print, flush=True)


def run(listen: HostPort, period_seconds: int) -> NoReturn:
    """Goes on until an exception, KeyboardInterrupt as a rule, and then leaves nothing behind."""
    _check_address(listen)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="flowmon-demo-")))
        collector = Collector(folder)
        stack.callback(collector.kill)
        client = CollectorClient(collector.start(listen))
        story = Story.reaching(time.time(), period_seconds)
        _say(guide.opening(story, client.url))

        history = History(client, story)
        herald = _Herald(client)
        _show_past_events(history, herald)
        _say(guide.next_steps(story, client.url))

        agents = [Agent(folder, router, client.url, period_seconds) for router in ROUTERS]
        for agent in agents:
            stack.callback(agent.kill)
            agent.start()
        for agent in agents:
            history.note_agent(agent.router, agent.wait_until_ready())
        _say(guide.going_live([agent.metrics for agent in agents]))

        live = Live(story, collector, agents, stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)))
        # The agents came up in mid-period, so the history runs on to the first period that they hear whole.
        index = math.ceil(story.moment(time.time()))
        history.add_before(index - 1)
        live.wait_until(index - 0.05)
        history.add_before(index)
        while True:
            live.play(index)
            herald.announce()
            index = max(index + 1, int(story.moment(time.time())))  # the machine may have slept


class _Herald:
    """Prints each of the collector's events once."""

    def __init__(self, client: CollectorClient) -> None:
        self._client = client
        self._told: set[str] = set()

    def untold(self) -> list[dict[str, Any]]:
        return [event for event in self._client.events() if event["id"] not in self._told]

    def announce(self) -> None:
        for event in reversed(self.untold()):
            self._told.add(event["id"])
            _say(guide.event_lines(event, self._client.url, time.time()))


def _show_past_events(history: History, herald: _Herald) -> None:
    """The collector judges periods in the background, a moment after it has them."""
    history.catch_up()
    deadline = time.monotonic() + _JUDGING_SECONDS
    while time.monotonic() < deadline and not _has_judged_all(herald.untold()):
        time.sleep(0.2)
        history.catch_up()
    _say("\nWhat the collector found:")
    herald.announce()


def _has_judged_all(events: list[dict[str, Any]]) -> bool:
    ended = sum(incident.age(HISTORY - 1) is None for incident in INCIDENTS)
    return len(events) >= len(INCIDENTS) and sum(event["end"] is not None for event in events) >= ended


def _check_address(listen: HostPort) -> None:
    try:
        family, *_, address = socket.getaddrinfo(listen.host or "0.0.0.0", listen.port)[0]
        if not ipaddress.ip_address(address[0]).is_loopback:
            raise FlowmonError(
                f"the demo has no tokens, so it listens on loopback only, not on {listen}; "
                "to see it from another machine, forward the port: ssh -L 8470:127.0.0.1:8470 HOST"
            )
        socket.create_server(address, family=family).close()
    except (OSError, UnicodeError) as error:
        taken = getattr(error, "errno", None) == errno.EADDRINUSE
        cause = "the port is taken" if taken else getattr(error, "strerror", None) or error
        raise FlowmonError(
            f"cannot listen on {listen}: {cause}; try --listen 127.0.0.1:0 for any free port"
        ) from None
