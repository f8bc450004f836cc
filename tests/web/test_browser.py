"""What holds on every page, in Chromium against a real collector. A complaint on the console fails a test."""

import re
import time
from urllib.parse import quote

from flowmon.api.client import CollectorClient
from flowmon.demo.incidents import FLOOD, FLOOD_TARGET
from flowmon.demo.network import REFLECTORS
from flowmon.sketch import Period
from flowmon.units import format_bytes
from tests.web.collectors import (
    FLOODED,
    PERIOD,
    TOLD,
    collector,
    put_pair,
    upload,
    wait_for_events,
)
from tests.web.driving import (
    MARKUP,
    clock,
    download_csv,
    expect,
    flood_comparison,
    forgive,
    press,
    rows,
    spots,
    visit,
)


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
    visit(page, flood_comparison(story))
    for place in (".sides", ".notice", "table[aria-label=Movers]"):
        expect(page.locator(f"main {place}")).to_contain_text(MARKUP)
    expect(page.locator("main img")).to_have_count(0)
    _, *movers, warning = download_csv(page)
    assert [mover["src"] for mover in movers[:9]] == [f"'{formula}" for formula in formulas] + awkward
    assert (movers[0]["bytes"], warning["note"]) == ("-5", MARKUP)


def test_names_from_the_configuration_stay_text(page, story, tmp_path):
    names = {"as_names": {REFLECTORS.asn: MARKUP}, "interfaces": {"edge1": {REFLECTORS.interface: MARKUP}}}
    with collector(tmp_path, **names) as url:
        upload(url, story, {"edge1": range(FLOOD.first - 23, FLOOD.first + 3)})
        event = wait_for_events(url, 1)[-1]
        for link, place in {
            "events": ".sentence",
            f"events/{event['id']}": "table[aria-label='Source AS']",
            "router/edge1?view=in_if": ".legend.keys",
            f"key/edge1?view=src_as&key={REFLECTORS.asn}": "h1",
            f"search?q={quote(MARKUP)}": "table",
        }.items():
            visit(page, f"{url}/#/{link}")
            expect(page.locator(f"main {place}").filter(has_text=MARKUP).first).to_be_visible()
            expect(page.locator("main img")).to_have_count(0)


def test_bad_links_say_what_is_wrong(page, console):
    for link, words in {
        f"/#/router/{quote(MARKUP)}": f"no router called {MARKUP}",
        "/#/router/%E0%A4%A": "No such router",
        "/#/key/edge1?view=constructor&key=1": "names no key",
        "/#/key/edge1?view=dst&key=x": "an address",
        "/#/events/0123456789abcdef": "0123456789abcdef",
        "/#/constructor": "There is no such page",
        "/#/router/edge1?to=2001-01-01T00:00:00Z": "No periods in this range",
        "/#/compare?a=edge9@latest&b=edge1@latest": "edge9",
    }.items():
        page.goto(link)
        expect(page.locator("main .state")).to_contain_text(words)
    page.get_by_label("A, before", exact=True).fill("edge1@latest-3h")
    press(page, "Enter")
    expect(rows(page, "Destinations").first).to_contain_text(FLOOD_TARGET)
    forgive(console, "404")
    forgive(console, "400")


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
        page.get_by_role("link", name="Overview").click()
        expect(page).to_have_title("Overview · flowmon")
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


def test_every_page_fits_a_phone_and_a_tap_picks_a_period(page, url, story):
    page.set_viewport_size({"width": 360, "height": 740})
    flood = next(CollectorClient(url).events("edge1"))
    cut_off = """[...document.querySelectorAll(".choice a, button, input, .number")]
      .filter((each) => each.getBoundingClientRect().right > 360).map((each) => each.outerHTML)"""
    for link in (
        "/",
        "/#/events",
        f"/#/events/{flood['id']}",
        f"/#/key/edge1?view=dst&key={FLOOD_TARGET}",
        "/#/search?q=transit",
        "/#/matrix?routers=core1,core2,edge1",
        "/#/compare",
        flood_comparison(story),
        "/#/router/edge1",
    ):
        visit(page, link)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, link
        assert page.evaluate(cut_off) == [], link
    page.locator(".track").scroll_into_view_if_needed()
    page.touchscreen.tap(*spots(page, FLOODED, TOLD[2])[0])
    expect(page.locator(".side").last).to_contain_text(f"{clock(story, TOLD[2])} –")


def test_long_addresses_do_not_run_into_each_other(page, story):
    def lengthen(route):
        answer = route.fetch().json()
        answer["movers"][0] |= dict.fromkeys(["src", "dst"], "2001:db8:85a3:1234:8a2e:1370:7334:abcd")
        route.fulfill(json=answer)

    page.route("**/api/v1/diff?*", lengthen)
    visit(page, flood_comparison(story))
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


def test_durations_and_spans_keep_their_seconds(page):
    visit(page, "/#/compare")
    script = "async ([name, values]) => values.map((await import('/static/format.js'))[name])"
    lengths = ["0 s", "59 s", "1 min", "2 min 20 s", "59 min 59 s", "3 h 5 min", "1 d 1 h"]
    assert page.evaluate(script, ["fineDuration", [0, 59, 60, 140, 3599, 11_100, 90_000]]) == lengths
    spans = [{"start": 0, "end": 60}, {"start": 0, "end": 10}, {"start": 50, "end": 60}]
    shown = [text.removeprefix("1 Jan 1970 ") for text in page.evaluate(script, ["span", spans])]
    assert shown == ["05:30 – 05:31", "05:30:00 – 05:30:10", "05:30:50 – 05:31:00"]
