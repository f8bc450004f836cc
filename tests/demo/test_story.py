"""The story is what the demo says it is, by exact sums over its records."""

from collections import Counter
from ipaddress import IPv4Address

import pytest

from flowmon.demo import incidents, network
from flowmon.demo.incidents import (
    CYCLE,
    FLOOD,
    HISTORY,
    INCIDENTS,
    LOST_PEER,
    OUTAGE,
    REROUTE,
    SCAN,
    SYN_FLOOD,
    TWIN_FAULT,
)
from flowmon.demo.story import Story
from flowmon.demo.traffic import Link
from flowmon.sketch import Scheme

STORY = Story(start=1_700_000_000, period_seconds=10)


def sums(router, index, *fields, measure="bytes", story=STORY):
    """By the values of these fields, or of the one."""
    columns = story.traffic(router, index).columns()
    keys = zip(*(columns[field].tolist() for field in fields), strict=True)
    totals = Counter()
    for key, size in zip(keys, columns[measure].tolist(), strict=True):
        totals[key if len(key) > 1 else key[0]] += size
    return totals


def around(incident, *fields, **options):
    """The sums of the period before an incident, and of its first."""
    return [sums(incident.router, incident.first + age, *fields, **options) for age in (-1, 0)]


def drift_ratio(a, b):
    return ((a - b).total() + (b - a).total()) / (a.total() + b.total())


def number(address):
    return int(IPv4Address(address))


def test_a_period_has_the_same_traffic_whenever_the_story_starts():
    assert sums("edge1", 7, "src") == sums("edge1", 7, "src", story=Story(0, 10)) != sums("edge1", 8, "src")


def test_history_ends_with_the_last_whole_period_and_holds_every_incident():
    assert Story.reaching(1_700_000_017.5, 10).period(HISTORY - 1) == (1_700_000_000, 10)
    assert all(each.first < HISTORY and each.age(each.first + CYCLE) == 0 for each in INCIDENTS)
    assert [each for each in INCIDENTS if each.age(HISTORY) is not None] == [FLOOD]


def test_pairs_churn_as_on_a_backbone_while_coarser_keys_hold():
    def ratio(*fields):
        return drift_ratio(sums("edge1", 5, *fields), sums("edge1", 6, *fields))

    assert 0.95 < ratio("src", "dst") < 0.99
    assert 0.05 < ratio("src_as") < 0.25
    assert ratio("out_if") < 0.16


@pytest.mark.parametrize("incident", [each for each in INCIDENTS if each.change], ids=lambda each: each.name)
def test_totals_hardly_show_an_incident(incident):
    def total(ages):
        return sum(int(STORY.traffic(incident.router, incident.first + age).bytes.sum()) for age in ages)

    assert total(range(6)) == pytest.approx(total(range(-6, 0)), rel=0.2)


def test_a_reroute_changes_the_interface_and_not_the_addresses():
    usual, rerouted = Link("edge2", 3000).flows(REROUTE.first), STORY.traffic("edge2", REROUTE.first)
    moved = usual["in_if"] != rerouted.in_if
    assert (usual["src"] == rerouted.src).all() and (usual["dst"] == rerouted.dst).all()
    assert set(usual["in_if"][moved]) == {network.EXCHANGE}
    assert set(rerouted.in_if[moved]) == {network.TRANSIT_B}
    assert network.EXCHANGE not in rerouted.in_if


def test_a_peer_vanishes():
    before, after = around(LOST_PEER, "src_as")
    assert before[network.CLOUD.asn] > 0.1 * before.total()
    assert network.CLOUD.asn not in after


def test_the_reflection_flood_is_ntp_answers_to_one_host():
    _, after = around(FLOOD, "src", "dst", "proto", "src_port")
    reflected = {key for key in after if IPv4Address(key[0]) in network.REFLECTORS.prefix}
    target = number(incidents.FLOOD_TARGET)
    assert reflected == {(number(source), target, network.UDP, 123) for source in incidents.FLOOD_SOURCES}


def test_the_syn_flood_is_packets_without_bytes():
    target = number(incidents.SYN_TARGET)
    packets, sizes = (around(SYN_FLOOD, "dst", measure=measure)[1] for measure in ("packets", "bytes"))
    assert packets[target] > 0.15 * packets.total()
    assert sizes[target] < 0.02 * sizes.total()


def test_the_scan_is_many_small_flows():
    _, after = around(SCAN, "src", "dst")
    probes = [size for (src, _), size in after.items() if src == number(incidents.SCANNER)]
    assert len(probes) == 400
    assert sum(probes) < 0.005 * after.total()


def test_twins_nearly_agree_until_one_drops_part_of_a_networks_traffic():
    def missing(index):
        first = sums("core1", index, "dst_as")
        lost = first - sums("core2", index, "dst_as")
        return lost[network.CAMPUS.asn] / first[network.CAMPUS.asn]

    assert missing(TWIN_FAULT.first - 1) < 0.02
    assert 0.15 < missing(TWIN_FAULT.first) < 0.4


def test_the_outage_is_a_gap_between_two_incomplete_periods():
    scheme = Scheme.from_text("story")
    parts = [STORY.part("branch", OUTAGE.first + age, scheme) for age in range(-1, OUTAGE.periods + 1)]
    listened = [None if part is None else part.coverage.seconds for part in parts]
    assert listened == [10, 5, *[None] * (OUTAGE.periods - 2), 5, 10]
