import struct
from ipaddress import ip_network

import pytest

from flowmon.flows.protocols import Decoder, ExporterOptions, Limits
from tests.flows.datagrams import (
    IPV4_FIELDS,
    VARIABLE,
    data,
    ethernet,
    flow_sample,
    ip_packet,
    ipfix,
    options_template,
    sampled_ip,
    sflow,
    template,
    v5,
    v9,
)
from tests.flows.sums import EXPORTER, NOW, configured, decode, feed

A, B = "10.0.0.1", "10.0.0.2"
DOMAIN_SCOPE = [(149, 4)]


def flows(*rows, extra=(), template_id=256, version=10):
    """One byte a record, unless a row says otherwise; `extra` are further fields."""
    fields = [*IPV4_FIELDS, *extra]
    rows = [(A, B, *row) for row in rows or [(1,)]]
    return template(version, template_id, fields) + data(template_id, fields, rows)


def options(fields, *rows, scope=DOMAIN_SCOPE, version=10):
    return options_template(version, 300, scope, fields) + data(300, scope + fields, rows)


def rate(value):
    return options([(34, 4)], (0, value))


def total(found):
    return found.sums[A, B]


@pytest.mark.parametrize(("field", "expected"), [(0, 3), (1000, 3000), (0x4064, 300), (0xC000, 3)])
def test_v5_header(field, expected):
    found = decode(v5([(A, B, 3)], sampling=field))
    assert (total(found), found.faults) == (expected, {})


STATEMENTS = [
    ([(34, 4)], (100,), 3000),
    ([(50, 2)], (100,), 3000),
    ([(34, 4), (50, 4)], (0, 100), 3000),
    ([(34, 4)], (0,), 30),
    ([(305, 2), (306, 4)], (1, 9), 300),
    ([(305, 4), (306, 4)], (3, 7), 100),
    ([(305, 4)], (100,), 3000),
    ([(305, 4), (304, 2)], (1024, 3), 30720),
    ([(304, 1), (307, 4), (308, 4)], (2, 100, 9900), 3000),
    ([(390, 1), (396, 4), (397, 4)], (1, 1, 49), 1500),
    ([(398, 4), (399, 4)], (10, 40), 150),
    ([(305, 1), (306, 1), (396, 1), (397, 1)], (1, 9, 1, 4), 1500),
    ([(304, 1), (329, 4), (330, 4), (331, 4), (332, 4)], (6, 0, 999, 100, 109), 3000),
    ([(304, 1)], (5,), 30),
    ([(34, 4), (35, 1)], (0, 1), 30),
    ([(305, 4), (309, 4), (310, 4)], (1, 1, 256), 7680),
    ([(311, 8)], (struct.pack("!d", 0.001),), 30000),
    ([(311, 4)], (struct.pack("!f", 0.001),), 30000),
    ([(84, VARIABLE), (34, 4)], (b"sampler" * 40, 100), 3000),
]


@pytest.mark.parametrize(("fields", "values", "expected"), STATEMENTS)
def test_rate_in_the_record_or_in_options(fields, values, expected):
    in_record, in_options = flows((30, *values), extra=fields), options(fields, (0, *values)) + flows((30,))
    for sets in (in_record, in_options):
        found = decode(ipfix(sets))
        assert (total(found), found.faults) == (expected, {})
        assert total(decode(ipfix(sets), sampling=False)) == 30


@pytest.mark.parametrize("scope", [[(1, 4)], [(1, 0)], [(2, 4)]], ids=["system", "empty", "interface 0"])
def test_v9_scopes(scope):
    announcement = options([(34, 4), (35, 1)], (0, 100, 1), scope=scope, version=9)
    assert total(decode(v9(announcement, flows((1, 7), extra=[(10, 4)], version=9)))) == 100


@pytest.mark.parametrize("element", [48, 302, 10])
def test_each_sampler_or_interface_has_its_rate(element):
    announcement = options([(34, 4)], (1, 10), (2, 1000), scope=[(element, 4)])
    found = decode(ipfix(announcement, flows((1, 1), (1, 2), (2, 1), extra=[(element, 2)])))
    assert (total(found), found.faults) == (1030, {})


def test_each_template_has_its_rate():
    announcement = options([(34, 4)], (256, 10), (257, 1000), scope=[(145, 2)])
    assert total(decode(ipfix(announcement, flows(), flows((2,), template_id=257)))) == 2010


def test_rate_stays_in_its_domain():
    found = decode(ipfix(rate(100), flows(), domain=1), ipfix(flows(), domain=2))
    assert (total(found), found.faults) == (101, {})


def test_record_beats_options():
    assert total(decode(ipfix(rate(100), flows((1, 7), (1, 0), extra=[(34, 4)])))) == 107


