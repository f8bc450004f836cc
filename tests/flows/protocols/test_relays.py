"""Which router an sFlow datagram counts for."""

from ipaddress import ip_network

from flowmon.flows.protocols import Datagrams, Decoder, ExporterOptions
from tests.flows.datagrams import flow_sample, sampled_ip, sflow
from tests.flows.sums import NOW, by_exporter

RELAY, ONE, TWO = "192.0.2.1", "198.51.100.1", "2001:db8::2"
SAMPLE = flow_sample(sampled_ip("10.0.0.1", "10.0.0.2", 1), rate=10)


def names(decoder, *agents, sender=RELAY, after=0):
    datagrams = Datagrams.of(
        (sflow(SAMPLE, agent=agent, sub_agent=n), sender, 1) for n, agent in enumerate(agents)
    )
    found = decoder.decode(datagrams, NOW + after)
    assert {decoded.sender for decoded in found} == {sender}
    return [decoded.exporter for decoded in found]


def test_one_agent_keeps_its_senders_name():
    assert names(Decoder(), ONE, ONE, "0.0.0.0", "127.0.0.1") == [RELAY]


def test_several_agents_have_their_own_for_good():
    decoder = Decoder()
    assert names(decoder, ONE, TWO) == [ONE, TWO]
    assert names(decoder, ONE, "0.0.0.0", after=30) == [ONE, RELAY]
    assert names(decoder, ONE, after=10**5) == [ONE]


def test_agent_that_changed_its_address_goes_back_to_its_senders_name():
    decoder = Decoder()
    heard = [names(decoder, agent, after=after) for agent, after in ((ONE, 0), (TWO, 5), (TWO, 700))]
    assert heard == [[RELAY], [TWO], [RELAY]]


def test_address_of_another_senders_router_is_not_taken_over():
    decoder = Decoder()
    names(decoder, ONE, sender=ONE)
    assert names(decoder, ONE, TWO) == [RELAY, TWO]


def test_allow_is_about_the_sender_and_options_are_the_agents_or_else_the_relays():
    rates = {"0.0.0.0/0": 2, RELAY: 3, TWO: 5}
    options = {ip_network(network): ExporterOptions(override_rate=rate) for network, rate in rates.items()}
    decoder = Decoder(allow=[ip_network(RELAY)], options=options)
    found = by_exporter(decoder, [sflow(SAMPLE, agent=agent) for agent in (ONE, TWO)])
    assert {name: sum(outcome.sums.values()) for name, outcome in found.items()} == {ONE: 3, TWO: 5}
    assert (by_exporter(decoder, [(sflow(SAMPLE), ONE, 1)]), decoder.denied) == ({}, 1)


def test_agents_keep_the_relays_options_after_a_restart():
    datagrams = [sflow(SAMPLE, agent=agent) for agent in (ONE, TWO, ONE)]
    first, second = (Decoder(options={ip_network(RELAY): ExporterOptions(override_rate=3)}) for _ in range(2))
    by_exporter(first, datagrams, batch=1)
    second.restore(first.snapshot())
    assert sum(by_exporter(second, datagrams[:1])[ONE].sums.values()) == 3
