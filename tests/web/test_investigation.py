"""From an event to its cause, and from the search box to a key's history."""

import re
import time
from collections import Counter
from datetime import UTC, datetime
from ipaddress import IPv4Address

from flowmon.demo.incidents import FLOOD, FLOOD_SOURCES, FLOOD_TARGET, HISTORY, TWIN_FAULT
from flowmon.demo.network import CAMPUS, INTERFACE_NAMES, REFLECTORS
from flowmon.demo.story import COLLECTOR_SETTINGS, TWINS, Story
from flowmon.times import format_time
from flowmon.units import format_bytes
from tests.web.collectors import (
    FLOODED,
    PERIOD,
    collector,
    upload,
    wait_for_events,
)
from tests.web.driving import (
    ZONE,
    clock,
    expect,
    figure,
    press,
    rows,
    spots,
    visit,
)


def open_flood(page):
    visit(page, "/")
    rows(page, "Open events").get_by_role("link", name=FLOOD_TARGET).click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(FLOOD_TARGET)


def search(page, text):
    page.get_by_role("searchbox", name="Search").fill(text)
    press(page, "Enter")
    expect(page).to_have_title(f"Search for {text} · flowmon")


def bits_per_second(story, index, address):
    records = story.traffic("edge1", index)
    return 8 * int(records.bytes[records.dst == int(IPv4Address(address))].sum()) / PERIOD


def bit_rate(bits):
    return format_bytes(bits).replace("B", "bit/s")


def test_from_the_front_page_to_the_floods_victim_service_and_sources_in_two_clicks(page, url, story):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    open_flood(page)
    expect(rows(page, "Destination address")).to_contain_text([FLOOD_TARGET])
    expect(rows(page, "Service")).to_contain_text(["udp/123"])
    expect(rows(page, "Source network")).to_contain_text([str(REFLECTORS.prefix)])
    expect(rows(page, "Source AS")).to_contain_text([f"AS{REFLECTORS.asn} {REFLECTORS.name}"])
    expect(rows(page, "Input interface").first).to_contain_text(INTERFACE_NAMES[REFLECTORS.interface])
    pairs = [row.locator(".address").all_inner_texts() for row in rows(page, "Pairs").all()]
    assert len(pairs) == 10
    assert all(src in FLOOD_SOURCES and dst == FLOOD_TARGET for src, dst in pairs)

    rows(page, "Pairs").get_by_role("link", name=pairs[0][0], exact=True).click()
    expect(page).to_have_title(f"{pairs[0][0]} on edge1 · flowmon")
    expect(page.locator("canvas")).to_have_count(3)
    assert all(request.startswith(url) for request in requests)


def test_from_the_search_box_to_an_addresss_history(page, story):
    visit(page, "/")
    search(page, FLOOD_TARGET)
    match = rows(page, "Matches").filter(has_text=re.compile("Dst address.*edge1"))
    match.get_by_role("link", name=FLOOD_TARGET).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(f"{FLOOD_TARGET} hosting")
    rates = {index: bits_per_second(story, index, FLOOD_TARGET) for index in FLOODED}
    peak = max(rates, key=rates.get)
    expect(figure(page, "Peak")).to_contain_text(re.compile(f"{bit_rate(rates[peak])}.*{clock(story, peak)}"))
    page.mouse.move(*spots(page, FLOODED, FLOOD.first)[0])
    expect(page.locator(".readout")).to_contain_text(bit_rate(rates[FLOOD.first]))
    expect(rows(page, "Events")).to_contain_text(["rise"])


def test_the_search_box_takes_every_kind_of_key(page):
    visit(page, "/#/compare")
    for text, found in {
        "203.0.113.0/24": "203.0.113.0/24",
        "AS64510": "Example Colo",
        "123": "udp/123",
        "514": "transit-b",
        "campus": "10.20.0.0/18",
    }.items():
        search(page, text)
        expect(rows(page, "Matches").filter(has_text=found).first).to_be_visible()
    search(page, "EDGE")
    expect(page.locator(".links a")).to_have_text(["edge1", "edge2"])
    search(page, "2001:db8::1")
    page.get_by_role("link", name="edge1").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("2001:db8::1")


