"""The detector of one router: periods in, events out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from flowmon.events import state, thresholds, wording
from flowmon.events.baseline import Baseline
from flowmon.events.blind_spots import BlindSpots
from flowmon.events.causes import Cause, MovedKey, find_cause, measures_rescaled
from flowmon.events.event import Event, event_id
from flowmon.events.everyday import Everyday
from flowmon.events.history import REFERENCE_PERIODS, History, Rates
from flowmon.events.incident import Incident
from flowmon.events.movers import keys_of_movers
from flowmon.events.observation import BYTES, Key, Observation
from flowmon.events.ramps import Ramps
from flowmon.events.settings import Settings
from flowmon.events.signals import Alarm, Limits, Signal
from flowmon.events.silence import Silence
from flowmon.events.steps import Steps
from flowmon.events.tracker import Tracker
from flowmon.sketch import Mover

MAX_OPEN_EVENTS = 8  # beyond it, a change joins the newest
_MAGIC = b"FMED"
_LEAST_RECORDS = 50  # in a period, for a change in the number of records to count

# The pair movers between the periods with these two starts.
Movers = Callable[[int, int], Sequence[Mover]]


class Detector:
    """Give it a router's periods in order. Each call returns the events that opened, changed or ended."""

    def __init__(self, router: str, settings: Settings | None = None) -> None:
        self._router, self._settings = router, settings or Settings()
        self.next_start: int | None = None  # the end of the last period observed
        self._history, self._tracker = History(), Tracker()
        self._everyday, self._ramps, self._silence = Everyday(), Ramps(), Silence()
        self._incidents: list[Incident] = []

    @property
    def open_events(self) -> list[Event]:
        silence = [self._silence.event(self._router)] if self._silence.is_open else []
        return [incident.event(self._router) for incident in self._incidents] + silence

    def absent_until(self, moment: int) -> list[Event]:
        """Says that no more periods have come that start before `moment`. One that still comes is judged."""
        ended = self._end_all() if self._tracker.is_stale_at(moment) else []
        return ended + self._silence.absent_until(self._router, moment)

    def observe(self, observation: Observation, movers: Movers | None = None) -> list[Event]:
        """Ignores a period that starts before `next_start`. Without views, `movers` names addresses."""
        if self.next_start is not None and observation.start < self.next_start:
            return []
        self.next_start = observation.end
        if not observation.total[BYTES] or self._tracker.blind_spots.is_unheard(observation.coverage):
            return self.absent_until(observation.end)
        changed = self._silence.hear(self._router, observation.start, observation.seconds)
        if self._tracker.is_stale_at(observation.start) or not self._tracker.is_continued_by(observation):
            changed += self._end_all()

        before = [incident.event(self._router) for incident in self._incidents]
        counts = thresholds.with_networks(observation.counts, self._settings.thresholds)
        passed = list(thresholds.passed(counts, self._settings.thresholds, observation))
        pinned = {key.identity for incident in self._incidents for key in incident.keys}
        seen = self._tracker.take(self._history, observation, counts, pinned | {key for key, *_ in passed})
        changed += self._follow(seen, observation.end)
        for alarm in self._learned_alarms(observation) + self._threshold_alarms(passed, observation):
            self._answer(alarm, observation, seen, movers)
        after = (incident.event(self._router) for incident in self._incidents)
        return changed + [event for event in after if event not in before]

    def _follow(self, seen: Rates, now: int) -> list[Event]:
        """Carries the open events on by a period, and returns those that end."""
        ended, baseline = [], self._tracker.baseline
        for incident in list(self._incidents):
            incident.follow(self._history, seen, now)
            if not incident.has_settled(now):
                baseline.keep_holding()
            elif not incident.fixed:
                self._incidents.remove(incident)
                ended.append(incident.event(self._router, now, settled=True))
            if incident.is_over:
                self._incidents.remove(incident)
                ended.append(incident.event(self._router, incident.unusual_until))
                for key in incident.keys:
                    if key.identity in self._history.rows:
                        baseline.erase(self._history, self._history.rows[key.identity], key.sign)
                baseline.erase(self._history, 0, incident.keys[0].sign)
        return ended

    def _end_all(self) -> list[Event]:
        """Ends the open events where they were last seen."""
        ended = [incident.event(self._router, incident.unusual_until) for incident in self._incidents]
        self._incidents = []
        return ended

    def _floors(self, seconds: int) -> Rates:
        """The least change that counts, a second's worth of each measure."""
        settings = self._settings
        least_records = max(settings.min_records_per_second, _LEAST_RECORDS / seconds)
        floors = settings.min_bits_per_second / 8, settings.min_packets_per_second, least_records
        return np.array(floors, np.float32)

    def _learned_alarms(self, observation: Observation) -> list[Alarm]:
        tracker, seconds = self._tracker, observation.seconds
        limits = Limits(self._settings.sensitivity, self._floors(seconds))
        if any(each.kind == "fall" for each in self._incidents):
            self._ramps.interrupt()  # or the recovery would be one
        ramps = self._ramps.judge(self._history, limits, observation.start, seconds)
        if tracker.periods <= REFERENCE_PERIODS:
            return []
        self._everyday.turn_to(self._history, observation.start)
        steps = Steps(self._history, tracker, self._everyday, limits).judge()
        if not tracker.has_learned:
            return []
        return steps + ramps if ramps and not tracker.is_muted else steps

    def _threshold_alarms(
        self, passed: list[tuple[Key, int, float]], observation: Observation
    ) -> list[Alarm]:
        history = self._history
        signals = [
            Signal(history.rows[key], what, rate, rate) for key, what, rate in passed if key in history.rows
        ]
        if self._incidents:  # a key that was above before is part of one of them, if not by name
            signals = [each for each in signals if history.recent[-2, each.row, each.measure] <= each.limit]
        if not signals:
            return []
        usual, (high, low) = self._tracker.baseline.expected(history), self._tracker.baseline.range(history)
        return [Alarm("threshold", 1, signals, observation.start, 1, usual, history.recent[-1], high, low)]

    def _answer(self, alarm: Alarm, observation: Observation, seen: Rates, movers: Movers | None) -> None:
        """Opens an event for the alarm, adds it to one that is open, or finds that it is none."""
        keys, signals = self._history.keys, alarm.signals
        if alarm.rule != "threshold" and self._tracker.blind_spots.doubtful_periods:
            rescaled = measures_rescaled(alarm)
            self._tracker.mute(rescaled)
            self._ramps.forget(rescaled)
            signals = [signal for signal in signals if signal.measure not in rescaled]
        signals = [
            s for s in signals if not any(each.holds(keys[s.row], alarm.sign) for each in self._incidents)
        ]
        alarm = replace(alarm, signals=signals)
        if not signals or (cause := find_cause(self._history, alarm, self._settings)) is None:
            return
        if not observation.views and movers and not cause.alike and cause.signal.measure == BYTES:
            found = movers(self._tracker.starts[REFERENCE_PERIODS - 1], observation.start)
            cause.keys.extend(keys_of_movers(found, cause.keys[0], observation.seconds))
        for key in cause.keys:
            key.name = observation.name(key.identity)
        incident = next((each for each in self._incidents if each.explains(cause, alarm)), None)
        if incident or len(self._incidents) == MAX_OPEN_EVENTS:
            (incident or self._incidents[-1]).absorb(cause)
        else:
            self._open(alarm, cause, observation).note_peaks(self._history, seen)

    def _open(self, alarm: Alarm, cause: Cause, observation: Observation) -> Incident:
        rows, now = self._history.rows, observation.end
        held = [rows[key.identity] for each in self._incidents for key in each.keys if key.identity in rows]
        self._tracker.baseline.hold(self._history, alarm.low, held)
        incident = Incident(
            id=event_id(self._router, now, cause.keys[0].identity, alarm.sign),
            kind=cause.kind,
            reason=self._reason(alarm, cause.signal, observation),
            start=alarm.start,
            detected=now,
            seconds=observation.seconds,
            keys=cause.keys,
            alike=cause.alike,
            fixed=alarm.rule == "threshold",
            unusual_until=now,
        )
        self._incidents.append(incident)
        return incident

    def _reason(self, alarm: Alarm, signal: Signal, observation: Observation) -> str:
        if alarm.rule == "step":  # on a quiet router, the floor is the limit that mattered
            floor = float(self._floors(observation.seconds)[signal.measure])
            if floor > abs(signal.limit - signal.edge):
                signal = signal._replace(limit=signal.edge + alarm.sign * floor)
        key = self._history.keys[signal.row]
        return wording.reason(alarm, signal, key, observation.name(key), observation.seconds)

    def to_bytes(self) -> bytes:
        return state.pack(
            _MAGIC,
            {
                "next_start": self.next_start,
                "keys": self._history.keys,
                "cells": self._history.cells,
                "tracker": self._tracker,
                "everyday": self._everyday,
                "ramps": self._ramps,
                "silence": self._silence,
                "incidents": self._incidents,
            },
        )

    @classmethod
    def from_bytes(cls, data: bytes, router: str, settings: Settings | None = None) -> Self:
        """Raises StateError unless `data` is what `to_bytes` gave."""
        detector = cls(router, settings)
        with state.unpacked(_MAGIC, data) as saved:
            tracker = saved["tracker"]
            tracker.update(
                baseline=Baseline(**tracker["baseline"]), blind_spots=BlindSpots(**tracker["blind_spots"])
            )
            detector.next_start, detector._tracker = saved["next_start"], Tracker(**tracker)
            detector._history = History([tuple(key) for key in saved["keys"]], saved["cells"])
            detector._everyday, detector._ramps = Everyday(**saved["everyday"]), Ramps(**saved["ramps"])
            detector._silence = Silence(**saved["silence"])
            for incident in saved["incidents"]:
                incident["keys"] = [MovedKey(**key) for key in incident["keys"]]
                detector._incidents.append(Incident(**incident))
        return detector
