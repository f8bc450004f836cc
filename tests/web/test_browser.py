"""The page in headless Chromium, against a real collector. Any complaint on the console fails a test."""

import csv
import re
import time
from urllib.parse import quote

import pytest

from flowmon.api.client import CollectorClient
from flowmon.coverage import Coverage
from flowmon.demo.story import BLACKHOLED, FLOOD, FLOOD_SOURCES, FLOOD_TARGET, TWIN_FAULT, TWINS, Story
from flowmon.sketch import FlowTable, Period
from flowmon.times import format_time
from flowmon.units import format_bytes
from tests import needs
from tests.web.collectors import (
    LOSSY,
    MISSING,
    PERIOD,
    TOLD,
    collector,
    true_changes,
    upload,
    wait_for_points,
)

expect = needs.module("playwright.sync_api").expect

MARKUP = '<img src=x onerror="alert(1)">'


def visit(page, url):
    """Goes to another view than the one on show, and waits until it has come."""
    before = page.title()
    page.goto(url)
    expect(page).not_to_have_title(before)
    expect(page.locator("main")).to_have_attribute("aria-busy", "false")


def rows(page, table):
    return page.get_by_role("table", name=table).locator("tbody tr")


def changed(page):
    return page.locator(".figures dt + dd").first


def clock(story, index):
    return format_time(story.period(index).start)[11:16]


def window(story, router, indexes):
    start, end = story.period(indexes[0]).start, story.period(indexes[-1]).end
    return f"{router}@{format_time(start)}..{format_time(end)}"


def l1(changes):
    return sum(map(abs, changes.values()))


def spots(page, *indexes):
    """Where these periods are on the timeline."""
    box = page.locator(".track").bounding_box()
    width, middle = box["width"] / len(TOLD), box["y"] + box["height"] / 2
    return [(box["x"] + width * (TOLD.index(index) + 0.5), middle) for index in indexes]


def drag(page, first, last):
    start, end = spots(page, first, last)
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def tab_to(page, control):
    for _ in range(40):
        press(page, "Tab")
        if control.evaluate("control => control === document.activeElement"):
            return
    pytest.fail(f"Tab does not reach {control}")


