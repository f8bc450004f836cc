"""How long the receiver sleeps between reads. Waking for each datagram would cost more than decoding it."""

import math
from collections.abc import Sequence

# A nap is as long as a burst takes to fill the kernel's buffer: at first, and after any burst, one at the
# speed of loopback; while traffic stays even, one of a million records a second. In bytes a second.
_FASTEST_BURST = 1e9
_USUAL_BURST = 50e6
_SHORT_AT_MOST, _LONG_AT_MOST = 0.02, 0.25
# Waking for this many datagrams costs little beside them. More would only take room that a burst needs.
_ENOUGH_DATAGRAMS = 400

_BUFFER_BYTES_PER_DATAGRAM = 1200  # with the kernel's bookkeeping, for which Linux doubles the buffer
_BURST_SHARE = 0.125  # so much of the buffer at one waking is a burst
_BURST_MEMORY_SECONDS = 3600.0  # longer than the active timeouts, which routers' bursts follow


class Naps:
    def __init__(self, receive_buffers: Sequence[int], *, always_short: bool = False) -> None:
        buffer = min(receive_buffers, default=math.inf)
        self.datagrams = 0  # read since the last nap; the receiver counts them
        self._short = min(_SHORT_AT_MOST, buffer / _FASTEST_BURST)
        self._long = self._short if always_short else min(_LONG_AT_MOST, buffer / _USUAL_BURST)
        self._burst = buffer / _BUFFER_BYTES_PER_DATAGRAM * _BURST_SHARE
        self._nap = self._short
        self._last_nap_at = self._last_burst_at = -math.inf

    def next(self, now: float) -> float:
        """Naps double while few datagrams keep coming, and are short after a pause, which a burst may end."""
        if self.datagrams > self._burst:
            self._last_burst_at = now
        paused = now - self._last_nap_at > 2 * self._long
        if paused or not self.datagrams or now - self._last_burst_at < _BURST_MEMORY_SECONDS:
            self._nap = self._short
        else:
            growth = min(2, _ENOUGH_DATAGRAMS / self.datagrams)
            self._nap = max(self._short, min(self._long, growth * self._nap))
        self.datagrams, self._last_nap_at = 0, now
        return self._nap
