"""Every array is contiguous. A place outside `data` raises IndexError."""

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.protocols.columns import Column, Ints

def cut(data: NDArray[np.uint8], at: Ints, columns: tuple[tuple[int, int, Column], ...], /) -> None:
    """Fills each (offset, width, column) with the field at that offset from every place in `at`."""

def walk(data: NDArray[np.uint8], at: Ints, end: Ints, xdr: bool, most: int, out: Ints, /) -> int:
    """Finds up to `most` items in each range, and moves `at` past them. Returns how many there are in all.

    They are written to `out`, of shape (4, room), as far as there is room.
    """