def test_frame_section_and_reverse_counter_are_scaled():
    fields = [(312, 2), (315, VARIABLE)]
    frames = template(10, 256, fields), data(256, fields, [(60, ethernet(ip_packet(A, B)))])
    assert total(decode(ipfix(rate(100), *frames))) == 6000
    assert decode(ipfix(rate(100), flows((1, 2), extra=[(1, 4, 29305)]))).sums == {(A, B): 100, (B, A): 200}


def test_product_too_large_is_refused_not_wrapped():
    found = decode(ipfix(rate(4), flows((2**62 + 1,), (2**61,), (2**61 - 1,))))
    assert (total(found), found.faults) == (2**63 - 4, {"over_limit": 2})


@pytest.mark.parametrize("sets", [flows(), flows((1, 0), extra=[(48, 2)])], ids=["silent", "sampler 0"])
def test_unsampled_exporter_is_complete(sets):
    found = decode(ipfix(sets))
    assert (found.faults, found.notices) == ({}, {})


def test_sampler_without_a_rate_is_a_blind_spot_until_a_default_is_set():
    datagram = ipfix(flows((1, 5), (1, 5), extra=[(48, 2)]))
    found = decode(datagram)
    assert (total(found), found.faults) == (2, {"unknown_rate": 2})
    assert "default_rate" in found.notices["unknown_rate"]
    found = decode(datagram, **configured(default_rate=50))
    assert (total(found), found.faults) == (100, {})


def test_records_that_name_none_of_the_announced_samplers():
    found = decode(ipfix(options([(48, 1), (34, 4)], (0, 1, 100)), flows()))
    assert (total(found), found.faults) == (1, {"unknown_rate": 1})


def test_late_rate_is_a_change_unless_it_is_the_default_or_one():
    datagram = ipfix(flows(), rate(100), flows())
    found = decode(datagram)
    assert (total(found), found.faults) == (101, {"rate_changes": 1})
    assert "1 to 100" in found.notices["rate_change"]
    found = decode(datagram, **configured(default_rate=100))
    assert (total(found), found.faults) == (200, {})
    assert decode(ipfix(flows(), rate(1), flows())).faults == {}


def test_every_announced_change_counts_and_no_repeat_does():
    found = decode(*(ipfix(rate(value), flows()) for value in [10, 10, 20] * 4))
    assert (total(found), found.faults) == (160, {"rate_changes": 7})


@pytest.mark.parametrize(
    "datagram",
    [
        lambda value: v5([(A, B, 1)], sampling=value),
        lambda value: ipfix(flows((1, value), extra=[(34, 4)])),
        lambda value: sflow(flow_sample(sampled_ip(A, B, 1), rate=value)),
    ],
)
def test_stated_rate_changes_but_a_lasting_mix_is_no_blind_spot(datagram):
    found = decode(datagram(20), datagram(20), datagram(10), datagram(10))
    assert (total(found), found.faults) == (60, {"rate_changes": 1})
    decoder = Decoder()
    feed(decoder, *map(datagram, [10, 20] * 3), batch=1)
    assert feed(decoder, *map(datagram, [10, 20] * 3), now=NOW + 60).faults == {}
    assert feed(decoder, datagram(30), now=NOW + 6000).faults == {"rate_changes": 1}


def test_override_beats_everything_and_the_longest_prefix_wins():
    settings = configured(override_rate=7)
    settings["options"][ip_network("192.0.0.0/8")] = ExporterOptions(override_rate=1000)
    settings["options"][ip_network("::/0")] = ExporterOptions(override_rate=1000)
    found = decode(ipfix(flows(), rate(100), flows()), v5([(A, B, 1)], sampling=50), **settings)
    assert (total(found), found.faults) == (21, {})


def test_rate_follows_an_exporter_to_a_new_port():
    bare = data(256, IPV4_FIELDS, [(A, B, 1)])
    found = decode(
        (ipfix(rate(100), flows()), 1), (ipfix(bare, sequence=2), 2), (ipfix(flows(), sequence=3), 3)
    )
    assert (total(found), found.faults) == (300, {})


def test_two_processes_keep_their_own_rates():
    found = decode(
        (ipfix(rate(10)), 1), (ipfix(rate(1000)), 2), *[(ipfix(flows()), port) for port in (1, 2) * 3]
    )
    assert total(found) == 3030


def test_unsampled_process_beside_a_sampled_one():
    start = (ipfix(rate(100)), 1), (ipfix(template(10, 256, IPV4_FIELDS)), 2)
    assert total(decode(*start, *[(ipfix(flows()), port) for port in (1, 2) * 3])) == 303


def test_old_ports_rate_lapses_and_that_is_a_change():
    decoder = Decoder()
    feed(decoder, (ipfix(rate(100), flows()), 1), (ipfix(flows()), 2))
    found = feed(decoder, (ipfix(flows()), 2), now=NOW + 4000)
    assert (total(found), found.faults) == (1, {"rate_changes": 1})


def test_samplers_are_limited():
    announcement = options([(34, 4)], *((sampler, 10) for sampler in range(5)), scope=[(48, 2)])
    assert decode(ipfix(announcement), limits=Limits(samplers=3)).faults == {"over_limit": 2}


