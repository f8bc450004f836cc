"""Senders, limits, directions and snapshots."""

import dataclasses
import json
import re
from ipaddress import ip_network
from pathlib import Path

import numpy as np
import pytest

from flowmon.flows.protocols import (
    Datagrams,
    Decoder,
    ExporterOptions,
    Limits,
    SnapshotError,
    batch,
    warnings,
)
from tests.flows.datagrams import (
    IPV4_FIELDS,
    VARIABLE,
    data,
    export,
    flow_sample,
    flow_set,
    ipfix,
    options_template,
    sampled_ip,
    sflow,
    template,
    v9,
)
from tests.flows.sums import EXPORTER, NOW, by_exporter, decode, feed, pair_sums

A, B = "10.0.0.1", "10.0.0.2"
GOOD = export(5, [(A, B, 1)])
RECORD = data(256, IPV4_FIELDS, [(A, B, 1)])
TOTAL = [(8, 4), (12, 4), (85, 8), (301, 1)]
HERE = Path(__file__).parent


def test_allow_list():
    decoder = Decoder(allow=[ip_network("192.0.2.0/30"), ip_network("2001:db8::/64")])
    senders = ["::ffff:192.0.2.1", "192.0.2.4", "2001:db8::1", "2001:db9::1"]
    assert list(by_exporter(decoder, [(GOOD, sender, 1) for sender in senders])) == [
        "192.0.2.1",
        "2001:db8::1",
    ]
    assert (decoder.denied, decoder.last_rejected) == (2, "2001:db9::1")


@pytest.mark.parametrize("noise", [b"", b"\0", b"\0\t", b"\0\7" + bytes(70), b"GET / HTTP/1.1\r\n" * 4])
def test_noise_makes_no_exporter_but_counts_against_one(noise):
    decoder = Decoder()
    assert (by_exporter(decoder, [noise]), decoder.strangers) == ({}, 1)
    assert decode(GOOD, noise, noise).faults == {"undecodable": 2}


def test_exporters_are_limited_until_one_goes_stale():
    decoder = Decoder(limits=Limits(exporters=2))
    three = [(GOOD, f"192.0.2.{host}", 1) for host in (1, 2, 3)]
    assert (list(by_exporter(decoder, three)), decoder.refused) == (["192.0.2.1", "192.0.2.2"], 1)
    assert list(by_exporter(decoder, three[1:], now=NOW + 4000)) == ["192.0.2.2", "192.0.2.3"]


def test_templates_are_limited_until_one_goes_stale():
    decoder = Decoder(limits=Limits(templates=2))
    found = feed(decoder, ipfix(*(template(10, number, IPV4_FIELDS) for number in (257, 258, 256)), RECORD))
    assert found.faults == {"over_limit": 1, "no_template": 1}
    assert "2 templates" in found.notices["over_limit"]
    assert feed(decoder, ipfix(template(10, 256, IPV4_FIELDS), RECORD), now=NOW + 4000).sums == {(A, B): 1}


def test_template_with_too_many_fields_ends_the_one_it_redefines():
    sets = template(10, 256, IPV4_FIELDS), template(10, 256, [(4, 1)] * 16), RECORD
    assert decode(ipfix(*sets), limits=Limits(fields=15)).faults == {"over_limit": 1, "no_template": 1}


def test_steps_through_one_datagram_are_limited():
    assert feed(Decoder(), v9(flow_set(9, b"") * 3000)).faults == {"undecodable": 1}
    endless = ipfix(template(10, 256, [(315, VARIABLE), (312, 1)]), flow_set(256, bytes(60000)))
    assert feed(Decoder(), endless).faults == {"undecodable": 1}


def test_work_on_one_exporters_tables_is_limited(monkeypatch):
    monkeypatch.setattr(batch, "MAX_TABLE_WORK", 2)
    withdraw_options = flow_set(3, b"\0\3\0\0")
    found = feed(Decoder(), ipfix(template(10, 256, IPV4_FIELDS), withdraw_options * 5, RECORD), tcp=True)
    assert (found.sums, found.faults) == ({(A, B): 1}, {"over_limit": 3})
    found = feed(Decoder(), ipfix(*map(announcement, (2, 3, 4, 5)), template(10, 256, IPV4_FIELDS), RECORD))
    assert (found.sums, found.faults) == ({(A, B): 4}, {"over_limit": 1})


DIRECTED = [*IPV4_FIELDS, (61, 1)]
BOTH_DIRECTIONS = [
    ipfix(template(10, 256, DIRECTED), data(256, DIRECTED, [(A, B, 1, 0), (A, B, 2, 1), (A, B, 4, 255)])),
    *(
        sflow(*(flow_sample(sampled_ip(A, B, 2**n), source=n + 1, expanded=expanded) for n in range(3)))
        for expanded in (False, True)
    ),
]


@pytest.mark.parametrize("datagram", BOTH_DIRECTIONS)
@pytest.mark.parametrize(("direction", "size"), [("both", 7), ("ingress", 5), ("egress", 6)])
def test_direction(datagram, direction, size):
    other = (datagram, "192.0.2.2", 1)
    found = decode(other, datagram, options={ip_network(EXPORTER): ExporterOptions(direction=direction)})
    assert (found.sums, found.faults) == ({(A, B): size}, {})
    assert ("both_directions" in found.notices) == (direction == "both")


