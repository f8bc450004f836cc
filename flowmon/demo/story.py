"""The demo's story: five routers' ordinary traffic with the incidents in it, set in time.

The story counts in periods, and the same period always has the same traffic.
"""

from flowmon.coverage import Coverage
from flowmon.demo.incidents import HISTORY, INCIDENTS, OUTAGE
from flowmon.demo.network import AS_NAMES, INTERFACE_NAMES, NETWORK_NAMES
from flowmon.demo.traffic import Link, scaled, seeded
from flowmon.flows.records import Records
from flowmon.sketch import FlowTable, Period, Scheme, Sketch
from flowmon.sketch.views import Networks

ROUTERS = ("edge1", "edge2", "core1", "core2", "branch")
TWINS = ("core1", "core2")  # in line, so that they should see the same traffic
TWIN_COMPARISON = "core"
# Names and the twins, and nothing that tunes the detector.
COLLECTOR_SETTINGS = {
    "networks": NETWORK_NAMES,
    "as_names": AS_NAMES,
    "interfaces": dict.fromkeys(ROUTERS, INTERFACE_NAMES),
    "comparisons": {TWIN_COMPARISON: {"a": TWINS[0], "b": TWINS[1]}},
}

# Sampling rates for a period of one second. A longer one has as many records, sampled more thinly.
_SAMPLING = {"edge1": 100, "edge2": 60, "core1": 200, "core2": 200, "branch": 10}
_NETWORKS = Networks(NETWORK_NAMES)


class Story:
    """Period 0 begins at `start`, in Unix seconds."""

    def __init__(self, start: int, period_seconds: int) -> None:
        self.start = start
        self.period_seconds = period_seconds
        core = Link("core", 3000)
        self._links = {
            "edge1": Link("edge1", 3000),
            "edge2": Link("edge2", 3000),
            "core1": core,
            "core2": core,
            "branch": Link("branch", 2000),
        }

    @classmethod
    def reaching(cls, now: float, period_seconds: int) -> "Story":
        """The story whose history ends with the last whole period before `now`."""
        return cls((int(now) // period_seconds - HISTORY) * period_seconds, period_seconds)

    def period(self, index: int) -> Period:
        return Period(self.start + index * self.period_seconds, self.period_seconds)

    def moment(self, now: float) -> float:
        """How many periods have passed at this time."""
        return (now - self.start) / self.period_seconds

    def traffic(self, router: str, index: int) -> Records:
        """What the router exports in one period."""
        flows = self._links[router].flows(index)
        random = seeded("incidents", router, index)
        for incident in INCIDENTS:
            if incident.change and incident.router == router and incident.age(index) is not None:
                flows = incident.change(flows, random)
        records = scaled(flows, _SAMPLING[router] * self.period_seconds)
        if router in TWINS:  # even healthy twins differ in a few flows
            records = records.select(random.random(len(records)) > 0.001)
        return records

    def part(self, router: str, index: int, scheme: Scheme) -> Sketch | None:
        """What the router's agent uploads for one period: nothing while it is down."""
        heard = (agent_is_up(router, index + 0.25) + agent_is_up(router, index + 0.75)) / 2
        if not heard:
            return None
        records = self.traffic(router, index)
        records = records.select(slice(round(len(records) * heard)))
        table = FlowTable(scheme, networks=_NETWORKS)
        table.add(records.src, records.dst, records.bytes, **records.fields())
        coverage = Coverage(self.period_seconds * heard, records=len(records))
        return table.sketch(period=self.period(index), coverage=coverage)


def agent_is_up(router: str, moment: float) -> bool:
    """`moment` counts periods. The outage begins and ends in mid-period, which leaves two incomplete."""
    age = OUTAGE.age(int(moment)) if router == OUTAGE.router else None
    return age is None or not 0.5 <= age + moment % 1 < OUTAGE.periods - 0.5
