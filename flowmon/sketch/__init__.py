"""Sketches of traffic, and the differences between them. docs/sketch.md derives the method."""

from flowmon.sketch.difference import compare
from flowmon.sketch.errors import InputError, SchemeError, SketchError
from flowmon.sketch.header import Period
from flowmon.sketch.results import Comparison, Group, KeyMover, Mover
from flowmon.sketch.scheme import Scheme
from flowmon.sketch.sketch import Sketch
from flowmon.sketch.sums import merge
from flowmon.sketch.table import FlowTable

__all__ = [
    "Comparison",
    "FlowTable",
    "Group",
    "InputError",
    "KeyMover",
    "Mover",
    "Period",
    "Scheme",
    "SchemeError",
    "Sketch",
    "SketchError",
    "compare",
    "merge",
]