def test_buffer_needs_no_slack_and_can_be_reused():
    buffer = np.frombuffer(bytearray(b"?" + GOOD), np.uint8)
    columns = {"buffer": buffer, "offset": np.array([1], ">u2"), "length": np.array([len(GOOD)], np.uint32)}
    (decoded,) = Decoder().decode(dataclasses.replace(Datagrams.of([(GOOD, EXPORTER, 1)]), **columns), NOW)
    buffer[:] = 0
    assert pair_sums(decoded.records) == {(A, B): 1}
    assert Decoder().decode(Datagrams.of([]), NOW) == []


def announcement(rate):
    return options_template(10, 300, [(149, 4)], [(34, 4)]) + data(300, [(149, 4), (34, 4)], [(0, rate)])


def taught():
    decoder = Decoder()
    feed(decoder, ipfix(announcement(100), template(10, 256, IPV4_FIELDS), RECORD), export(9, []))
    return decoder


def taught_everything():
    """What format 2 adds: a selection sequence, a sampler for all domains, a name, a total and a relay."""
    decoder = taught()
    announced = [
        ([(301, 1)], [(302, 1)], (7, 3)),
        ([(302, 1)], [(34, 4)], (3, 10)),
        ([(10, 4)], [(82, 8)], (5, b"xe-0/0/1")),
    ]
    sets = [
        options_template(10, 301 + n, scope, fields) + data(301 + n, scope + fields, [row])
        for n, (scope, fields, row) in enumerate(announced)
    ]
    agents = [(sflow(agent=f"198.51.100.{host}"), "192.0.2.2", 1) for host in (1, 2, 1)]
    by_exporter(decoder, [ipfix(*sets, template(10, 257, TOTAL), total(400), domain=1), *agents], batch=1)
    return decoder


def total(size):
    return data(257, TOTAL, [(A, B, size, 7)])


def test_snapshot_format_is_pinned():
    saved = (HERE / "snapshot-2.json").read_bytes()
    assert json.loads(taught_everything().snapshot()) == json.loads(saved)
    decoder = Decoder()
    decoder.restore(saved)
    later = Datagrams.of(
        [(ipfix(total(450), domain=1), EXPORTER, 1), (sflow(agent="198.51.100.2"), "192.0.2.2", 1)]
    )
    own, relayed = decoder.decode(later, NOW + 60)
    assert (pair_sums(own.records), own.interface_names) == ({(A, B): 500}, {5: "xe-0/0/1"})
    assert relayed.exporter == "198.51.100.2"


def test_templates_and_rates_survive_a_restart():
    decoder = Decoder()
    decoder.restore((HERE / "snapshot-1.json").read_bytes())
    assert decoder.snapshot() == taught().snapshot()
    found = feed(decoder, ipfix(RECORD, sequence=999), (v9(RECORD), 2), now=NOW + 10**6)
    assert (found.sums, found.faults) == ({(A, B): 101}, {})


def test_rate_that_changed_during_a_restart_is_a_change():
    decoder = Decoder()
    decoder.restore(taught().snapshot())
    assert feed(decoder, ipfix(announcement(50), RECORD)).faults == {"rate_changes": 1}


def test_revision_rises_only_with_news():
    decoder = taught()
    before = decoder.revision
    feed(decoder, ipfix(announcement(100), template(10, 256, IPV4_FIELDS), RECORD))
    assert decoder.revision == before
    feed(decoder, ipfix(announcement(50)))
    assert decoder.revision > before


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda saved: saved[:-9], "damaged"),
        (lambda saved: b"[]", "damaged"),
        (lambda saved: b"\xff", "damaged"),
        (lambda saved: saved.replace(b"100.0", b"900.0"), "checksum"),
        (lambda saved: saved.replace(b'"version": 2', b'"version": 3'), "format 3"),
    ],
)
def test_bad_snapshot(spoil, cause):
    with pytest.raises(SnapshotError, match=cause):
        Decoder().restore(spoil(taught().snapshot()))


def test_report_drops_advice_that_no_longer_applies():
    fields, decoder = [*IPV4_FIELDS, (161, 4), (48, 1)], Decoder(fields=frozenset({"duration"}))

    def advice(after, duration, *sets):
        feed(
            decoder,
            ipfix(*sets, template(10, 256, fields), data(256, fields, [(A, B, 1, duration, 1)])),
            now=NOW + after,
        )
        return " ".join(decoder.report()[0]["advice"])

    topics = "without a template", "no rate", "active timeout"
    assert all(topic in advice(0, 300_000, RECORD) for topic in topics)
    assert all(topic in advice(600, 30_000, announcement(10)) for topic in topics)
    assert not any(topic in advice(1800, 30_000) for topic in topics)


def test_docs_have_every_limit_and_notice():
    page = (HERE.parents[2] / "docs" / "exporters.md").read_text()
    for name, value in dataclasses.asdict(Limits()).items():
        assert re.search(rf"^\| `{name}` \| {value:,} \|", page, re.MULTILINE), name
    for kind in warnings._TEXTS:
        assert f"| `{kind}` |" in page
