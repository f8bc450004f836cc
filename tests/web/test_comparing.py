"""Comparisons in the browser: picked on a timeline, typed, and in the matrix."""

import re
import time
from datetime import datetime

import pytest

from flowmon.api.client import CollectorClient
from flowmon.demo.incidents import FLOOD, FLOOD_SOURCES, FLOOD_TARGET
from flowmon.sketch import Period
from flowmon.times import format_time
from flowmon.units import format_bytes
from tests.web.collectors import (
    FLOODED,
    LOSSY,
    MISSING,
    PERIOD,
    TOLD,
    collector,
    put_pair,
    true_changes,
)
from tests.web.driving import (
    ZONE,
    clock,
    download_csv,
    expect,
    figure,
    flood_comparison,
    forgive,
    press,
    rows,
    spots,
    tab_to,
    visit,
)


def window(story, router, indexes):
    start, end = story.period(indexes[0]).start, story.period(indexes[-1]).end
    return f"{router}@{format_time(start)}..{format_time(end)}"


def l1(changes):
    return sum(map(abs, changes.values()))


def drag(page, first, last):
    start, end = spots(page, TOLD, first, last)
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()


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
    drawn = page.locator("canvas").nth(1).evaluate(blue_at, [x for x, _ in spots(page, TOLD, *TOLD)])
    blank = {index for index, is_drawn in zip(TOLD, drawn, strict=True) if not is_drawn}
    unsound = {TOLD[0] - 1, *MISSING, *LOSSY}
    assert blank == {index for index in TOLD if {index, index - 1} & unsound}


def test_dragging_two_ranges_compares_them(page, story):
    a, b = TOLD[0:3], TOLD[9:12]
    visit(page, "/#/router/branch?view=pairs")
    drag(page, a[0], a[-1])
    expect(page.locator(".readout")).to_contain_text("Now drag range B")
    drag(page, b[-1], b[0])
    expect(figure(page, "Changed")).to_contain_text(format_bytes(l1(true_changes(story, "branch", a, b))))

    page.get_by_role("link", name="Open in Compare").click()
    expect(page.get_by_label("A, before", exact=True)).to_have_value(window(story, "branch", a))
    expect(page.get_by_label("B, after", exact=True)).to_have_value(window(story, "branch", b))
    page.go_back()
    expect(page.locator(".track .range")).to_have_count(2)


def test_the_keyboard_alone_compares_two_ranges(page, story):
    visit(page, "/")
    tab_to(page, rows(page, "Routers").get_by_role("link", name="branch"))
    press(page, "Enter")
    tab_to(page, page.get_by_role("link", name="Pairs"))
    press(page, "Enter")
    expect(page.locator(".legend.keys")).to_have_count(0)
    tab_to(page, page.locator(".track"))
    press(page, "End", "Shift+ArrowLeft", "Enter", "Escape")
    press(page, "Home", "Shift+ArrowRight", "Enter", "PageDown", "Shift+ArrowRight", "Enter")
    truth = true_changes(story, "branch", TOLD[0:2], TOLD[13:15])  # ten periods on, over a gap of two
    expect(figure(page, "Changed")).to_contain_text(format_bytes(l1(truth)))
    expect(page.locator(".track")).to_be_focused()


def test_the_baseline_opens_the_comparison_that_was_plotted(page, url):
    visit(page, "/#/router/edge1?against=baseline")
    page.mouse.click(*spots(page, FLOODED, TOLD[-1])[0])
    point = CollectorClient(url).get("/api/v1/drift", {"router": "edge1", "against": "baseline"})["points"][
        -1
    ]
    expect(page).to_have_url(re.compile("mean_of=12"))
    expect(figure(page, "Changed")).to_contain_text(format_bytes(point["l1"]))


def test_the_matrix_finds_the_twins(page):
    visit(page, "/#/matrix?routers=core1,core2,edge1")
    twins, strangers = (page.get_by_label(f"core1 against {other}") for other in ("core2", "edge1"))
    assert float(re.search(r"[\d.]+", twins.inner_text())[0]) < 2
    assert float(re.search(r"[\d.]+", strangers.inner_text())[0]) > 80
    tab_to(page, strangers)
    press(page, "ArrowLeft", "Enter")
    expect(page.locator(".sides")).to_contain_text(re.compile("core1.*core2"))


def test_the_csv_has_the_floods_true_figures(page, story):
    visit(page, flood_comparison(story))
    total, *others = download_csv(page)
    truth = true_changes(story, "edge1", [FLOOD.first - 1], [FLOOD.first])
    assert int(total["bytes"]) == pytest.approx(l1(truth), rel=0.1)
    assert total["b"] == f"edge1@{format_time(story.period(FLOOD.first).start)}"
    assert {row["kind"] for row in others} == {"mover", "source", "destination"}
    movers = [row for row in others if row["kind"] == "mover"]
    assert movers[0]["src"] in FLOOD_SOURCES
    for mover in movers:
        assert int(mover["bytes"]) == pytest.approx(truth[mover["src"], mover["dst"]], rel=0.1)


def test_a_link_of_the_first_release_still_opens_its_pairs(page, story):
    sides = flood_comparison(story).partition("?")[2]
    visit(page, f"/#/router/edge1?measure=ratio&against=previous&range=1d&prefix=24/48&{sides}")
    expect(page.get_by_role("link", name="Ratio")).to_have_attribute("aria-current", "true")
    expect(rows(page, "Movers").first.locator(".address").last).to_have_text(FLOOD_TARGET)
    expect(rows(page, "Sources").first).to_be_visible()


def test_every_example_has_an_answer(page):
    visit(page, "/#/compare")
    links = [link.get_attribute("href") for link in page.locator(".examples a").all()]
    assert links
    for link in links:
        visit(page, f"/{link}")
        expect(figure(page, "Changed")).to_be_visible()


def test_times_can_be_typed_or_picked_in_the_zone_on_show(page, story):
    visit(page, "/#/compare?view=service")
    page.get_by_label("A, before", exact=True).fill(f"edge1@{clock(story, FLOOD.first - 1)}")
    page.get_by_label("B, after", exact=True).fill("edge1")
    start = story.period(FLOOD.first).start
    page.get_by_label("B, after: from").fill(datetime.fromtimestamp(start, ZONE).strftime("%Y-%m-%dT%H:%M"))
    page.get_by_role("button", name="Compare").click()
    expect(page).to_have_url(
        re.compile(f"a=edge1@{format_time(start - PERIOD)}&b=edge1@{format_time(start)}")
    )
    _, largest, *_ = download_csv(page)
    assert (largest["view"], largest["key"], largest["name"]) == ("service", "udp/123", "ntp")


def test_a_link_to_the_shapes_of_a_twin_without_traffic_compares_them_as_they_are(page, console, tmp_path):
    period = Period(int(time.time()) // PERIOD * PERIOD - PERIOD, PERIOD)
    with collector(tmp_path) as url:
        for router, size in (("left", 75_000_000), ("right", 0)):
            put_pair(CollectorClient(url), router, period, size)
        visit(page, f"{url}/#/compare?a=left@latest&b=right@latest&normalize=true")
        expect(page.get_by_role("note")).to_contain_text("One side has no traffic at all")
        expect(figure(page, "Lost")).to_contain_text("−1.00 Mbit/s")
    forgive(console, "400")
