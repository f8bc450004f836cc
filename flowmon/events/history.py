"""What the detector remembers of a router's largest keys. All figures are rates, a second's worth."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from flowmon.events.event import LASTING_PERIODS
from flowmon.events.observation import TOTAL, VIEWS, Key

Rates = NDArray[np.float32]

KEYS_IN_VIEW = 32
FOLLOWED_SHARE = 0.01  # of a measure, for a key to be followed

# The last periods: the reference, then those that are judged. A change takes a minute or two to show in full
# in a router's exports, so where periods are that short, one lies unused between the two.
ONSET_SECONDS = 120
REFERENCE_PERIODS = 12
WINDOW = REFERENCE_PERIODS + 1 + LASTING_PERIODS
QUARTERS = 7  # of an hour each, for ramps
BLOCKS = 8  # of three hours each, for the last day's level
DAYS = 7

# Each key has a number of slots for each measure. They share one array, so that keys come and go in one step.
_SLOTS = {
    "recent": WINDOW,
    "quarters": QUARTERS,
    "blocks": BLOCKS,
    "day": 2,
    "sums": 2,
    "held": 2,
    "weight": 1,
    "everyday": 2,
    "daily": 2 * (DAYS + 1),
}
SLOTS = sum(_SLOTS.values())
VIEW_NUMBERS = {view: number for number, view in enumerate((TOTAL[0], *VIEWS))}


class History:
    """Arrays have the shape (slots, keys, measures), the oldest slot first. Key 0 is the router's total."""

    recent: Rates
    quarters: Rates  # means
    blocks: Rates  # means, without the time inside events
    day: Rates  # the median and the lower quartile of the blocks, never quite 0 for the total
    sums: Rates  # of the quarter and of the block that are under way
    held: Rates  # the highest and the lowest of the reference when an event opened
    weight: Rates  # the largest share that lasted, fading over days; it decides which keys stay
    everyday: Rates  # the score of an everyday rise, and of an everyday fall
    daily: Rates  # the largest scores of a rise and of a fall for each day in turn, today last

    def __init__(self, keys: Sequence[Key] = (TOTAL,), cells: Rates | None = None) -> None:
        if cells is not None and cells.shape != (SLOTS, len(keys), 3):
            raise ValueError(f"{len(keys)} keys cannot have cells of the shape {cells.shape}")
        self.seconds = 0  # the length of a period
        self._adopt(list(keys), np.zeros((SLOTS, len(keys), 3), np.float32) if cells is None else cells)

    @property
    def reference(self) -> Rates:
        return (
            self.recent[:REFERENCE_PERIODS]
            if self.seconds <= ONSET_SECONDS
            else self.recent[1:-LASTING_PERIODS]
        )

    def push(self, rates: Rates) -> None:
        self.recent[:-1] = self.recent[1:]
        self.recent[-1] = rates

    def follow(self, shares: Mapping[Key, float], pinned: Collection[Key]) -> None:
        """Starts to follow these keys, with a past of no traffic.

        In a full view the smallest keys go. A key that takes the place of one may have been nearly as large,
        so it takes over its recent rates too, as in the Space-Saving algorithm.
        """
        keys, known = [*self.keys, *shares], len(self.keys)
        dropped = self._overflow(keys, list(shares.values()), pinned)
        kept = sorted(set(range(len(keys))).difference(dropped))
        old = [row for row in kept if row < known]
        if len(old) == len(kept):
            return
        cells = np.zeros((SLOTS, len(kept), 3), np.float32)
        cells[:, : len(old)] = self.cells.take(old, axis=1)
        replaced = {keys[row][0]: row for row in dropped if row < known}
        for place, row in enumerate(kept[len(old) :], len(old)):
            if keys[row][0] in replaced:
                cells[:WINDOW, place] = self.recent[:, replaced[keys[row][0]]]
        self._adopt([keys[row] for row in kept], cells)

    def _overflow(self, keys: list[Key], new_shares: list[float], pinned: Collection[Key]) -> list[int]:
        """The rows for which their view has no room, the smallest first.

        Half of the room is for the weightiest keys, so that a flood's sources cannot take it all. The rest
        goes by recent share, so that last week's large keys cannot keep a new one out.
        """
        dropped: list[int] = []
        sizes = Counter(view for view, _ in keys)
        if max(sizes.values()) > KEYS_IN_VIEW:
            shares = [*self._weigh().tolist(), *new_shares]
            weights = self.weight[0].max(axis=1).tolist() + [0] * len(new_shares)
            for view in (view for view, size in sizes.items() if size > KEYS_IN_VIEW):
                rows = [row for row, key in enumerate(keys) if key[0] == view]
                weighty = set(sorted(rows, key=weights.__getitem__)[-KEYS_IN_VIEW // 2 :])
                rows.sort(key=lambda row: (keys[row] in pinned, row in weighty, shares[row]))
                dropped += rows[:-KEYS_IN_VIEW]
        return dropped

    def reweigh(self, fading: float, pinned: Collection[Key]) -> None:
        """Lets the weights fade by a factor, and forgets the keys that no longer matter."""
        self.weight *= fading
        small = np.maximum(self._weigh(), self.weight[0].max(axis=1)) < FOLLOWED_SHARE
        self.forget({self.keys[row] for row in np.flatnonzero(small).tolist()}.difference(pinned))

    def forget(self, keys: Iterable[Key]) -> None:
        if gone := set(keys) - {TOTAL}:
            kept = [row for row, key in enumerate(self.keys) if key not in gone]
            self._adopt([self.keys[row] for row in kept], self.cells.take(kept, axis=1))

    def _weigh(self) -> Rates:
        """Raises the weights to the shares that have lasted for three of the recent periods.

        Returns each key's largest share of any measure, either for that long or in the last period.
        """
        shares = self.recent / np.maximum(self.recent[:, :1], 1e-9)
        lasting = np.minimum(np.minimum(shares[:-2], shares[1:-1]), shares[2:]).max(axis=0)
        np.maximum(self.weight[0], lasting, out=self.weight[0])
        largest: Rates = np.maximum(lasting, shares[-1]).max(axis=1)
        return largest

    def _adopt(self, keys: list[Key], cells: Rates) -> None:
        self.keys, self.cells = keys, cells
        self.rows = {key: row for row, key in enumerate(keys)}
        self.view_numbers = np.array([VIEW_NUMBERS[view] for view, _ in keys])
        first = 0
        for name, count in _SLOTS.items():
            setattr(self, name, cells[first : first + count])
            first += count
