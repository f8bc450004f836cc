"""How long a flow lasted, and how long before its export it ended.

Both are differences between two readings of the exporter's own clock, so it does not matter how that is set.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.protocols import elements as ie
from flowmon.flows.protocols.columns import Column, Ints
from flowmon.flows.protocols.layout import Field, RecordLayout

MAX_DURATION = 86_400_000  # milliseconds; a longer one is taken for a fault, and so for unknown
MAX_AGE = 7_200_000  # milliseconds from a flow's end to its export, likewise

_NTP_ERA = 2_208_988_800_000  # milliseconds from 1900 to 1970

Unit = Literal["uptime", "seconds", "milliseconds", "microseconds", "ntp", "before export"]
Milliseconds = NDArray[np.uint32]  # modulo 2³², as uptimes are, so a difference is right across a wrap

# The elements of a start and an end, best first.
_CLOCKS: list[tuple[int, int, Unit]] = [
    (ie.START_MILLISECONDS, ie.END_MILLISECONDS, "milliseconds"),
    (ie.START_UPTIME, ie.END_UPTIME, "uptime"),
    (ie.START_MICROSECONDS, ie.END_MICROSECONDS, "ntp"),
    (ie.START_NANOSECONDS, ie.END_NANOSECONDS, "ntp"),
    (ie.START_BEFORE_EXPORT, ie.END_BEFORE_EXPORT, "before export"),
    (ie.START_SECONDS, ie.END_SECONDS, "seconds"),
    (ie.START_MILLISECONDS, ie.EVENT_MILLISECONDS, "milliseconds"),  # a firewall's events
]


class TimeFields(NamedTuple):
    unit: Unit
    first: Field | None  # None: `last` is the duration itself
    last: Field
    boot: Field | None = None  # when the uptime was 0, which IPFIX has in no header

    def fields(self) -> list[Field]:
        return [field for field in (self.first, self.last, self.boot) if field]

    def durations(self, columns: Mapping[Field, Column]) -> Milliseconds:
        """Unchecked: an end before the start gives a very long one."""
        last = _milliseconds(columns[self.last], self.unit)
        return last - _milliseconds(columns[self.first], self.unit) if self.first else last

    def starts(self, columns: Mapping[Field, Column]) -> Milliseconds | None:
        """None unless a flow's start reads the same in each of its records."""
        if not self.first or self.unit == "before export":
            return None
        return _milliseconds(columns[self.first], self.unit)

    def ages(self, columns: Mapping[Field, Column], seconds: Ints, uptime: Ints) -> Milliseconds:
        """From each flow's end to its export, given the header of each record's datagram. 0 if unknown."""
        if not self.first:
            return np.zeros(len(seconds), np.uint32)
        exported = seconds * 1000
        if self.unit == "before export":
            exported = np.zeros_like(seconds)
        elif self.unit == "uptime":
            since_boot = exported - columns[self.boot].astype(np.int64) if self.boot else 0
            exported = np.where(uptime > 0, uptime, since_boot)
        age = exported.astype(np.uint32) - _milliseconds(columns[self.last], self.unit)
        age[age > MAX_AGE] = 0
        return age


def find_times(layout: RecordLayout) -> TimeFields | None:
    for start, end, unit in _CLOCKS:
        if (first := layout.find(start)) and (last := layout.find(end)):
            return TimeFields(
                unit, first, last, layout.find(ie.BOOT_MILLISECONDS) if unit == "uptime" else None
            )
    if duration := layout.find(ie.DURATION_MILLISECONDS):
        return TimeFields("milliseconds", None, duration)
    if duration := layout.find(ie.DURATION_MICROSECONDS):
        return TimeFields("microseconds", None, duration)
    return None


def _milliseconds(column: Column, unit: Unit) -> Milliseconds:
    if unit == "seconds":
        column = column.astype(np.uint32) * np.uint32(1000)
    elif unit == "microseconds":
        column = column.astype(np.uint64) // 1000
    elif unit == "before export":  # in microseconds
        column = -(column.astype(np.int64) // 1000)
    elif unit == "ntp":  # seconds since 1900 above a binary fraction
        column = column.astype(np.uint64)
        column = (column >> 32) * 1000 + ((column & 0xFFFFFFFF) * 1000 >> 32) - _NTP_ERA
    return column.astype(np.uint32, copy=False)