def download_csv(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    with open(download.value.path(), encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def forgive(console, cause):
    """The browser logs every request that fails, however well the page takes it."""
    console[:] = [line for line in console if not (line.startswith("Failed to load") and cause in line)]


def put_pair(client, router, period, size):
    table = FlowTable(None)
    table.add("2001:db8::7", "2001:db8::9", size)
    part = table.sketch(period=period, coverage=Coverage(period.seconds))
    client.put_part(router, period.start, "only", part.to_bytes())


def flood(story):
    return (
        f"/#/compare?a=edge1@{story.period(FLOOD.first - 1).start}&b=edge1@{story.period(FLOOD.first).start}"
    )


def test_from_the_overview_to_the_floods_addresses(page, url, story):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    visit(page, "/")
    headline = page.get_by_role("region", name="Headline")
    expect(headline).to_contain_text("edge1 changed by")
    expect(headline).to_contain_text(f"{clock(story, FLOOD.first)} UTC")
    expect(headline).to_contain_text(f"Traffic to {FLOOD_TARGET} rose")

    rows(page, "Routers").first.get_by_role("link", name="edge1").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("edge1")
    page.mouse.click(*spots(page, FLOOD.first)[0])
    expect(page).to_have_url(re.compile(f"b=edge1@{format_time(story.period(FLOOD.first).start)}"))
    expect(page.locator("main")).to_have_attribute("aria-busy", "false")
    named = [row.locator(".address").all_inner_texts() for row in rows(page, "Movers").all()]
    assert sorted(named[: len(FLOOD_SOURCES)]) == sorted([source, FLOOD_TARGET] for source in FLOOD_SOURCES)
    expect(rows(page, "Destinations").first).to_contain_text(FLOOD_TARGET)
    assert all(request.startswith(url) for request in requests)


def test_the_overview_ranks_routers_and_shows_their_health(page):
    visit(page, "/")
    flooded, silent = rows(page, "Routers").all()[:2]
    expect(flooded).to_contain_text("edge1")
    expect(silent).to_contain_text(re.compile("edge2.*silent"))
    expect(page.locator(".peak .alarm")).to_have_count(1)
    expect(rows(page, "Standing comparisons")).to_contain_text("core1 against core2")

    page.get_by_label("Filter routers").fill("BRA")
    page.reload()
    expect(rows(page, "Routers")).to_contain_text(["incomplete"])
    expect(rows(page, "Routers").locator(".drift")).to_have_text("–")


def test_a_link_to_a_router_opens_on_its_unusual_change(page, story):
    visit(page, "/#/router/edge1")
    expect(page.locator(".side").last).to_contain_text(f"{clock(story, FLOOD.first)} –")
    expect(page.locator(".findings")).to_contain_text(FLOOD_TARGET)


def test_a_twin_that_drops_a_few_percent_takes_the_headline_from_a_blip_on_an_idle_link(page, tmp_path):
    story = Story(int(time.time()) // PERIOD * PERIOD - (TWIN_FAULT.first + 2) * PERIOD, PERIOD)
    with collector(
        tmp_path, scheme={"epsilon": 0.1}, comparisons={"core": {"a": "core1", "b": "core2"}}
    ) as url:
        upload(url, story, dict.fromkeys(TWINS, range(TWIN_FAULT.first - 6, TWIN_FAULT.first + 2)))
        for age, size in enumerate([290_000] + [3_000] * 7):
            put_pair(CollectorClient(url), "idle", story.period(TWIN_FAULT.first + 1 - age), size)
        wait_for_points(url, "comparisons/core", {}, 8)
        wait_for_points(url, "drift", {"router": "idle"}, 7)
        visit(page, url)
        headline = page.get_by_role("region", name="Headline")
        expect(headline).to_contain_text("core1 and core2 differed by")
        expect(headline).to_contain_text(f"{clock(story, TWIN_FAULT.first)} UTC")
        expect(headline).to_contain_text(f"Traffic to {BLACKHOLED} fell")


def test_gaps_and_blind_spots_are_not_drawn_as_drift(page):
    visit(page, "/#/router/branch")
    expect(page.get_by_role("note").first).to_contain_text("datagrams dropped by the kernel: 1,234")
    expect(page.locator(".track .gap")).to_have_count(1)
    expect(page.locator(".track .incomplete")).to_have_count(len(LOSSY))
    blue_at = """(canvas, xs) => {
      const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
      const inked = new Set();
      for (let at = 0; at < data.length; at += 4)
        if (data[at + 2] > data[at] + 100) inked.add((at / 4) % width);
      return xs.map((x) => inked.has(Math.round(x - canvas.getBoundingClientRect().x)));
    }"""
    drawn = page.locator("canvas").nth(1).evaluate(blue_at, [x for x, _ in spots(page, *TOLD)])
    blank = {index for index, is_drawn in zip(TOLD, drawn, strict=True) if not is_drawn}
    unsound = {TOLD[0] - 1, *MISSING, *LOSSY}
    assert blank == {index for index in TOLD if {index, index - 1} & unsound}


def test_dragging_two_ranges_compares_them(page, story):
    a, b = TOLD[0:3], TOLD[9:12]
    visit(page, "/#/router/branch")
    drag(page, a[0], a[-1])
    expect(page.locator(".readout")).to_contain_text("Now drag range B")
    drag(page, b[-1], b[0])
    expect(changed(page)).to_have_text(format_bytes(l1(true_changes(story, "branch", a, b))))

    page.get_by_role("link", name="Open in Compare").click()
    expect(page.get_by_label("A, before")).to_have_value(window(story, "branch", a))
    expect(page.get_by_label("B, after")).to_have_value(window(story, "branch", b))
    page.go_back()
    expect(page.locator(".track .range")).to_have_count(2)


def test_the_keyboard_alone_compares_two_ranges(page, story):
    visit(page, "/")
    tab_to(page, rows(page, "Routers").get_by_role("link", name="branch"))
    press(page, "Enter")
    tab_to(page, page.locator(".track"))
    press(page, "End", "Shift+ArrowLeft", "Enter", "Escape")
    press(page, "Home", "Shift+ArrowRight", "Enter", "PageDown", "Shift+ArrowRight", "Enter")
    truth = true_changes(story, "branch", TOLD[0:2], TOLD[13:15])  # ten periods on, over a gap of two
    expect(changed(page)).to_have_text(format_bytes(l1(truth)))
    expect(page.locator(".track")).to_be_focused()


def test_the_baseline_opens_the_comparison_that_was_plotted(page, url):
    visit(page, "/#/router/edge1?against=baseline")
    page.mouse.click(*spots(page, TOLD[-1])[0])
    point = CollectorClient(url).get("/api/v1/drift", {"router": "edge1", "against": "baseline"})["points"][
        -1
    ]
    expect(page).to_have_url(re.compile("mean_of=12"))
    expect(changed(page)).to_have_text(format_bytes(point["l1"]))


def test_the_matrix_finds_the_twins(page):
    visit(page, "/#/matrix?routers=core1,core2,edge1")
    twins, strangers = (page.get_by_label(f"core1 against {other}") for other in ("core2", "edge1"))
    assert float(re.search(r"[\d.]+", twins.inner_text())[0]) < 2
    assert float(re.search(r"[\d.]+", strangers.inner_text())[0]) > 80
    tab_to(page, strangers)
    press(page, "ArrowLeft", "Enter")
    expect(page.locator(".sides")).to_contain_text(re.compile("core1.*core2"))


def test_the_csv_has_the_floods_true_figures(page, story):
    visit(page, flood(story))
    total, *others = download_csv(page)
    truth = true_changes(story, "edge1", [FLOOD.first - 1], [FLOOD.first])
    assert int(total["bytes"]) == pytest.approx(l1(truth), rel=0.1)
    assert total["b"] == f"edge1@{format_time(story.period(FLOOD.first).start)}"
    assert {row["kind"] for row in others} == {"mover", "source", "destination"}
    for mover in others[: len(FLOOD_SOURCES)]:
        assert int(mover["bytes"]) == pytest.approx(truth[mover["src"], mover["dst"]], rel=0.1)


def test_names_stay_text_in_the_page_and_the_csv(page, story):
    """The collector lets no such name in, so they are put into its answer on the way."""
    formulas = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1"]
    awkward = [MARKUP, 'a "b", c\r\nd', "Zürich"]

    def rename(route):
        answer = route.fetch().json()
        for mover, name in zip(answer["movers"], formulas + awkward, strict=False):
            mover |= {"src": name, "delta": -5}
        answer["warnings"] = answer["a"]["routers"] = [MARKUP]
        route.fulfill(json=answer)

    page.route("**/api/v1/diff?*", rename)
    visit(page, flood(story))
    for place in (".sides", ".notice", "table[aria-label=Movers]"):
        expect(page.locator(f"main {place}")).to_contain_text(MARKUP)
    expect(page.locator("main img")).to_have_count(0)
    _, *movers, warning = download_csv(page)
    assert [mover["src"] for mover in movers[:9]] == [f"'{formula}" for formula in formulas] + awkward
    assert (movers[0]["bytes"], warning["note"]) == ("-5", MARKUP)


def test_bad_links_say_what_is_wrong(page, console):
    for link, words in {
        f"/#/router/{quote(MARKUP)}": f"no router called {MARKUP}",
        "/#/router/%E0%A4%A": "No such router",
        "/#/constructor": "There is no such view",
        "/#/router/edge1?to=2001-01-01T00:00:00Z": "No periods in this range",
        "/#/compare?a=edge9@latest&b=edge1@latest": "edge9",
    }.items():
        page.goto(link)
        expect(page.locator("main .state")).to_contain_text(words)
    page.get_by_label("A, before").fill("edge1@latest-10m")
    press(page, "Enter")
    expect(page.locator(".findings")).to_contain_text(FLOOD_TARGET)
    forgive(console, "404")


def test_loading_then_no_answer_then_a_retry(page, console):
    held = []
    page.route("**/api/v1/overview*", lambda route: held.append(route), times=1)
    page.goto("/")
    while not held:
        page.wait_for_timeout(20)
    expect(page.locator("main")).to_contain_text("Loading")
    held[0].abort()
    expect(page.get_by_role("alert")).to_contain_text("The collector does not answer")
    page.get_by_role("button", name="Try again").click()
    expect(rows(page, "Routers")).to_have_count(5)
    forgive(console, "ERR_FAILED")


def test_a_failed_refresh_keeps_the_figures_and_says_they_are_old(page, console):
    page.clock.install()
    visit(page, "/")
    page.route("**/api/v1/overview*", lambda route: route.fulfill(status=502, body="<h1>Bad Gateway</h1>"))
    page.clock.fast_forward(15_000)
    expect(page.get_by_role("alert")).to_contain_text(re.compile("out of date.*502"))
    expect(rows(page, "Routers")).to_have_count(5)
    page.unroute("**/api/v1/overview*")
    page.clock.fast_forward(15_000)
    expect(page.get_by_role("alert")).to_have_count(0)
    forgive(console, "502")


def test_a_token_is_asked_for_and_an_empty_collector_says_what_to_do(page, console, tmp_path):
    reader, writer = "r" * 32, "w" * 32
    tokens = [{"kind": "read", "token": reader}, {"kind": "write", "token": writer}]
    with collector(tmp_path, tokens=tokens) as url:
        visit(page, f"{url}/#/matrix")
        for token, outcome in (("wrong", "That token was refused"), (reader, "No router has reported yet")):
            page.get_by_label("Read token").fill(token)
            press(page, "Enter")
            expect(page.locator("main")).to_contain_text(outcome)
        assert page.url == f"{url}/#/matrix"
        assert page.evaluate("localStorage.length") == 0
        page.get_by_role("link", name="Routers").click()
        expect(page).to_have_title("Routers · flowmon")
        expect(page.locator("main")).to_contain_text(f"flowmon agent --collector {url}")

        # The first period of a router that is named by its address.
        period = Period(int(time.time()) // PERIOD * PERIOD - PERIOD, PERIOD)
        put_pair(CollectorClient(url, token=writer), "2001:db8::1", period, 75_000_000)
        page.reload()
        expect(page.locator("main")).to_contain_text(re.compile("Too little history.*1.00 Mbit/s"))
        page.get_by_role("link", name="2001:db8::1").click()
        expect(page.locator("main")).to_contain_text("no earlier periods")

        page.get_by_role("button", name="Forget token").click()
        expect(page.get_by_label("Read token")).to_be_focused()
    forgive(console, "401")


def test_every_view_fits_a_phone_and_a_tap_picks_a_period(page, story):
    page.set_viewport_size({"width": 360, "height": 740})
    for link in ("/", "/#/matrix?routers=core1,core2,edge1", "/#/compare", flood(story), "/#/router/edge1"):
        visit(page, link)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, link
    page.touchscreen.tap(*spots(page, TOLD[2])[0])
    expect(page.locator(".side").last).to_contain_text(f"{clock(story, TOLD[2])} –")


def test_long_addresses_do_not_run_into_each_other(page, story):
    def lengthen(route):
        answer = route.fetch().json()
        answer["movers"][0] |= dict.fromkeys(["src", "dst"], "2001:db8:85a3:1234:8a2e:1370:7334:abcd")
        route.fulfill(json=answer)

    page.route("**/api/v1/diff?*", lengthen)
    visit(page, flood(story))
    src, dst = rows(page, "Movers").first.locator(".address").all()
    assert src.evaluate("code => code.scrollWidth <= code.clientWidth")
    assert src.bounding_box()["x"] + src.bounding_box()["width"] < dst.bounding_box()["x"]


def test_the_theme_follows_the_system_until_it_is_switched(page):
    def is_dark():
        return page.evaluate("getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0] < 128")

    page.emulate_media(color_scheme="dark")
    visit(page, "/#/compare")
    assert is_dark()
    page.get_by_label("Switch between light and dark").click()
    page.reload()
    assert not is_dark()


def test_bytes_read_as_they_do_on_the_command_line(page):
    counts = [0, 1, 999, 1000, 9_994, 9_996, 99_949, 999_499, 999_500, 8_123_400, 2**63 - 1]
    visit(page, "/#/compare")
    script = "async (counts) => counts.map((await import('/static/format.js')).bytes)"
    assert page.evaluate(script, [float(count) for count in counts]) == [
        format_bytes(count) for count in counts
    ]
