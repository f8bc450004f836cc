"""What has been seen of one exporter since the start. None of it changes what is counted."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from flowmon.flows.protocols.warnings import ExporterWarning
from flowmon.flows.records import UNKNOWN, Records

# Looking at the records themselves is the only part that costs. So after an exporter's first batches,
# it is done once in so many seconds.
FIRST_BATCHES, SURVEY_EVERY = 3, 2.0
RECENT = 900.0  # seconds for which a fault or a long record still calls for advice
MAX_RATES = 16  # that are listed

_MAY_BE_BLANK = ("packets", "in_if", "out_if", "src_as", "dst_as")


@dataclass(slots=True)
class Observed:
    datagrams: int = 0
    records: int = 0
    faults: Counter[str] = field(default_factory=Counter)
    warnings: dict[str, ExporterWarning] = field(default_factory=dict)  # the latest of each kind
    last_seen: dict[str, float] = field(default_factory=dict)  # when, by kind of warning or fault
    evidence: Counter[str] = field(default_factory=Counter)  # records that call for a setting, by its name
    offered: set[str] = field(default_factory=set)  # the optional columns that its records have
    filled: dict[str, bool] = field(default_factory=dict)  # of those decoded: whether any had a value
    rates: dict[tuple[float, str], None] = field(default_factory=dict)  # those applied, and their source
    active_timeout: int | None = None  # seconds, as announced
    longest: int = 0  # milliseconds, of one recent record
    batches: int = 0
    surveyed: float = 0.0

    def note_trouble(
        self, faults: Mapping[str, int], warnings: Mapping[str, ExporterWarning], now: float
    ) -> None:
        self.faults.update(faults)
        self.warnings.update(warnings)
        self.last_seen.update(dict.fromkeys([*warnings, *filter(faults.get, faults)], now))

    def is_recent(self, kind: str, now: float) -> bool:
        """A flow that runs into a long timeout is reported no more often than that."""
        patience = RECENT + (self.longest / 1000 if kind == "longest" else 0)
        return now - self.last_seen.get(kind, float("-inf")) < patience

    def note_rate(self, rate: float, source: str) -> None:
        self.rates[rate, source] = None
        if len(self.rates) > MAX_RATES:
            del self.rates[next(iter(self.rates))]

    def survey(self, batches: list[Records], now: float) -> None:
        if not batches or (self.batches >= FIRST_BATCHES and abs(now - self.surveyed) < SURVEY_EVERY):
            return
        self.batches, self.surveyed = self.batches + 1, now
        for records in batches:
            if records.duration is not None:
                self._note_longest(int(records.duration.max()), now)
            for name in _MAY_BE_BLANK:
                if not self.filled.get(name) and (column := getattr(records, name)) is not None:
                    self.filled[name] = bool(((column != 0) & (column != UNKNOWN)).any())

    def _note_longest(self, duration: int, now: float) -> None:
        if not self.is_recent("longest", now):
            self.longest = 0
        if duration >= 0.9 * self.longest:
            self.longest, self.last_seen["longest"] = max(self.longest, duration), now
