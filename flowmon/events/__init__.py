"""Finds events in a router's traffic. It has no I/O and no clock; docs/events.md explains the method.

A period goes through `tracker` into the `history`. The rules in `steps`, `ramps` and `thresholds` raise
alarms, `causes` finds the keys behind an alarm, and an `incident` follows them until they are back.
"""

from flowmon.events.comparisons import ComparisonDetector
from flowmon.events.detector import Detector
from flowmon.events.event import Event, EventKey
from flowmon.events.observation import Observation
from flowmon.events.settings import Settings, Threshold
from flowmon.events.silence import ARRIVED_LATE
from flowmon.events.sources import observation_of
from flowmon.events.state import StateError

__all__ = [
    "ARRIVED_LATE",
    "ComparisonDetector",
    "Detector",
    "Event",
    "EventKey",
    "Observation",
    "Settings",
    "StateError",
    "Threshold",
    "observation_of",
]
