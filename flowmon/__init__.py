"""What changed in a network's traffic, from small sketches. These names are the library; see docs/library.md.

>>> scheme = flowmon.Scheme.random()
>>> before, after = flowmon.FlowTable(scheme), flowmon.FlowTable(scheme)
>>> before.add("192.0.2.1", "198.51.100.1", 1500)
>>> after.add("192.0.2.1", "198.51.100.2", 1500)
>>> flowmon.compare(before.sketch(), after.sketch(), scheme).l1
3000
"""

from importlib import import_module
from typing import TYPE_CHECKING

from flowmon.errors import FlowmonError

__all__ = [
    "Comparison",
    "FlowTable",
    "FlowmonError",
    "Group",
    "KeyMover",
    "Mover",
    "Scheme",
    "SchemeError",
    "Sketch",
    "SketchError",
    "compare",
    "merge",
]

if TYPE_CHECKING:
    from flowmon.sketch import (
        Comparison,
        FlowTable,
        Group,
        KeyMover,
        Mover,
        Scheme,
        SchemeError,
        Sketch,
        SketchError,
        compare,
        merge,
    )
else:

    def __getattr__(name):
        # Loaded on first use, so that `flowmon --help` does not wait for NumPy.
        if name not in __all__:
            raise AttributeError(f"module 'flowmon' has no attribute {name!r}")
        return getattr(import_module("flowmon.sketch"), name)

    def __dir__():
        return sorted({*__all__, *globals()})
