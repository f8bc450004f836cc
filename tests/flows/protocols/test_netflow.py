"""One quirk of NetFlow or IPFIX to a test."""

import struct

import pytest

from tests.flows.datagrams import (
    IPV4_FIELDS,
    VARIABLE,
    data,
    ethernet,
    export,
    flow_set,
    ip_packet,
    ipfix,
    options_template,
    template,
    v5,
    v9,
)
from tests.flows.sums import decode

A, B, C, D = "10.0.0.1", "10.0.0.2", "10.0.0.3", "10.0.0.4"
X, Y = "2001:db8::1", "2001:db8::2"
PAIR = [(8, 4), (12, 4)]
SWAPPED = [(12, 4), (8, 4), (1, 8)]
GOOD = data(256, IPV4_FIELDS, [(A, B, 100)])
DEFINED = template(10, 256, IPV4_FIELDS)

both = pytest.mark.parametrize(("version", "message"), [(9, v9), (10, ipfix)])


def one(fields, *rows, version=10, padding=0):
    message = v9 if version == 9 else ipfix
    return decode(message(template(version, 256, fields), data(256, fields, rows, padding)))


def test_protocols_are_told_apart_by_content():
    found = decode(*(export(version, [(A, B, version)]) for version in (5, 9, 10)))
    assert found.sums == {(A, B): 24}
    assert (found.coverage.datagrams, found.coverage.records, found.faults, found.notices) == (3, 3, {}, {})


def test_v5_that_is_shorter_than_its_count_is_undecodable():
    found = decode(v5([(A, B, 1)]), v5([(A, B, 10), (A, B, 10)])[:-1])
    assert (found.sums, found.faults) == ({(A, B): 1}, {"undecodable": 1})


@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 6, 7, 8, 12, 16])
def test_counter_of_any_width(width):
    size = int.from_bytes(bytes(range(0x71, 0x79))[:width])
    assert one([(1, width), *PAIR], (size, A, B)).sums == {(A, B): size}


@pytest.mark.parametrize(("width", "size"), [(8, 2**63), (8, 2**64 - 1), (16, 2**64)])
def test_impossible_counter_is_refused(width, size):
    found = one([*PAIR, (1, width)], (A, B, size), (C, D, 2**63 - 1))
    assert (found.sums, found.faults) == ({(C, D): 2**63 - 1}, {"over_limit": 1})


@pytest.mark.parametrize("element", [1, 231, 352, 23, 85])
def test_each_counter_on_its_own(element):
    assert one([*PAIR, (element, 4)], (A, B, 7)).sums == {(A, B): 7}


@pytest.mark.parametrize(("better", "worse"), [(1, 231), (231, 352), (352, 23), (23, 85)])
def test_best_counter_wins_even_when_zero(better, worse):
    assert one([*PAIR, (worse, 4), (better, 4)], (A, B, 9, 5), (C, D, 9, 0)).sums == {(A, B): 5}


@pytest.mark.parametrize(
    "counters", [[(231, 4), (232, 4)], [(1, 4), (1, 4, 29305)], [(85, 8), (85, 2, 29305)]]
)
def test_biflow_counts_both_ways(counters):
    found = one([*PAIR, *counters], (A, B, 5, 6), (C, D, 0, 7))
    assert found.sums == {(A, B): 5, (B, A): 6, (D, C): 7}


def test_reverse_of_another_counter_and_other_enterprises_are_ignored():
    fields = [(1, 4, 9), (8, 4, 9), *PAIR, (1, 4), (85, 4, 29305)]
    assert one(fields, (1000, C, A, B, 5, 2000)).sums == {(A, B): 5}


def test_v9_field_types_above_32767_have_no_enterprise_number():
    assert one([(33000, 12), (0x8001, 4), *IPV4_FIELDS], (b"", 9, A, B, 5), version=9).sums == {(A, B): 5}


def test_zero_length_fields_and_field_type_zero():
    fields = [(0, 0), (1, 0), (0, 2), *PAIR, (23, 4)]
    assert one(fields, (b"", b"", 0, A, B, 5), version=9).sums == {(A, B): 5}


@pytest.mark.parametrize("version", [9, 10])
def test_variable_length_fields_around_the_needed_ones(version):
    fields = [(82, VARIABLE), (8, 4), (83, VARIABLE), (96, VARIABLE), (12, 4), (1, 4), (236, VARIABLE)]
    rows = [(b"", A, b"x" * 254, b"y" * 255, B, 5, b"z"), (b"\xff" * 300, C, b"", b"", D, 6, b"")]
    found = one(fields, *rows, version=version, padding=3)
    assert (found.sums, found.faults) == ({(A, B): 5, (C, D): 6}, {})


def test_short_value_with_a_three_byte_length():
    fields = [(82, VARIABLE), *IPV4_FIELDS]
    assert decode(ipfix(template(10, 256, fields), flow_set(256, b"\xff\0\2ab" + GOOD[4:]))).sums == {
        (A, B): 100
    }


def test_variable_length_that_overruns_its_set():
    fields = [*IPV4_FIELDS, (82, VARIABLE)]
    found = decode(ipfix(template(10, 256, fields), flow_set(256, GOOD[4:] + b"\0" + GOOD[4:] + b"\x09ab")))
    assert (found.sums, found.faults) == ({(A, B): 100}, {"undecodable": 1})


