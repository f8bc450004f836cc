"""Spares a process that makes and frees large arrays the cost of clearing their memory each time."""

import numpy as np

_LARGE_ARRAY = 16 * 2**20


def keep_freed_memory() -> None:
    """Stops glibc from handing freed arrays back to the kernel, and faulting them in again.

    It keeps twice as much as the largest allocation that was freed (mallopt(3), M_MMAP_THRESHOLD).
    """
    np.empty(_LARGE_ARRAY, np.uint8)
