import pytest

from tests import needs
from tests.web.collectors import collector, tell_story

CHROMIUM_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
DEADLINE_MS = 60_000


# Not for the session: while Playwright runs, no asyncio test can.
@pytest.fixture(scope="module")
def browser():
    playwright = needs.module("playwright.sync_api")
    chromium = needs.program("chromium", "chromium-browser", "google-chrome")
    playwright.expect.set_options(timeout=DEADLINE_MS)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)


@pytest.fixture(scope="module")
def url(browser, tmp_path_factory):
    twins = {"core": {"a": "core1", "b": "core2"}}
    with collector(tmp_path_factory.mktemp("collector"), scheme={"epsilon": 0.1}, comparisons=twins) as url:
        yield url


@pytest.fixture(scope="module")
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
    # Far from UTC, to show that the page's times do not depend on the browser's zone.
    context = browser.new_context(base_url=url, timezone_id="Asia/Kolkata", has_touch=True)
    context.set_default_timeout(DEADLINE_MS)
    page = context.new_page()
    page.on("console", lambda message: message.type in ("error", "warning") and console.append(message.text))
    page.on("pageerror", lambda error: console.append(error.stack))
    yield page
    context.close()
