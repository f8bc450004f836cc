"""Settings of the interpreter and the allocator that suit a process that is only an agent."""

import contextlib
import ctypes
import gc
import resource
import sys
from collections.abc import Callable
from functools import cache

_DESCRIPTORS = 2**14

# From glibc's <malloc.h>.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8


def tune_process() -> None:
    # The receiver needs the interpreter after every read, and a small kernel buffer fills in milliseconds.
    sys.setswitchinterval(0.001)
    # Each TCP connection takes a descriptor, as does each exporter whose datagrams are forwarded.
    allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(allowed, min(most, _DESCRIPTORS)), most))
    # Keep the garbage collector from scanning imported modules, which would pause the receiver.
    gc.freeze()
    # New memory is dear, since the kernel clears it. With these, all threads use each other's scratch arrays
    # again, and `release_free_memory` hands them back now and then.
    if mallopt := _from_libc("mallopt"):
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)


def release_free_memory() -> None:
    """Hands back the holes that freed tables leave in the heap, which would add up over the periods."""
    if malloc_trim := _from_libc("malloc_trim"):
        malloc_trim(0)


@cache
def _from_libc(name: str) -> Callable[..., int] | None:
    return getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None
