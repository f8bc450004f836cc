import pytest

from flowmon.agent.aggregate.intake import Intake
from flowmon.agent.aggregate.long_flows import LongFlows
from flowmon.agent.aggregate.periods import Periods
from flowmon.agent.aggregate.routers import Routers
from flowmon.agent.clock import Moment
from flowmon.agent.settings import AgentSettings
from flowmon.flows.protocols import Datagrams
from flowmon.logs import MAX_SUBJECTS, ThrottledLog
from tests.flows.datagrams import export, flow_sample, sampled_ip, sflow

DATAGRAM = export(5, [("192.0.2.1", "192.0.2.2", 10)])


def start(**keys):
    settings = AgentSettings(**keys)
    routers = Routers(settings.named_routers(), settings.router_of, 300, 0)
    periods = Periods(routers, lambda: None, LongFlows(100), seconds=60, max_pairs=100, now=Moment(0, 0))
    return Intake(settings, routers, periods), periods


def test_exporters_past_the_limit_make_their_router_incomplete(caplog):
    intake, periods = start(router="r", limits={"exporters": 2})
    intake.take_datagrams(Datagrams.of((DATAGRAM, f"10.0.0.{host}", 1) for host in range(5)), 0)
    [part] = periods.flush()
    assert (part.table.total, part.coverage.over_limit, intake.refused) == (20, 3, 3)
    assert "raise limits.exporters" in caplog.text


@pytest.mark.parametrize(
    ("names", "routers"),
    [
        ({}, ["10.0.0.1", "10.0.0.2"]),
        ({"192.0.2.9": "relay"}, ["relay"]),
        ({"192.0.2.9": "relay", "10.0.0.2": "own"}, ["own", "relay"]),
    ],
)
def test_sflow_agents_behind_a_relay_are_routers_unless_only_the_relay_is_named(names, routers):
    intake, periods = start(exporters={address: {"router": name} for address, name in names.items()})
    sample = flow_sample(sampled_ip("192.0.2.1", "192.0.2.2", 100))
    relayed = [(sflow(sample, agent=agent), "192.0.2.9", 1) for agent in ("10.0.0.1", "10.0.0.2")]
    intake.take_datagrams(Datagrams.of(relayed), 0)
    assert sorted(part.router.name for part in periods.flush() if part.table.total) == routers
    assert sorted({each["router"] for each in intake.report()["exporters"]}) == routers


def test_junk_makes_no_router():
    intake, periods = start()
    intake.take_datagrams(Datagrams.of([(b"hello", "10.0.0.1", 1)]), 0)
    assert (periods.flush(), intake.refused) == ([], 1)


def test_a_bug_in_the_decoder_costs_one_batch_and_shows_in_the_coverage(monkeypatch):
    intake, periods = start(router="r")
    batch = Datagrams.of([(DATAGRAM, "10.0.0.1", 1)])
    with monkeypatch.context() as patch:
        patch.setattr(intake.decoder, "decode", lambda *_: 1 / 0)
        intake.take_datagrams(batch, 0)
    intake.take_datagrams(batch, 0)
    [part] = periods.flush()
    assert (part.table.total, part.coverage.undecodable) == (10, 1)


def test_a_warning_repeats_only_after_a_while_and_subjects_are_bounded(caplog):
    now = 0
    throttled = ThrottledLog(clock=lambda: now)
    for now in (0, 1, 599, 600):
        throttled.warn("subject", "at %d", now)
    assert caplog.messages == ["at 0", "at 600"]
    for subject in range(2 * MAX_SUBJECTS):
        throttled.warn(subject, "flood")
    assert caplog.messages.count("flood") == MAX_SUBJECTS - 1
