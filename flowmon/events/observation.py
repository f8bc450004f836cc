"""One period of one router, in the form that the detector reads."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from flowmon.coverage import Coverage
from flowmon.sketch.keys import Prefixes
from flowmon.sketch.views.keys import key_text

# The most specific first: of the keys that carry a change, the earliest here leads its event.
VIEWS = ("dst", "src", "dst_net", "src_net", "src_as", "dst_as", "in_if", "out_if", "service")
ADDRESS_VIEWS = VIEWS[:4]
MEASURES = ("bytes", "packets", "records")
BYTES, PACKETS, RECORDS = range(3)

Key = tuple[str, str]  # a view, and the key as text
TOTAL: Key = ("total", "all")

LISTED_SHARE = 0.002  # a view holds every key with this share of a measure exactly

NameOf = Callable[[str, str], str | None]


@lru_cache(16_384)
def key_of(view: str, prefixes: Prefixes, *words: int) -> Key:
    """From a view's own form. Large keys recur, and spelling them is most of the work of an observation."""
    return view, key_text(view, words, prefixes, {})


@dataclass(frozen=True, slots=True)
class Observation:
    """Each count is a sequence of bytes, packets and records, with 0 for a measure that is not exported."""

    start: int
    seconds: int
    total: Sequence[float]
    measures: Sequence[str] = MEASURES  # those that are exported
    counts: Mapping[Key, Sequence[float]] = field(default_factory=dict)
    # The views that the period has, each with a text that changes when its keys change their meaning.
    views: Mapping[str, str] = field(default_factory=dict)
    # Views of which `counts` leaves out keys, each with less than LISTED_SHARE of every measure.
    abridged: frozenset[str] = frozenset()
    coverage: Coverage | None = None
    name_of: NameOf | None = None
    unfinished: bool = False  # any key may have more traffic than is counted yet

    @property
    def end(self) -> int:
        return self.start + self.seconds

    def name(self, key: Key) -> str | None:
        return self.name_of(*key) if self.name_of and key != TOTAL else None
