"""When a template may be used, and when it would invent traffic."""

import struct

import pytest

from flowmon.flows.protocols import Limits
from tests.flows.datagrams import IPV4_FIELDS, IPV6_FIELDS, data, flow_set, ipfix, template, v9
from tests.flows.sums import decode

A, B = "10.0.0.1", "10.0.0.2"
SWAPPED = [(12, 4), (8, 4), (1, 8)]
GOOD = data(256, IPV4_FIELDS, [(A, B, 100)])
DEFINED, DEFINED_V9 = template(10, 256, IPV4_FIELDS), template(9, 256, IPV4_FIELDS)
HOUR = 3_600_000

both = pytest.mark.parametrize(("version", "message"), [(9, v9), (10, ipfix)])


def counted(*datagrams, **settings):
    """Records read, and sets skipped for want of a template."""
    found = decode(*datagrams, **settings)
    assert found.sums.keys() <= {(A, B)}
    return found.sums.get((A, B), 0) // 100, found.coverage.no_template


@pytest.mark.parametrize("withdrawn", [256, 2])
def test_withdrawal_counts_over_tcp_only(withdrawn):
    message = ipfix(DEFINED, GOOD, flow_set(2, struct.pack("!HH", withdrawn, 0)), GOOD)
    assert counted(message, tcp=True) == (1, 1)
    assert counted(message) == (2, 0)


def test_withdrawing_all_options_templates_or_another_domain_leaves_the_rest():
    all_options, all_templates = (flow_set(kind, struct.pack("!HH", kind, 0)) for kind in (3, 2))
    messages = ipfix(DEFINED, all_options), ipfix(all_templates, domain=1), ipfix(GOOD)
    assert counted(*messages, tcp=True) == (1, 0)


@both
@pytest.mark.parametrize(
    ("words", "stays"),
    [
        ((256, 3, 8, 4, 12, 4), True),
        ((255, 1, 8, 4), True),
        ((256, 3, 12, 4), False),
        ((256, 5, 8, 4, 12, 4, 1, 8), False),
        ((256, 1, 8, 0), False),
        ((256, 2, 1, 60000, 2, 60000), False),
    ],
    ids=["repeat", "reserved id", "other fields", "more fields", "empty records", "records too long"],
)
def test_damaged_template_ends_the_old_one_unless_it_repeats_it(version, message, words, stays):
    damaged = flow_set(0 if version == 9 else 2, struct.pack(f"!{len(words)}H", *words))
    datagrams = message(template(version, 256, IPV4_FIELDS)), message(damaged), message(GOOD)
    assert counted(*datagrams) == ((1, 0) if stays else (0, 1))
    assert "bad_template" in decode(*datagrams).notices
    assert counted(*datagrams, datagrams[0], datagrams[2])[0] == 1 + stays


def test_records_that_leave_more_than_padding_belong_to_a_replacement_that_was_lost():
    longer = data(256, [(152, 8), *IPV4_FIELDS], [(1_800_000_000_000, A, B, 100)])
    assert counted(ipfix(DEFINED, GOOD, longer)) == (1, 1)
    assert counted(ipfix(DEFINED, flow_set(256, GOOD[4:], padding=8))) == (1, 0)


@pytest.mark.parametrize("uptime", [HOUR // 2, 100 * HOUR, 2**32 - 9])
def test_v9_reboot_ends_its_templates_until_they_come_again(uptime):
    before = v9(DEFINED_V9, GOOD, sequence=50, uptime=uptime)
    after = [v9(GOOD, sequence=number, uptime=9000 + number) for number in range(1, 60)]
    again = v9(DEFINED_V9, GOOD, sequence=60, uptime=10_000)
    assert counted(before, *after, again) == (2, 59)


@pytest.mark.parametrize(("before", "after"), [(10**6, 0), (10**6, 30), (3, 0), (3 * 10**9, 0)])
def test_ipfix_restart_ends_its_templates(before, after):
    first = ipfix(DEFINED, GOOD, sequence=before, time=100)
    later = [ipfix(GOOD, sequence=after + number, time=300) for number in range(6)]
    assert counted(first, *later) == (1, 6)
    assert counted(first, *later, tcp=True) == (7, 0)
    assert counted(first, ipfix(DEFINED, sequence=after, time=300), *later) == (7, 0)


@pytest.mark.parametrize(
    "headers",
    [
        [(7, 2**32 - 5, 9), (8, 10, 9)],
        [(2**32 - 1, 5000, 9), (0, 5001, 9)],
        [(1, 5000, 9), (3, 6000, 10), (2, 5500, 9), (4, 7000, 11)],
        [(900, 100 * HOUR, 99), (800, 100 * HOUR - 60_000, 39)],
        [(65535, 5000, 9), (0, 6000, 10)],
    ],
    ids=["uptime wraps", "sequence wraps", "overtaken", "very late", "only the sequence"],
)
def test_what_is_no_restart(headers):
    datagrams = [
        v9(DEFINED_V9 * (not number), GOOD, sequence=sequence, uptime=uptime, time=time)
        for number, (sequence, uptime, time) in enumerate(headers)
    ]
    assert counted(*datagrams) == (len(headers), 0)


def test_exporter_that_numbers_some_datagrams_apart_loses_nothing():
    other = ipfix(template(10, 257, IPV6_FIELDS))
    assert counted(ipfix(DEFINED, GOOD, sequence=9000), other, ipfix(GOOD, sequence=9001)) == (2, 0)


def test_two_processes_use_one_template_id_differently():
    templates = (ipfix(DEFINED), 1), (ipfix(template(10, 256, SWAPPED)), 2)
    assert decode(*templates, (ipfix(GOOD), 1), (ipfix(GOOD, GOOD), 2)).sums == {(A, B): 100, (B, A): 200}


@pytest.mark.parametrize("sequence", [0, 500_000])
def test_live_port_lends_no_template(sequence):
    early = ipfix(data(256, [(1, 8), (12, 4), (8, 4)], [(2000, B, A)]), sequence=sequence), 2
    assert counted((ipfix(DEFINED, GOOD), 1), early, (ipfix(GOOD, sequence=1), 1)) == (2, 1)


def test_port_that_takes_up_anothers_numbering_borrows_until_that_one_is_back():
    moved = [(ipfix(GOOD, sequence=10 + port), port) for port in range(2, 42)]
    assert counted((ipfix(DEFINED, GOOD, sequence=10), 1), *moved) == (41, 0)
    back = (ipfix(GOOD, sequence=11), 1), (ipfix(GOOD, sequence=13), 2)
    assert counted((ipfix(DEFINED, GOOD, sequence=10), 1), moved[0], *back) == (3, 1)


def test_port_that_sends_only_templates_lends_them_but_not_over_tcp():
    datagrams = (ipfix(DEFINED), 1), *((ipfix(GOOD), port) for port in range(2, 42))
    assert counted(*datagrams, limits=Limits(streams=4)) == (40, 0)
    assert counted(*datagrams, tcp=True) == (0, 40)


def test_another_ports_template_is_not_used_on_records_it_does_not_fit():
    other = ipfix(data(256, IPV6_FIELDS, [("2001:db8::1", "2001:db8::2", 0)]))
    assert counted((ipfix(DEFINED), 1), (other, 2)) == (0, 1)
