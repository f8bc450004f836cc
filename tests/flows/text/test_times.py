from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from tests.flows.reading import T0, A, B, read, refusal

BERLIN = ZoneInfo("Europe/Berlin")


def table(*times):
    return "time;src;dst;bytes\n" + "".join(f"{time};{A};{B};1\n" for time in times)


@pytest.mark.parametrize("repeats", [1, 60])
@pytest.mark.parametrize(
    "text",
    [
        *(f"{T0}{rest}" for rest in ("", ".999", ",5", "999", "999.5", "999999", "999999999")),
        "1.70000004e9",
        "2023-11-14T22:14:00Z",
        "2023-11-14t22:14:00.999999999z",
        "2023-11-15T03:44:00+05:30",
        "2023-11-14T17:14:00.5-0500",
        "2023-11-14 23:14:00+01",
        "2023-11-14 23:14:00 +0100 CET",
        "2023-11-14 22:14:00 UTC",
        "20231114T221400Z",
        "Tue, 14 Nov 2023 22:14:00 GMT",
        "14/Nov/2023:23:14:00 +0100",
    ],
)
def test_times_that_need_no_zone(text, repeats):
    result = read(table(*[text] * repeats), times=True, zone=BERLIN)
    assert (result.times, result.warnings) == ([T0] * repeats, [])


@pytest.mark.parametrize("repeats", [1, 60])
@pytest.mark.parametrize(
    "text",
    [
        "2023-11-14 22:14:00",
        "2023-11-14T22:14",
        "2023/11/14 22:14:00.5",
        "20231114221400",
        "14.11.2023 22:14",
        "14/11/2023 22:14:00",
        "11/14/2023 10:14:00 PM",
        "Nov 14, 2023 22:14:00.123",
    ],
)
def test_local_times_are_utc_with_a_warning_unless_the_zone_is_given(text, repeats):
    guessed = read(table(*[text] * repeats), times=True)
    assert guessed.times == [T0] * repeats
    assert guessed.warnings == [
        "flows, line 2: times have no zone and were read as UTC; --timezone names another"
    ]
    told = read(table(*[text] * repeats), times=True, zone=BERLIN)
    assert (told.times, told.warnings) == ([T0 - 3600] * repeats, [])


def test_the_night_that_summer_time_begins():
    times = range(1679785200, 1679785200 + 4 * 3600, 97)
    texts = [f"{datetime.fromtimestamp(time, BERLIN):%Y-%m-%d %H:%M:%S}" for time in times]
    assert read(table(*texts), times=True, zone=BERLIN).times == list(times)


@pytest.mark.parametrize("order", [1, -1])
def test_the_order_of_columns_does_not_choose_the_time(order):
    columns = [("end", T0 + 9), ("start_time", T0 + 1), ("start", T0), ("src", A), ("dst", B), ("bytes", 1)]
    text = "\n".join(",".join(map(str, row)) for row in zip(*columns[::order], strict=True))
    assert read(text, times=True).times == [T0]


def test_date_and_time_in_two_columns():
    assert read(f"Date,Time,src,dst,bytes\n2023-11-14,22:14:00,{A},{B},1\n", times=True).times == [T0]


def test_a_format_settles_day_and_month():
    result = read(table("01/02/2024 10:00"), times=True, zone=UTC, time_format="%d/%m/%Y %H:%M")
    assert result.times == [datetime(2024, 2, 1, 10, tzinfo=UTC).timestamp()]
    assert "--time-format is '%H'" in refusal(table(T0), times=True, time_format="%H")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("01/02/2024 10:00", "day or the month first; say how it is written with --time-format"),
        ("2023-02-30T00:00:00Z", "is not a time: day "),  # the rest is worded by Python
        ("2023-11-14 22:14:00 EST", "--time-format"),
        ("22:14:00", "not a date and time"),
        ("45244.926", "not a Unix time"),
        ("1.7E+12", "a spreadsheet has rounded"),
        ("2200-01-01T00:00:00Z", "not between 1980 and 2106"),
        ("", "has no time"),
        ("0", "has no time"),
        ("1970-01-01 00:00:00.000", "has no time"),
    ],
)
def test_times_that_are_refused(text, cause):
    message = refusal(table(*["2023-11-14T22:14:00Z"] * 60, text), times=True)
    assert message.startswith("flows, line 62: column 'time': ") and cause in message
