"""Puts each period into a router's history, so that only a change in traffic looks like one."""

from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import chain, repeat

import numpy as np

from flowmon.events.baseline import Baseline
from flowmon.events.blind_spots import BlindSpots, Loss
from flowmon.events.event import LEARNING_PERIODS
from flowmon.events.history import FOLLOWED_SHARE, REFERENCE_PERIODS, VIEW_NUMBERS, WINDOW, History, Rates
from flowmon.events.observation import LISTED_SHARE, TOTAL, Key, Observation
from flowmon.events.thresholds import Counts
from flowmon.times import DAY, HOUR

_WEIGHT_HALF_LIFE = 2 * DAY
_NOTHING = (0, 0, 0)


@dataclass
class Tracker:
    baseline: Baseline = field(default_factory=Baseline)
    blind_spots: BlindSpots = field(default_factory=BlindSpots)
    periods: int = 0  # since learning began
    starts: list[int] = field(default_factory=list)  # of the recent periods
    seconds: int = 0
    measures: list[str] = field(default_factory=list)
    views: dict[str, str] = field(default_factory=dict)
    # For each view and measure, the periods until its recent past can be trusted again.
    muted: Rates = field(default_factory=lambda: np.zeros((len(VIEW_NUMBERS), 3), np.float32))

    @property
    def has_learned(self) -> bool:
        return self.periods > LEARNING_PERIODS

    @property
    def is_muted(self) -> bool:
        return bool(np.count_nonzero(self.muted))

    def is_continued_by(self, observation: Observation) -> bool:
        """False if the router's past rates say nothing of this period's."""
        return observation.seconds == self.seconds and self.measures == list(observation.measures)

    def is_stale_at(self, moment: int) -> bool:
        return bool(self.starts) and moment - self.starts[-1] > max(HOUR, WINDOW * self.seconds)

    def mute(self, measures: Collection[int]) -> None:
        self.muted[:, list(measures)] = WINDOW

    def take(
        self, history: History, observation: Observation, counts: Counts, pinned: Collection[Key]
    ) -> Rates:
        """Returns the rates seen, of shape (keys, measures). The history gets them with gaps filled."""
        fresh = self._fresh_views(history, observation)
        self._choose_keys(history, observation, counts, pinned)
        rows = map(counts.get, history.keys[1:], repeat(_NOTHING))
        seen = np.fromiter(chain(observation.total, *rows), np.float32).reshape(-1, 3)
        seen /= observation.seconds
        loss = self.blind_spots.loss(observation.coverage, observation.seconds)
        if observation.unfinished:
            loss = Loss(selective=1)
        if fresh:
            cells = np.isin(history.view_numbers, fresh)
            history.recent[:, cells] = history.quarters[:, cells] = history.held[:, cells] = seen[cells]
            self.muted[fresh] = WINDOW
        history.seconds = observation.seconds
        history.push(self._filled(history, observation, seen, loss))
        self.starts = [*self.starts[1 - WINDOW :], observation.start]
        self.periods += 1
        self.baseline.learn(history, observation.seconds)
        if self.is_muted:
            if (ending := self.muted == 1).any():
                self.baseline.relearn(history, ending[history.view_numbers])
            np.maximum(self.muted - 1, 0, out=self.muted)
        return seen

    def _fresh_views(self, history: History, observation: Observation) -> list[int]:
        """The numbers of the views with no past: new ones, and those whose keys changed their meaning."""
        if not self.is_continued_by(observation):
            self.baseline, self.periods, self.views = Baseline(), 0, dict(observation.views)
            self.seconds, self.measures = observation.seconds, list(observation.measures)
            history.sums[:] = 0
            return list(VIEW_NUMBERS.values())
        if self.is_stale_at(observation.start):
            self.mute(range(3))
            self.blind_spots.doubt()
        if observation.views == self.views:
            return []
        changed = {view for view, _ in self.views.items() ^ observation.views.items()}
        history.forget(key for key in history.keys if key[0] in changed)
        self.views = dict(observation.views)
        return [VIEW_NUMBERS[view] for view in changed]

    def _choose_keys(
        self, history: History, observation: Observation, counts: Counts, pinned: Collection[Key]
    ) -> None:
        if self.periods % REFERENCE_PERIODS == 0:
            history.reweigh(0.5 ** (REFERENCE_PERIODS * observation.seconds / _WEIGHT_HALF_LIFE), pinned)
        in_bytes, in_packets, in_records = (max(total, 1) for total in observation.total)
        shares = {}
        for key, count in counts.items():
            if key not in history.rows:
                share = max(count[0] / in_bytes, count[1] / in_packets, count[2] / in_records)
                if share >= FOLLOWED_SHARE or key in pinned:
                    shares[key] = share
        if shares:
            history.follow(shares, {TOTAL, *pinned})

    def _filled(self, history: History, observation: Observation, seen: Rates, loss: Loss) -> Rates:
        """Where a rate is only known to lie between two bounds, the one nearest to the usual."""
        if loss == Loss() and not observation.abridged:
            return seen
        expected = self.baseline.expected(history)
        most = seen.copy()
        unlisted = [key[0] in observation.abridged and key not in observation.counts for key in history.keys]
        most[unlisted] += LISTED_SHARE * seen[0]
        filled: Rates = np.maximum(
            seen, np.minimum(expected, most / loss.kept + loss.selective * expected[0])
        )
        return filled
