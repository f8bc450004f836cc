"""How much of a change the gaps in a period's coverage could explain."""

from dataclasses import dataclass
from typing import NamedTuple

from flowmon.coverage import Coverage

_REMEMBERED_PERIODS = 1000  # for the share of records that always lack a template or a rate
_DOUBTFUL_PERIODS = 8  # by then, the reference holds the new rates
_NOTABLE_SHARE = 0.1  # of the records, to gain or lose their sampling rate


class Loss(NamedTuple):
    """A key's true rate is at most what was seen ÷ `kept`, plus `selective` × the router's usual total."""

    kept: float = 1.0  # the share that is left by losses that hit all keys alike
    selective: float = 0.0  # the share that was lost, and may all have been one key's


@dataclass
class BlindSpots:
    """A loss that is always there lowers the usual rates too, so only a loss beyond the usual counts."""

    has_begun: bool = False
    has_datagrams: bool = False  # unlike a router whose records come from files
    usual_unreadable: float = 0.0
    usual_unknown_rate: float = 0.0
    doubtful_periods: int = 0  # for so many more periods, a change may be one of scale and not of traffic

    def is_unheard(self, coverage: Coverage | None) -> bool:
        """Whether nothing came from the router, so that the period has only the rest of its long flows."""
        if coverage is None or coverage.datagrams:
            return False
        return not coverage.seconds or (self.has_datagrams and not coverage.records)

    def loss(self, coverage: Coverage | None, seconds: int) -> Loss:
        """To be called once for each period."""
        self.doubtful_periods = max(self.doubtful_periods - 1, 0)
        if coverage is None:
            return Loss()
        self.has_datagrams = bool(coverage.datagrams)
        unreadable = _share(coverage.no_template + coverage.undecodable, coverage.datagrams)
        unreadable += _share(coverage.over_limit, coverage.records + coverage.over_limit)
        unknown_rate = _share(coverage.unknown_rate, coverage.records)
        if not self.has_begun:
            self.has_begun = True
            self.usual_unreadable, self.usual_unknown_rate = unreadable, unknown_rate
        more_unreadable = unreadable - self.usual_unreadable
        more_unknown_rate = unknown_rate - self.usual_unknown_rate
        if coverage.rate_changes or max(-more_unreadable, abs(more_unknown_rate)) > _NOTABLE_SHARE:
            self.doubt()
        # A blind spot that has cleared is forgotten at once, and a new one becomes usual slowly.
        self.usual_unreadable = min(unreadable, self.usual_unreadable + more_unreadable / _REMEMBERED_PERIODS)
        self.usual_unknown_rate = min(
            unknown_rate, self.usual_unknown_rate + more_unknown_rate / _REMEMBERED_PERIODS
        )

        # Sequence numbers count datagrams in some protocols and records in others, so both are allowed for.
        lost = max(coverage.dropped, coverage.missed)
        arrived = coverage.datagrams or coverage.records
        kept = min(coverage.seconds / seconds, 1) * (1 - _share(lost, arrived + lost))
        selective = (
            _share(lost, coverage.records + lost) + max(more_unreadable, 0) + max(more_unknown_rate, 0)
        )
        # Where most is lost, chance alone can take all of a key.
        return Loss(max(kept, 1e-6), selective + (1 - kept) ** 4)

    def doubt(self) -> None:
        self.doubtful_periods = _DOUBTFUL_PERIODS


def _share(part: int, whole: int) -> float:
    return min(part / max(whole, 1), 1.0)
