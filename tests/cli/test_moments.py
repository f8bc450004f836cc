"""Times as people type them. The expected values are worked out by hand from the zones' offsets."""

import time

import pytest

from flowmon.cli.moments import exact_selector, local_time, parse_zone
from flowmon.errors import FlowmonError
from flowmon.times import parse_time

BERLIN = parse_zone("Europe/Berlin")
NOW = parse_time("2025-06-02T10:00:00+02:00")


@pytest.mark.parametrize(
    ("typed", "exact"),
    [
        ("9:30", "2025-06-02T07:30:00Z"),
        ("19:30", "2025-06-01T17:30:00Z"),
        ("7:30 PM", "2025-06-01T17:30:00Z"),
        ("12am", "2025-06-01T22:00:00Z"),
        ("07:30:15Z", "2025-06-02T07:30:15Z"),
        ("yesterday 09:30", "2025-06-01T07:30:00Z"),
        ("yesterday..today", "2025-05-31T22:00:00Z..2025-06-01T22:00:00Z"),
        ("2025-06-01 19:30", "2025-06-01T17:30:00Z"),
        (" 2025/1/5  19:30 ", "2025-01-05T18:30:00Z"),
        ("2025-06-01T19:30 UTC", "2025-06-01T19:30:00Z"),
        ("2025-05-20 19:30..20:00", "2025-05-20T17:30:00Z..2025-05-20T18:00:00Z"),
        ("2025-05-20 23:00..24:00", "2025-05-20T21:00:00Z..2025-05-20T22:00:00Z"),
        ("23:30..00:30", "2025-06-01T21:30:00Z..2025-06-01T22:30:00Z"),
        ("9:00..now", "2025-06-02T07:00:00Z..now"),
    ],
)
def test_typed_times(typed, exact):
    assert exact_selector(f"a:1,b@{typed}", BERLIN, NOW) == f"a:1,b@{exact}"


@pytest.mark.parametrize(
    "text", ["r@latest-1d", "r@19", "r@1748800000", "r@2025-06-01T12:00:00+05:30", "r", "r@"]
)
def test_what_the_collector_reads_or_explains_is_left_alone(text):
    assert exact_selector(text, BERLIN, NOW) == text


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("25:00", "hour must be"),
        ("13pm", "hour must be"),
        ("2025-02-30", "day"),
        ("2025-03-30 02:30", "clocks went forward"),
        ("2025-10-26 02:30", "2025-10-26T00:30:00Z or 2025-10-26T01:30:00Z"),
    ],
)
def test_a_time_that_never_was_or_came_twice_is_refused(typed, message):
    with pytest.raises(FlowmonError, match=message):
        exact_selector(f"r@{typed}", BERLIN, NOW)


def test_the_default_zone_is_the_machine_s(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EST5EDT,M3.2.0,M11.1.0")
        time.tzset()
        winter, shown = exact_selector("r@2025-01-05 19:30", None, NOW), local_time(str(NOW), None)
    time.tzset()
    assert (winter, shown) == ("r@2025-01-06T00:30:00Z", "2025-06-02 04:00:00 EDT")


def test_an_unknown_zone_is_refused():
    with pytest.raises(FlowmonError, match="Europe/Berlin"):
        parse_zone("Mars/Olympus")
