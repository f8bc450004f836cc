"""Reading stored bytes without trusting them."""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowmon.sketch.errors import SketchError


def require(holds: object, fault: str) -> None:
    if not holds:
        raise SketchError(f"the sketch is corrupt: {fault}")


class Cursor:
    """Reads a file's sections in turn, and refuses to read past its end."""

    def __init__(self, data: memoryview) -> None:
        self.rest = data

    def take(self, size: int) -> memoryview:
        require(size <= len(self.rest), "a section runs past the end")
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def unpack(self, layout: struct.Struct) -> tuple[Any, ...]:
        return layout.unpack(self.take(layout.size))

    def array(self, dtype: str, count: int, width: int) -> NDArray[Any]:
        return np.frombuffer(self.take(count * width * np.dtype(dtype).itemsize), dtype).reshape(count, width)
