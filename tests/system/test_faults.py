import sys

import pytest

from bench import faults


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and all of 127.0.0.0/8")
def test_stored_bytes_equal_sent_bytes_through_kills_restarts_and_cuts(tmp_path):
    outcome = faults.run(tmp_path, kills=3, seed=1, floods=False)
    assert outcome.faults.keys() == {"collector kills", "agent restarts", "uploads cut", "answers cut"}
    assert len(outcome.sent) == faults.AGENTS * faults.EXPORTERS_PER_AGENT
    assert outcome.stored == outcome.in_views == outcome.sent
    assert outcome.set_aside == 0