def test_colour_and_order_follow_the_events(page):
    visit(page, "/")
    expect(rows(page, "Open events").locator(".badge")).to_have_text(["rise", "silence"], ignore_case=True)
    expect(rows(page, "Routers").locator(".name")).to_have_text(
        ["edge1", "edge2", "branch", "core1", "core2"]
    )
    expect(rows(page, "Routers").locator(".dot")).to_have_class(
        ["dot alarm", "dot silent", *["dot calm"] * 3]
    )
    expect(rows(page, "Standing comparisons")).to_contain_text("core1 against core2")

    page.get_by_label("Filter routers").fill("BRA")
    page.reload()
    expect(rows(page, "Routers")).to_contain_text(["incomplete"])
    expect(rows(page, "Routers").locator(".drift")).to_have_text("–")

    visit(page, "/#/events?router=edge2")
    rows(page, "Open events").get_by_role("link").click()
    expect(page.locator(".reason")).to_contain_text("Check the agent")


def test_a_routers_page_stacks_a_view_and_lists_its_top_talkers(page, story):
    visit(page, "/#/router/edge1")
    page.get_by_role("link", name="Src AS").click()
    sizes = Counter()
    for index in FLOODED:
        records = story.traffic("edge1", index)
        for asn, size in zip(records.src_as.tolist(), records.bytes.tolist(), strict=True):
            sizes[f"AS{asn}"] += size
    largest = sizes.most_common(8)
    expect(page.locator(".legend.keys .address")).to_have_text([name for name, _ in largest])
    expect(rows(page, "Top talkers").first).to_contain_text(
        bit_rate(8 * largest[0][1] / len(FLOODED) / PERIOD)
    )

    page.mouse.click(*spots(page, FLOODED, FLOOD.first)[0])
    expect(rows(page, "Movers").first).to_contain_text(REFLECTORS.name)
    page.locator(".event-strip").get_by_role("link", name="rise").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(FLOOD_TARGET)


def test_a_disagreement_names_the_network_that_one_twin_drops(page, tmp_path):
    story = Story.reaching(time.time() + (HISTORY - TWIN_FAULT.first - 5) * PERIOD, PERIOD)
    with collector(tmp_path, **COLLECTOR_SETTINGS) as url:
        upload(url, story, dict.fromkeys(TWINS, range(TWIN_FAULT.first - 23, TWIN_FAULT.first + 5)))
        (event,) = wait_for_events(url, 1)
        visit(page, f"{url}/#/events/{event['id']}")
        expect(figure(page, "Start")).to_contain_text(clock(story, TWIN_FAULT.first))
        expect(rows(page, "Destination network")).to_contain_text([re.compile(f"{CAMPUS.name}.*−")])
        expect(page.get_by_text("Unchanged, or spread over many")).to_contain_text("Destination address")


def test_times_are_local_until_utc_is_chosen_and_can_be_picked(page, story):
    open_flood(page)
    expect(figure(page, "Start")).to_contain_text(re.compile(rf"{clock(story, FLOOD.first)}.*UTC\+5:30"))
    page.get_by_role("button", name="Local").click()
    expect(figure(page, "Start")).to_contain_text(clock(story, FLOOD.first, UTC))
    page.get_by_role("button", name="UTC").click()

    visit(page, "/#/router/edge1?view=service")
    until = story.period(FLOOD.first).start
    page.get_by_label("Until").fill(datetime.fromtimestamp(until, ZONE).strftime("%Y-%m-%dT%H:%M"))
    page.get_by_role("button", name="Go").click()
    expect(page).to_have_url(re.compile(f"to={format_time(until)}"))
    expect(page.locator(".event-strip")).to_have_count(0)
