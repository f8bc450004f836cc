"""Addresses for an event that has only totals to go by, from the pair sketch's movers."""

from collections import Counter
from collections.abc import Sequence

from flowmon.events.causes import LEADING_SHARE, NAMED_IN_VIEW, MovedKey
from flowmon.events.observation import BYTES
from flowmon.sketch import Mover


def keys_of_movers(movers: Sequence[Mover], total: MovedKey, seconds: int) -> list[MovedKey]:
    """The destinations and sources that carry the total's change.

    Movers give a change and no level, so a rise is taken to start from nothing and a fall to end there.
    """
    keys = []
    for view in ("dst", "src"):
        changes: Counter[str] = Counter()
        for mover in movers:
            changes[getattr(mover, view)] += total.sign * mover.delta
        for address, change in changes.most_common(NAMED_IN_VIEW):
            if (rate := change / seconds) >= LEADING_SHARE * total.change:
                usual, peak = (0, rate) if total.sign > 0 else (rate, 0)
                keys.append(MovedKey(view, address, BYTES, total.sign, usual, peak, rate / 2))
    return keys
