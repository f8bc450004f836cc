import pytest

from flowmon.collector.queries.selectors import parse_selector
from tests.collector.support import MONDAY, refused

NOW, LATEST = MONDAY + 1000.5, MONDAY + 900


@pytest.mark.parametrize(
    ("text", "names", "start", "end"),
    [
        ("edge1@latest", ["edge1"], LATEST, None),
        ("edge1@latest-1d", ["edge1"], LATEST - 86400, None),
        ("a, b,a@now-1h30m..now", ["a", "b"], MONDAY + 1000 - 5400, MONDAY + 1000),
        ("a@latest-1h..latest+1m", ["a"], LATEST - 3600, LATEST + 60),
        ("a@latest 1m", ["a"], LATEST + 60, None),
        ("2001:db8::1,192.0.2.1@1704067200", ["2001:db8::1", "192.0.2.1"], MONDAY, None),
        ("a..b@1704067200.5..1704067260.5", ["a..b"], MONDAY, MONDAY + 60),
        ("a@2024-01-01T01:00:00+01:00..2024-01-01t00:01:00.25z", ["a"], MONDAY, MONDAY + 60),
        ("a@2024-01-01 01:00:00 01:00", ["a"], MONDAY, None),
        ("a@2023-12-31T19:00-05:00", ["a"], MONDAY, None),
        ("a@now-1000y", ["a"], 0, None),
    ],
)
def test_grammar(text, names, start, end):
    selector = parse_selector(text)
    assert list(selector.names) == names
    assert selector.when.start.resolve(NOW, LATEST) == start
    assert (selector.when.end and selector.when.end.resolve(NOW, LATEST)) == end


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("edge1", "has no @"),
        ("@latest", "not a valid router name"),
        ("a,,b@latest", "not a valid router name"),
        ("a/b@latest", "not a valid router name"),
        ("a@", "not a time"),
        ("a@yesterday", "`latest` or `now`"),
        ("a@now-1 fortnight", "expected a duration"),
        ("a@now..", "not a time"),
        ("a@1..2..3", "not a time"),
        ("a@2024-01-01T00:00:00", "with its zone"),
        ("a@2024-02-30T00:00:00Z", "day"),
        ("a@1704067200000", "in seconds"),
        ("a@1969-12-31T23:59:59Z", "outside the years"),
    ],
)
def test_a_bad_selector_is_told_its_fault_and_the_grammar(text, says):
    with refused("bad-selector", f"{says}.*ROUTERS@FROM..TO"):
        parse_selector(text)
