"""Real collectors for the page to talk to, and the end of the demo's story to fill one with."""

import asyncio
import threading
import time
from collections import Counter
from contextlib import AsyncExitStack, contextmanager
from dataclasses import replace
from ipaddress import IPv4Address

from flowmon.api.client import CollectorClient
from flowmon.api.names import PUSHED_PREFIX
from flowmon.collector.daemon import running
from flowmon.collector.settings import CollectorSettings
from flowmon.coverage import Coverage
from flowmon.demo.incidents import HISTORY
from flowmon.demo.story import Story
from flowmon.sketch import FlowTable
from tests.demo.running import eventually

PERIOD = 600  # long enough that no router goes silent while the tests run
TOLD = range(HISTORY - 16, HISTORY)
FLOODED = range(HISTORY - 36, HISTORY)  # edge1 has enough periods to be judged
MISSING = TOLD[6:8]  # branch's agent is down
LOSSY = (TOLD[3], TOLD[-1])  # branch's kernel drops datagrams
SILENT_AFTER = TOLD[-3]  # edge2 stops


@contextmanager
def collector(state_dir, **settings):
    """Yields the URL. The collector has a thread of its own, since Playwright's loop holds this one."""
    loop, stack = asyncio.new_event_loop(), AsyncExitStack()
    thread = threading.Thread(target=loop.run_forever)
    settings = CollectorSettings(listen="127.0.0.1:0", state_dir=state_dir, **settings)
    thread.start()
    try:
        yield (
            asyncio.run_coroutine_threadsafe(stack.enter_async_context(running(settings)), loop).result().url
        )
    finally:
        asyncio.run_coroutine_threadsafe(stack.aclose(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def tell_story(url):
    """Uploads the periods around the flood, and returns once their drift and events are worked out."""
    story = Story.reaching(time.time(), PERIOD)
    told = {
        "edge1": FLOODED,
        "edge2": range(SILENT_AFTER - 3, SILENT_AFTER),
        "core1": TOLD[-4:],
        "core2": TOLD[-4:],
        "branch": [index for index in TOLD if index not in MISSING],
    }
    upload(url, story, told)
    for router, indexes in told.items():
        wait_for_points(url, "drift", {"router": router}, sum(index - 1 in indexes for index in indexes))
    wait_for_events(url, 2)
    return story


def upload(url, story, told):
    client = CollectorClient(url)
    scheme = client.scheme()
    for router, indexes in told.items():
        for index in indexes:
            part = story.part(router, index, scheme)
            if router == "branch" and index in LOSSY:
                part = replace(part, coverage=replace(part.coverage, dropped=1234))
            # Only a router whose agent has been heard can fall silent.
            name = "agent" if router == "edge2" else f"{PUSHED_PREFIX}story"
            client.put_part(router, part.period.start, name, part.to_bytes())


def wait_for_points(url, series, query, count):
    eventually(lambda: len(CollectorClient(url).get(f"/api/v1/{series}", query)["points"]) >= count)


def wait_for_events(url, count):
    def events():
        found = list(CollectorClient(url).events())
        return len(found) >= count and found

    return eventually(events, 40)


def true_changes(story, router, before, after):
    """By brute force: the change of every pair from the periods `before` to the periods `after`."""
    changes = Counter()
    for sign, indexes in ((-1, before), (1, after)):
        for index in indexes:
            records = story.traffic(router, index)
            for src, dst, size in zip(
                records.src.tolist(), records.dst.tolist(), records.bytes.tolist(), strict=True
            ):
                changes[str(IPv4Address(src)), str(IPv4Address(dst))] += sign * size
    return changes


def put_pair(client, router, period, size):
    table = FlowTable(None)
    table.add("2001:db8::7", "2001:db8::9", size)
    part = table.sketch(period=period, coverage=Coverage(period.seconds))
    client.put_part(router, period.start, "only", part.to_bytes())
