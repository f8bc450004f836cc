from unittest.mock import patch

import pytest

from flowmon.collector.jobs.events import following, judging
from flowmon.demo.story import COLLECTOR_SETTINGS
from tests import needs
from tests.web.collectors import collector, tell_story
from tests.web.driving import ZONE

CHROMIUM_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
DEADLINE_MS = 15_000


# Not for the whole package: while Playwright runs, no asyncio test can.
@pytest.fixture(scope="module")
def browser():
    playwright = needs.module("playwright.sync_api")
    chromium = needs.program("chromium", "chromium-browser", "google-chrome")
    playwright.expect.set_options(timeout=DEADLINE_MS)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)


@pytest.fixture(scope="package")
def url(tmp_path_factory):
    with (
        # As if the silent router had been heard live, and its stragglers waited for.
        patch.object(judging, "RETURN_SECONDS", 0),
        patch.multiple(following, STALE_PERIODS=0, STALE_GRACE_SECONDS=0, STRAGGLER_SECONDS=0),
        patch.object(following, "is_stale", return_value=False),
        collector(tmp_path_factory.mktemp("collector"), **COLLECTOR_SETTINGS) as url,
    ):
        yield url


@pytest.fixture(scope="package")
def story(url):
    return tell_story(url)


@pytest.fixture
def console():
    """What the browser complained of. A test that expects something takes it out."""
    complaints = []
    yield complaints
    assert complaints == []


@pytest.fixture
def page(browser, url, story, console):
    # Far from UTC, and by no whole number of hours.
    context = browser.new_context(base_url=url, timezone_id=ZONE.key, has_touch=True)
    context.set_default_timeout(DEADLINE_MS)
    page = context.new_page()
    page.on("console", lambda message: message.type in ("error", "warning") and console.append(message.text))
    page.on("pageerror", lambda error: console.append(error.stack))
    yield page
    context.close()
