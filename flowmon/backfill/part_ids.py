"""The ids of pushed parts. The same records must get the same id in every version, or they count twice."""

import hashlib
from collections.abc import Iterable

import numpy as np

from flowmon.flows.records import Records

_MULTIPLIERS = (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)  # those of SplitMix64


def records_id(batches: Iterable[Records]) -> str:
    """For one file's records in one period, under any file name, format, order and scheme.

    The times tell apart two files with equal traffic in their piece of a period.
    """
    times: list[int] = []
    total = checksum = 0
    for batch in batches:
        assert batch.time is not None
        times += int(batch.time.min()), int(batch.time.max())
        high, low = np.divmod(batch.bytes, np.uint64(2**32))  # their sums fit 64 bits
        total += int(high.sum()) * 2**32 + int(low.sum())
        checksum = (checksum + _checksum(batch)) % 2**64
    return _id(f"{min(times)},{max(times)},{total},{checksum}")


def spread_id(plain_id: str) -> str:
    return f"{plain_id}-spread"


def quiet_id(seconds_before: float = 0) -> str:
    """For a part without records, which only adds to the seconds that a period was listened for."""
    return _id(f"quiet after {seconds_before:g}" if seconds_before else "quiet")


def _id(identity: str) -> str:
    return f"push-{hashlib.sha256(identity.encode()).hexdigest()[:32]}"


def _checksum(batch: Records) -> int:
    """The sum of each record's bytes times a hash of its pair, modulo 2⁶⁴, so order does not matter."""
    mixed = np.zeros(len(batch), np.uint64)
    for addresses in (batch.src, batch.dst):
        if addresses.ndim == 1:
            words = np.zeros(len(batch), np.uint64), addresses.astype(np.uint64) | np.uint64(0xFFFF << 32)
        else:
            words = tuple(np.ascontiguousarray(addresses).view(">u8").T)
        for word in words:
            mixed ^= word
            for multiplier in _MULTIPLIERS:
                mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(multiplier)
    return int((((mixed ^ (mixed >> np.uint64(31))) | np.uint64(1)) * batch.bytes).sum())
