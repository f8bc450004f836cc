"""Real collectors for the page to talk to, and the end of the demo's story to fill one with."""

import asyncio
import threading
import time
from collections import Counter
from contextlib import AsyncExitStack, contextmanager
from dataclasses import replace
from ipaddress import IPv4Address

from flowmon.api.client import CollectorClient
from flowmon.collector.daemon import running
from flowmon.collector.settings import CollectorSettings
from flowmon.demo.story import HISTORY, Story

PERIOD = 600  # long enough that no router goes silent while the tests run
TOLD = range(HISTORY - 16, HISTORY)
MISSING = TOLD[6:8]  # branch's agent is down
LOSSY = (TOLD[3], TOLD[-1])  # branch's kernel drops datagrams
SILENT_AFTER = TOLD[8]  # edge2 stops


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
    """Uploads the periods around the flood, and returns once their drift is worked out."""
    story = Story.reaching(time.time(), PERIOD)
    told = {
        "edge1": TOLD,
        "edge2": range(TOLD[0], SILENT_AFTER),
        "core1": TOLD[-8:],
        "core2": TOLD[-8:],
        "branch": [index for index in TOLD if index not in MISSING],
    }
    upload(url, story, told)
    for router, indexes in told.items():
        wait_for_points(url, "drift", {"router": router}, sum(index - 1 in indexes for index in indexes))
    return story


def upload(url, story, told):
    client = CollectorClient(url)
    scheme = client.scheme()
    for router, indexes in told.items():
        for index in indexes:
            part = story.part(router, index, scheme)
            if router == "branch" and index in LOSSY:
                part = replace(part, coverage=replace(part.coverage, dropped=1234))
            client.put_part(router, part.period.start, "story", part.to_bytes())


def wait_for_points(url, series, query, count):
    deadline = time.monotonic() + 120
    while len(CollectorClient(url).get(f"/api/v1/{series}", query)["points"]) < count:
        assert time.monotonic() < deadline, f"{series} {query} is not worked out"
        time.sleep(0.05)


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
