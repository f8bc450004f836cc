"""Counts what sequence numbers show to be missing.

By the specifications they count datagrams in version 9 and sFlow, and the records before this datagram
in version 5 and IPFIX. Real exporters mix these up, so each stream's convention is found by elimination.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flowmon.flows.protocols.columns import Ints, grouping_order
from flowmon.flows.protocols.headers import IPFIX, SFLOW, V5, V9

# What a number may have risen by since the datagram before. Each is a bit in a set of conventions.
DATAGRAM, RECORDS_BEFORE, FLOWS_BEFORE, ALL_BEFORE, RECORDS_NOW, FLOWS_NOW, ALL_NOW = range(7)
_BITS = (1 << np.arange(7, dtype=np.uint8))[:, None]
_ANY = 2**7 - 1
_STANDARD = {V5: RECORDS_BEFORE, V9: DATAGRAM, IPFIX: RECORDS_BEFORE, SFLOW: DATAGRAM}

_NUMBER, _UPTIME, _COUNTS = 0, 1, slice(2, None)  # rows of `SequenceState.last`

UNCOUNTED = -1  # a datagram's records could not all be counted
MAX_GAP = 2**26  # a longer jump is a restart
REORDERING = 16  # datagrams by which one may be late
UPTIME_JITTER = 5000  # milliseconds by which uptime may fall without a restart
MISFITS_TO_RELEARN = 3  # steps in a row that fit only some other convention
MISFITS_TO_GIVE_UP = 32  # steps in a row that fit none: such numbers say nothing


@dataclass(slots=True)
class SequenceState:
    """One stream's sequence numbers."""

    last: Sequence[int] = (0, 0, 0, 0, 0)  # a datagram: number, uptime, records, flows, records and templates
    datagrams: int = 0
    conventions: int = _ANY  # those that fit so far
    # About the latest steps that fitted none of them:
    misfit_at: int = -REORDERING
    misfits: int = 0
    alternatives: int = 0
    gap: int = 0  # counted as missed, but perhaps only late
    behind: int = 0  # how far the numbers have fallen back from their highest

    def misfit(self, at: int, fitting: int, excess: int, restarted: bool) -> int:
        """Takes a step that was `excess` too long. Returns how much more, or less, is now missed."""
        if at - self.misfit_at > REORDERING or restarted:
            self.gap = self.behind = 0
        if at - self.misfit_at > 1:
            self.misfits, self.alternatives = 0, _ANY
        self.misfit_at, self.misfits, self.alternatives = at, self.misfits + 1, self.alternatives & fitting
        if self.alternatives and self.misfits >= MISFITS_TO_RELEARN:
            self.conventions, missed, self.gap, self.behind = self.alternatives, -self.gap, 0, 0
            return missed
        if restarted or self.misfits > MISFITS_TO_GIVE_UP:
            return 0
        if excess < 0:
            arrived = min(-excess, self.gap)
            self.gap, self.behind = self.gap - arrived, self.behind - excess - arrived
            return -arrived
        caught_up = min(excess, self.behind)
        self.gap, self.behind = self.gap + excess - caught_up, self.behind - caught_up
        return excess - caught_up


def count_missed(
    states: Sequence[SequenceState], protocols: Sequence[int], stream: Ints, datagrams: Ints
) -> dict[int, int]:
    """What each stream missed, in its own unit.

    `stream` has shape (n,), and `datagrams` (5, n) with the rows of `SequenceState.last`. Every step from
    one number to the next is tested against all conventions at once, in an array of shape (7, n). Only
    steps that contradict a convention still in the running are looked at one by one.
    """
    if len(states) > 1:
        order = grouping_order(stream, len(states))
        stream, datagrams = stream[order], datagrams.take(order, axis=1)
    ends = np.bincount(stream).cumsum()
    firsts = np.concatenate([[0], ends[:-1]])
    before = np.empty_like(datagrams)
    before[:, 1:] = datagrams[:, :-1]
    before[:, firsts] = np.array([state.last for state in states]).T

    step = (datagrams[_NUMBER] - before[_NUMBER]) & 0xFFFFFFFF
    expected = np.concatenate([np.ones((1, len(step)), np.int64), before[_COUNTS], datagrams[_COUNTS]])
    fitting = np.bitwise_or.reduce(_BITS * ((expected == step) | (expected == UNCOUNTED)).view(np.uint8))
    conventions = np.array([state.conventions for state in states])[stream]

    missed: dict[int, int] = {}
    if len(rows := (conventions & ~fitting).nonzero()[0]):
        uptime_change = _signed(datagrams[_UPTIME, rows] - before[_UPTIME, rows])
        steps = _signed(step[rows])
        restarts = (uptime_change < -UPTIME_JITTER) | (abs(steps) > MAX_GAP)
        restarts |= (datagrams[_NUMBER, rows] == 0) & (steps < 0)
        columns = (
            stream[rows],
            rows - firsts[stream[rows]],
            fitting[rows],
            steps,
            expected.T[rows],
            restarts,
        )
        for index, place, fits, size, sizes, restarted in zip(*(c.tolist() for c in columns), strict=True):
            state, protocol = states[index], protocols[index]
            at = state.datagrams + place
            if at and size and (more := _missed_by_step(state, protocol, at, fits, size, sizes, restarted)):
                missed[index] = max(0, missed.get(index, 0) + more)

    lasts, counts = datagrams.T[ends - 1].tolist(), (ends - firsts).tolist()
    for state, last, count in zip(states, lasts, counts, strict=True):
        state.last = last
        state.datagrams += count
    return missed


def _missed_by_step(
    state: SequenceState,
    protocol: int,
    at: int,
    fitting: int,
    step: int,
    expected: list[int],
    restarted: bool,
) -> int:
    if protocol not in _STANDARD:
        return 0
    if protocol == SFLOW:  # no agent is known to count anything else
        state.conventions, fitting = 1 << DATAGRAM, fitting & 1 << DATAGRAM
    if state.conventions & fitting:
        if UNCOUNTED not in expected:
            state.conventions &= fitting
        return 0
    convention = _STANDARD[protocol]
    if not state.conventions >> convention & 1:
        convention = (state.conventions & -state.conventions).bit_length() - 1
    return state.misfit(at, 0 if UNCOUNTED in expected else fitting, step - expected[convention], restarted)


def _signed(difference: Ints) -> Ints:
    return difference.astype(np.int32).astype(np.int64)
