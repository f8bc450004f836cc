"""Ways to work the page in a browser, and to read it."""

import csv
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from flowmon.demo.incidents import FLOOD
from tests import needs

expect = needs.module("playwright.sync_api").expect

ZONE = ZoneInfo("Asia/Kolkata")
MARKUP = '<img src=x onerror="alert(1)">'


def visit(page, url):
    """Goes to another page than the one on show, and waits until it has come."""
    before = page.title()
    page.goto(url)
    expect(page).not_to_have_title(before)
    expect(page.locator("main")).to_have_attribute("aria-busy", "false")


def rows(page, table):
    return page.get_by_role("table", name=table).locator("tbody tr")


def figure(page, name):
    """The large figure with this name, and the note under it."""
    return page.locator(".figures > div").filter(has=page.locator("dt", has_text=name))


def clock(story, index, zone=ZONE):
    return datetime.fromtimestamp(story.period(index).start, zone).strftime("%H:%M")


def spots(page, shown, *indexes):
    """Where these periods are on a timeline of the periods `shown`."""
    box = page.locator(".track").bounding_box()
    width, middle = box["width"] / len(shown), box["y"] + box["height"] / 2
    return [(box["x"] + width * (shown.index(index) + 0.5), middle) for index in indexes]


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def tab_to(page, control):
    for _ in range(60):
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


def flood_comparison(story):
    return (
        f"/#/compare?a=edge1@{story.period(FLOOD.first - 1).start}&b=edge1@{story.period(FLOOD.first).start}"
    )
