"""A state folder as a real agent left it, with the collector away. Never edit it: add the next beside it.

Its one IPFIX exporter samples 1 in 10. It had sent 50 short flows of 100 bytes, and two of an hour: one of
360,000 bytes over IPv4 and one of 36,000 over IPv6. So a compressed table with views waits in the spool, and
the rest of the long flows in their file.
"""

import shutil
from pathlib import Path

from flowmon.sketch import Sketch, merge
from tests.flows import datagrams

GOLDEN = Path(__file__).with_name("golden-state-2")
# After the addresses: bytes, packets, protocol, ports, interfaces, AS numbers and duration.
FIELDS = [
    (8, 4),
    (12, 4),
    (1, 4),
    (2, 4),
    (4, 1),
    (7, 2),
    (11, 2),
    (10, 4),
    (14, 4),
    (16, 4),
    (17, 4),
    (161, 4),
]


def test_an_agent_goes_on_from_the_golden_state_folder(tmp_path, no_collector, start_agent, exporter):
    shutil.copytree(GOLDEN, tmp_path / "agent/state")
    agent = start_agent(no_collector, "--period", "1h")
    record = "192.0.2.1", "198.51.100.1", 7, 1, 6, 50000, 443, 7, 8, 64500, 64501, 0
    exporter().sendto(datagrams.ipfix(datagrams.data(256, FIELDS, [record]), sequence=54), agent.address)
    assert agent.stop() == 0
    assert "ignoring" not in agent.log()
    assert not (agent.state / "long-flows").exists()

    parts = [Sketch.from_bytes(path.read_bytes()) for path in agent.spooled()]
    assert len({part.fingerprint for part in parts}) == 1
    whole = merge(parts)
    assert {(src, dst): size for src, dst, size in whole.pairs()} == {
        **{(f"192.0.2.{host}", "198.51.100.1"): 1000 for host in range(2, 51)},
        ("192.0.2.1", "198.51.100.1"): 1070,
        ("192.0.2.99", "198.51.100.1"): 3_600_000,
        ("2001:db8::1", "2001:db8::2"): 360_000,
    }
    assert whole.views["service"].total == (4_010_070, 4470, 53)
    for part in parts[0], parts[-1]:  # from the golden spool, and made from the other files
        assert part.views["in_if"].names == {"7": "xe-0/0/1"}
    assert parts[0].views["src_net"].networks == parts[-1].views["src_net"].networks != 0