@pytest.mark.parametrize(
    ("fields", "values"),
    [
        ([(309, 4), (310, 4)], (0, 256)),
        ([(311, 8)], (struct.pack("!d", float("nan")),)),
        ([(304, 1)], (6,)),
        ([(304, 1)], (200,)),
        ([(304, 1), (307, 4)], (2, 100)),
        ([(35, 1), (34, 4)], (2, 0)),
    ],
)
def test_sampling_that_is_not_understood_is_an_unknown_rate(fields, values):
    for sets in (flows((30, *values), extra=fields), options(fields, (0, *values)) + flows((30,))):
        found = decode(ipfix(sets))
        assert (total(found), found.faults) == (30, {"unknown_rate": 1})
        found = decode(ipfix(sets), **configured(default_rate=10))
        assert (total(found), found.faults) == (300, {})


@pytest.mark.parametrize("meant", [1, 100, 1000, 1024, 2222, 65535])
def test_routeros_6_writes_its_rate_backwards(meant):
    found = decode(v9(flows((1, meant.to_bytes(4, "little"), 1), extra=[(34, 4), (35, 1)], version=9)))
    assert (total(found), found.faults, list(found.notices)) == (meant, {}, ["swapped_rate"])


def test_large_rates_that_are_not_backwards():
    assert total(decode(ipfix(flows((1, 65536), (1, 100_000), extra=[(34, 4)])))) == 165_536
    assert total(decode(ipfix(rate(2**20), flows()))) == 2**20
    assert total(decode(sflow(flow_sample(sampled_ip(A, B, 1), rate=2**20)))) == 2**20


def ios_xe(*samplers, scope=1):
    """Samplers are (id, rate). Scope 1 is the system, and 3 a line card."""
    rows = [(0, sampler, 2, value) for sampler, value in samplers]
    return v9(options([(48, 4), (49, 1), (50, 2)], *rows, scope=[(scope, 4)], version=9), domain=6)


NAMED = v9(flows((1, 1), extra=[(48, 4)], version=9), domain=256)
UNNAMED = v9(flows(template_id=257, version=9), domain=256)


@pytest.mark.parametrize(
    ("datagrams", "expected", "unknown"),
    [
        ([ios_xe((1, 100), (2, 7)), NAMED], 100, 0),
        ([(ios_xe((1, 100)), 2), NAMED], 100, 0),
        ([ios_xe((1, 100)), UNNAMED], 100, 0),
        ([ios_xe((1, 100), (2, 100)), UNNAMED], 100, 0),
        ([ios_xe((1, 100), (2, 7)), UNNAMED], 1, 1),
        ([ios_xe((1, 100)), NAMED, UNNAMED], 101, 1),
        ([ios_xe((2, 100)), NAMED], 1, 1),
        ([ios_xe((1, 100), scope=3), NAMED], 1, 1),
    ],
)
def test_sampler_announced_in_another_domain(datagrams, expected, unknown):
    found = decode(*datagrams)
    assert (total(found), found.coverage.unknown_rate) == (expected, unknown)


def test_domains_own_sampler_comes_first_and_others_count_only_if_they_agree():
    def sampler(value, domain):
        return ipfix(options([(34, 4)], (1, value), scope=[(48, 2)]), domain=domain)

    def named(domain):
        return ipfix(flows((1, 1), extra=[(48, 2)]), domain=domain)

    assert total(decode(sampler(10, 1), named(3))) == 10
    found = decode(sampler(10, 1), sampler(1000, 2), named(1), named(2), named(3))
    assert (total(found), found.faults) == (1011, {"unknown_rate": 1})


def test_rate_announced_for_another_domain_or_for_the_exporter():
    other = ipfix(options([(34, 4)], (2, 100)), flows(), domain=1)
    assert total(decode(other, ipfix(flows((2,)), domain=2), ipfix(flows((4,)), domain=3))) == 205
    exporter = ipfix(options([(34, 4)], (EXPORTER, 100), scope=[(130, 4)]), domain=1)
    assert total(decode(exporter, ipfix(flows(), domain=2))) == 100


@pytest.mark.parametrize(("selectors", "expected"), [((1,), 100), ((1, 2), 500), ((3, 1), 100), ((1, 9), 1)])
def test_selection_sequence_is_the_product_of_its_selectors(selectors, expected):
    sequence = options([(10, 4), *[(302, 4)] * len(selectors)], (7, 5, *selectors), scope=[(301, 4)])
    rows = (1, 1, 1, 99), (2, 1, 1, 4), (3, 5, 0, 0)  # the third is a filter
    samplers = options([(304, 1), (305, 4), (306, 4)], *rows, scope=[(302, 4)])
    for announced in (sequence + samplers, samplers + sequence):
        found = decode(ipfix(announced, flows((1, 7), extra=[(301, 4)])))
        assert (total(found), found.coverage.unknown_rate) == (expected, expected == 1)
