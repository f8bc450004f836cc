"""One router's traffic in the open period."""

from dataclasses import dataclass, field

import numpy as np

from flowmon.agent.aggregate.joining import joined
from flowmon.agent.aggregate.long_flows import LongFlows
from flowmon.agent.aggregate.routers import Router
from flowmon.coverage import Coverage, summed
from flowmon.flows.records import Records
from flowmon.sketch import FlowTable, Period, Scheme


@dataclass(slots=True)
class UnsealedPart:
    """One router's traffic within one period, from the Unix time `since`, not yet encoded as a sketch."""

    router: Router
    period: Period
    since: float
    scheme: Scheme | None
    table: FlowTable
    coverage: Coverage = field(default_factory=Coverage)
    _pending: list[Records] = field(default_factory=list)
    _pending_left: list[int] = field(default_factory=list)  # milliseconds from arrival to the period's end
    _pending_coverage: list[Coverage] = field(default_factory=list)

    def hold(self, batches: list[Records], coverage: Coverage, arrived: float) -> None:
        """Keeps records that arrived at this Unix time, for `add_pending`."""
        self._pending += batches
        self._pending_left += [max(0, round((self.period.end - arrived) * 1000))] * len(batches)
        self._pending_coverage.append(coverage)

    def add_pending(self, long_flows: LongFlows) -> int:
        """Moves the pending records into the table, and returns the number of pairs that were new."""
        new_pairs = 0
        for records, indices in joined(self._pending):
            self.router.bytes += float(records.bytes.sum(dtype=float))
            if records.duration is not None:
                left = np.repeat(
                    [self._pending_left[i] for i in indices], [len(self._pending[i]) for i in indices]
                )
                if records.time is not None:
                    left = np.clip((self.period.end - records.time) * 1000, 0, left)
                records = long_flows.split(self.router.name, records, self.period, left)
            new_pairs += self.add(records)
        self._pending.clear()
        self._pending_left.clear()
        if self._pending_coverage:
            coverage = summed(self._pending_coverage)
            self._pending_coverage.clear()
            self.coverage += coverage
            self.router.coverage += coverage
        return new_pairs

    def add(self, records: Records) -> int:
        """Returns the number of pairs that were new. A view with more keys than that counts instead."""
        before = self.table.rows
        self.table.add(records.src, records.dst, records.bytes, **records.fields())
        return self.table.rows - before
