"""The story's two ways to the collector: the past as finished parts, and the present as NetFlow."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

from flowmon.api.client import CollectorClient
from flowmon.api.names import PUSHED_PREFIX
from flowmon.demo.daemons import Agent, Collector
from flowmon.demo.exporter import Exporter
from flowmon.demo.story import ROUTERS, Story, agent_is_up

_IDLE_TICKS = 4  # nothing is sent at the end of a period, lest a busy machine let it slip into the next


class History:
    """Uploads periods as the routers' agents would have, oldest first."""

    def __init__(self, client: CollectorClient, story: Story) -> None:
        self._client, self._story = client, story
        self._scheme = client.scheme()
        self._next = 0
        self._agent_starts: dict[str, float] = {}

    def catch_up(self) -> None:
        """Adds every period that has ended, also those that end meanwhile."""
        while self._next < (ended := int(self._story.moment(time.time()))):
            self.add_before(ended)

    def add_before(self, end: int) -> None:
        # Side by side, so that one part is being made while another waits for its commit.
        with ThreadPoolExecutor(len(ROUTERS)) as pool:
            for index in range(self._next, end):
                list(pool.map(partial(self._add, index), ROUTERS))
                self._next = index + 1

    def _add(self, index: int, router: str) -> None:
        if (part := self._story.part(router, index, self._scheme)) is None:
            return
        period = self._story.period(index)
        if part.coverage and (since := self._agent_starts.get(router, period.end)) < period.end:
            part = replace(part, coverage=replace(part.coverage, seconds=max(0, since - period.start)))
        self._client.put_part(router, period.start, f"{PUSHED_PREFIX}history", part.to_bytes())

    def note_agent(self, router: str, listening_since: float) -> None:
        """An agent reports those seconds itself, and a period that is listened to twice is incomplete."""
        self._agent_starts[router] = listening_since


class Live:
    """Sends NetFlow to the agents as the clock reaches it, and acts out the outage."""

    def __init__(
        self, story: Story, collector: Collector, agents: list[Agent], sender: socket.socket
    ) -> None:
        self._story, self._collector, self._sender = story, collector, sender
        self._exporters = {agent: Exporter(booted=story.start) for agent in agents}

    def play(self, index: int) -> None:
        ticks = max(10, self._story.period_seconds // 5)
        bursts = ticks - _IDLE_TICKS
        traffic = {agent: self._story.traffic(agent.router, index) for agent in self._exporters}
        for tick in range(ticks):
            moment = index + (tick + 0.5) / ticks
            self.wait_until(moment)
            for agent, exporter in self._exporters.items():
                if agent.up != agent_is_up(agent.router, moment):
                    (agent.stop if agent.up else agent.start)()
                if agent.up and tick < bursts:
                    burst = traffic[agent].select(slice(tick, None, bursts))
                    for datagram in exporter.datagrams(burst, time.time()):
                        self._sender.sendto(datagram, agent.flows)

    def wait_until(self, moment: float) -> None:
        while (left := (moment - self._story.moment(time.time())) * self._story.period_seconds) > 0:
            time.sleep(min(left, 1))
            for daemon in (self._collector, *self._exporters):
                daemon.check()