def test_first_address_pair_in_use_counts():
    fields = [(27, 16), (28, 16), *PAIR, (27, 16), (28, 16), (1, 4)]
    zero = "0.0.0.0"
    rows = [(X, Y, A, B, Y, X, 1), ("::", "::", A, B, Y, X, 2), ("::", "::", zero, zero, Y, X, 4)]
    found = one(fields, *rows, ("::", "::", zero, B, X, Y, 8), ("::", "::", zero, zero, "::", "::", 16))
    assert found.sums == {(X, Y): 1, (A, B): 2, (Y, X): 4, (zero, B): 8}


@both
def test_padding_unknown_sets_and_zero_fill(version, message):
    padded = flow_set(256, GOOD[4:] + b"\xde\xad\xbe")
    found = decode(message(template(version, 256, IPV4_FIELDS), flow_set(77, b"?"), padded, GOOD, bytes(64)))
    assert (found.sums, found.faults) == ({(A, B): 200}, {})


@pytest.mark.parametrize("count", [0, 1, 60000])
def test_v9_count_is_not_trusted(count):
    assert decode(v9(template(9, 256, IPV4_FIELDS), GOOD, GOOD, count=count)).sums == {(A, B): 200}


@both
@pytest.mark.parametrize("length", [0, 3, 9999])
def test_bad_set_length_costs_the_rest_of_that_datagram(version, message, length):
    bad = message(template(version, 256, IPV4_FIELDS), GOOD, struct.pack("!HH", 256, length), GOOD)
    found = decode(bad, message(GOOD, sequence=1))
    assert (found.sums, found.faults) == ({(A, B): 200}, {"undecodable": 1})


@both
def test_data_before_its_template_is_skipped(version, message):
    found = decode(message(GOOD, template(version, 256, IPV4_FIELDS), GOOD))
    assert (found.sums, found.faults) == ({(A, B): 100}, {"no_template": 1})
    assert "template 256 of domain 0" in found.notices["no_template"]


@both
def test_redefinition_holds_from_its_place_on(version, message):
    sets = [template(version, 256, IPV4_FIELDS), GOOD, template(version, 256, SWAPPED), GOOD, GOOD]
    assert decode(message(*sets)).sums == {(A, B): 100, (B, A): 200}


def test_v9_template_of_no_fields_withdraws_nothing_and_hides_no_other():
    records = struct.pack("!HH", 256, 0) + template(9, 257, SWAPPED)[4:]
    other = data(257, IPV4_FIELDS, [(A, B, 5)])
    found = decode(v9(template(9, 256, IPV4_FIELDS), flow_set(0, records), GOOD, other))
    assert found.sums == {(A, B): 100, (B, A): 5}


def test_source_and_destination_of_different_families():
    assert one([(8, 4), (28, 16), (231, 4), (232, 4)], (A, X, 5, 6)).sums == {(A, X): 5, (X, A): 6}


def test_set_shorter_than_a_record_is_a_blind_spot_only_if_it_would_count():
    short = flow_set(256, b"12345678")
    assert decode(ipfix(DEFINED, short)).faults == {"undecodable": 1}
    assert decode(ipfix(options_template(10, 256, [(10, 4)], [(82, 32)]), short)).faults == {}


def test_templates_belong_to_their_domain_and_protocol():
    found = decode(
        ipfix(DEFINED, domain=1),
        ipfix(template(10, 256, SWAPPED), domain=2),
        ipfix(GOOD, domain=1),
        ipfix(GOOD, GOOD, domain=2),
        ipfix(GOOD, domain=3),
        v9(GOOD, domain=1),
    )
    assert (found.sums, found.faults) == ({(A, B): 100, (B, A): 200}, {"no_template": 2})


def test_templates_belong_to_their_exporter():
    assert decode((ipfix(DEFINED), "192.0.2.2", 1), ipfix(GOOD)).faults == {"no_template": 1}


@both
def test_options_records_never_count(version, message):
    scope = [(1, 4)]
    sets = options_template(version, 300, scope, IPV4_FIELDS), data(300, scope + IPV4_FIELDS, [(9, A, B, 5)])
    found = decode(message(*sets))
    assert (found.sums, found.faults, found.notices) == ({}, {}, {})


@pytest.mark.parametrize(("fields", "kind"), [([(56, 6), (1, 4)], "no_addresses"), (PAIR, "no_bytes")])
def test_useless_template_is_explained_but_no_blind_spot(fields, kind):
    found = one(fields, (1, 1))
    assert (found.sums, found.faults, list(found.notices)) == ({}, {}, [kind])


@pytest.mark.parametrize("fields", [[(56, 6), (1, 4), (2, 4)], [*PAIR, (233, 1)]], ids=["not IP", "events"])
def test_side_templates_are_normal(fields):
    assert decode(ipfix(DEFINED, template(10, 257, fields), data(257, fields, [(1, 1, 1)]))).notices == {}


@pytest.mark.parametrize("width", [VARIABLE, 64])
def test_frame_section_counts_its_frame_size(width):
    fields = [(1, 4), (312, 2), (315, width)]
    frames = (
        ethernet(ip_packet(A, B), tags=[0x8100]),
        ethernet(ip_packet(X, Y)),
        ethernet(b"", ethertype=0x806),
    )
    found = one(fields, *((1, 1500 + number, frame) for number, frame in enumerate(frames)))
    assert found.sums == {(A, B): 1500, (X, Y): 1501}


def test_ip_header_section():
    found = one(
        [(313, VARIABLE), (1, 4)], (ip_packet(A, B), 5), (ip_packet(X, Y), 6), (ip_packet(C, D)[:19], 7)
    )
    assert found.sums == {(A, B): 5, (X, Y): 6}
