import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowmon.config.durations import DurationError, format_duration, parse_duration, parse_period


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("60", 60),
        (90, 90),
        ("60s", 60),
        ("1h30m", 5400),
        ("1h 30m", 5400),
        ("1.5h", 5400),
        ("250ms", 0.25),
        ("2y", 63_072_000),
    ],
)
def test_reads_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "s", "-5s", "5M", "1h30", "nan", "1e9", "five", "9" * 400])
def test_refuses_what_is_no_duration(text):
    with pytest.raises(DurationError, match="such as 30s"):
        parse_duration(text)


def test_a_period_divides_an_hour():
    assert [parse_period(text) for text in ("1s", "90s", "5m", "1h")] == [1, 90, 300, 3600]
    for text in ("0s", "500ms", "1.5s", "7s", "2h"):
        with pytest.raises(DurationError, match="divide an hour"):
            parse_period(text)


@given(st.integers(0, 10**11))
def test_a_formatted_duration_reads_back(milliseconds):
    assert round(parse_duration(format_duration(milliseconds / 1000)) * 1000) == milliseconds
