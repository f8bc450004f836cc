"""Counters and start times that run on from one record of a flow to the next."""

from ipaddress import ip_address
from random import Random

import pytest

from flowmon.flows.protocols import Decoder, Limits
from flowmon.flows.records import ALL_FIELDS
from tests.flows.datagrams import described, ipfix, v9
from tests.flows.sums import NOW, decode, feed

A, B = "10.0.0.1", "10.0.0.2"
PAIR = [(8, 4), (12, 4)]
START = 1_700_000_000_000
IDLE, ACTIVE = 1, 2
CREATED, TEARDOWN, UPDATE = 1, 2, 5
SRX = [*PAIR, (7, 2), (85, 8), (86, 8), (152, 8), (153, 8), (136, 1)]


def srx(total, seconds, port=1, start=START, reason=ACTIVE):
    return A, B, port, total, total // 100, start, start + 1000 * seconds, reason


def each_apart(fields, *rows):
    return [ipfix(described(fields, row), sequence=number) for number, row in enumerate(rows)]


def test_running_totals_count_once_with_their_packets_and_their_time():
    found = decode(*each_apart(SRX, *(srx(1000 * n * n, 60 * n) for n in (1, 2, 3))), fields=ALL_FIELDS)
    assert (found.column("bytes"), found.column("packets")) == ([1000, 3000, 5000], [10, 30, 50])
    assert found.column("duration") == [60_000] * 3


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([srx(100, 60), srx(100, 120), srx(150, 180, reason=IDLE)], 150),
        ([srx(100, 60), srx(300, 180), srx(200, 120), srx(400, 240)], 400),
        ([srx(100, 60), srx(100, 60, port=2), srx(250, 120, port=2)], 350),
        ([srx(100, 60), srx(250, 60, start=START + 60_000)], 350),
    ],
    ids=["idle", "overtaken", "another port", "another start"],
)
def test_which_records_are_one_flow(rows, expected):
    assert decode(*each_apart(SRX, *rows)).sums == {(A, B): expected}


@pytest.mark.parametrize("counter", [85, 171, 353, 420])
def test_without_a_start_a_flow_is_over_when_it_says_so_or_its_total_falls(counter):
    rows = [(100, ACTIVE), (250, IDLE), (300, ACTIVE), (400, ACTIVE), (30, ACTIVE), (50, ACTIVE)]
    found = decode(*each_apart([*PAIR, (counter, 4), (136, 1)], *((A, B, *row) for row in rows)))
    assert found.column("bytes") == [100, 150, 300, 100, 30, 20]


def test_without_a_start_a_long_silence_ends_a_flow():
    decoder, datagram = Decoder(), ipfix(described([*PAIR, (85, 4)], (A, B, 76)))
    sums = [feed(decoder, datagram, now=NOW + seconds).sums for seconds in (0, 3600, 8000)]
    assert sums == [{(A, B): 76}, {}, {(A, B): 76}]


def test_both_totals_of_a_biflow():
    fields = [(27, 16), (28, 16), (85, 8), (85, 8, 29305)]
    x, y = "2001:db8::1", "2001:db8::2"
    assert decode(*each_apart(fields, (x, y, 5, 70), (x, y, 8, 90))).sums == {(x, y): 8, (y, x): 90}


def test_many_flows_in_any_batches_and_across_a_restart():
    rng, totals, datagrams = Random(0), {}, []
    for _ in range(60):
        rows = []
        for port in rng.choices(range(500), k=25):
            totals[port] = totals.get(port, 0) + rng.randrange(10**6)
            rows.append(srx(totals[port], 60, port))
        datagrams.append(ipfix(described(SRX, *rows)))
    first, second = Decoder(), Decoder()
    before = feed(first, *datagrams[:30], batch=7)
    second.restore(first.snapshot())
    assert before.sums[A, B] + feed(second, *datagrams[30:]).sums[A, B] == sum(totals.values())


def test_memory_is_bounded_and_short_flows_give_way_first():
    def flows(first, seconds):
        rows = [(str(ip_address(first + n)), *srx(5, seconds)[1:]) for n in range(500)]
        return ipfix(described(SRX, *rows))

    decoder = Decoder(limits=Limits(flows=64))
    feed(decoder, *each_apart(SRX, srx(1000, 60)))
    assert feed(decoder, flows(1, 1)).faults == {}
    assert feed(decoder, *each_apart(SRX, srx(1500, 120))).sums == {(A, B): 500}
    found = feed(decoder, flows(1000, 60))
    assert found.faults["over_limit"] == 500 + 1 - 64
    assert "64 open flows" in found.notices["over_limit"]


def events(*rows, counters=((231, 4), (232, 4)), event=233, template_id=256, domain=0):
    """Rows are (connection, event, bytes). The reply is ten times as much."""
    fields = [(148, 4), *PAIR, (event, 1), *counters]
    rows = [(connection, A, B, kind, size, 10 * size) for connection, kind, size in rows]
    return v9(described(fields, *rows, template_id=template_id, version=9), domain=domain)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([(1, CREATED, 0), (1, UPDATE, 10), (1, UPDATE, 20), (1, UPDATE, 5), (1, TEARDOWN, 35)], 35),
        ([(1, UPDATE, 10), (1, TEARDOWN, 35)], 35),
        ([(1, TEARDOWN, 35)], 35),
        ([(1, UPDATE, 10), (1, UPDATE, 20), (1, TEARDOWN, 20)], 30),
        ([(1, UPDATE, 10), (2, UPDATE, 10), (1, TEARDOWN, 10), (2, TEARDOWN, 11)], 21),
        ([(1, UPDATE, 10), (2, TEARDOWN, 10)], 20),
        ([(1, UPDATE, 10), (1, TEARDOWN, 10), (1, TEARDOWN, 10)], 20),
    ],
)
def test_asa_teardown_counts_what_its_updates_did_not(rows, expected):
    for datagrams in ([events(*rows)], map(events, rows)):
        assert decode(*datagrams).sums == {(A, B): expected, (B, A): 10 * expected}


def test_teardown_follows_updates_across_templates_but_not_domains():
    teardown = events((1, TEARDOWN, 10), counters=[(231, 8), (232, 8)], event=40005, template_id=257)
    assert decode(events((9, TEARDOWN, 0)), events((1, UPDATE, 10)), teardown).sums[A, B] == 10
    assert decode(events((1, UPDATE, 10), domain=1), teardown).sums[A, B] == 20


@pytest.mark.parametrize(("teardown", "expected"), [(20, 30), (50, 80)])
def test_other_firewalls_teardown_is_a_delta_unless_it_repeats_the_update(teardown, expected):
    rows = (1, UPDATE, 10), (1, UPDATE, 20), (1, TEARDOWN, teardown)
    assert decode(*(events(row, counters=[(1, 4), (2, 4)]) for row in rows)).sums == {(A, B): expected}


@pytest.mark.parametrize("fields", [ALL_FIELDS, frozenset({"duration"})])
def test_repeated_start_leaves_the_time_since_the_last_record(fields):
    layout = [*PAIR, (7, 2), (1, 4), (22, 4), (21, 4)]
    spans = [(1, 0, 300), (2, 0, 400), (1, 0, 600), (1, 0, 600), (1, 0, 900), (1, 900, 1200)]
    rows = [(A, B, port, 5, 1000 * first, 1000 * last) for port, first, last in spans]
    for batch in (None, 1):
        found = feed(Decoder(fields=fields), *each_apart(layout, *rows), batch=batch)
        assert [duration // 1000 for duration in found.column("duration")] == [300, 400, 300, 600, 300, 300]
