"""How the two sides of a comparison are weighted, and what their totals alone say of the answer."""

import math
from dataclasses import replace
from typing import Any, NamedTuple, Self

from flowmon.sketch.errors import InputError
from flowmon.sketch.findings import Findings
from flowmon.sketch.results import Comparison


class Weighing(NamedTuple):
    total_a: int  # of a mean period, if side a is several
    total_b: int
    weight_a: float
    weight_b: float
    net: int  # gained less lost
    sums: tuple[int, int]  # of all that is on each side

    @classmethod
    def of(cls, sum_a: int, sum_b: int, *, normalize: bool, mean_of: int) -> Self:
        if mean_of < 1:
            raise InputError(f"mean_of must be 1 or more, not {mean_of}")
        mean_a = (2 * sum_a + mean_of) // (2 * mean_of)
        if not normalize:
            return cls(mean_a, sum_b, 1 / mean_of, 1.0, sum_b - mean_a, (sum_a, sum_b))
        if not sum_a or not sum_b:
            raise InputError(f"side {'b' if sum_a else 'a'} has no traffic, so it has no shape to compare")
        both = mean_a + sum_b
        return cls(mean_a, sum_b, both / (2 * sum_a), both / (2 * sum_b), 0, (sum_a, sum_b))

    @property
    def both(self) -> int:
        return self.total_a + self.total_b

    def clipped(self, findings: Findings) -> Findings:
        """In whole units, and within what the totals allow: at least their difference, at most their sum."""

        def clip(amount: int) -> int:
            return min(max(amount, abs(self.net)), self.both)

        l1 = clip(round(findings.l1))
        if findings.exact:
            return replace(findings, l1=l1, low=l1, high=l1)
        # Gained and lost are whole, so L1 is even or odd as their difference is.
        l1 -= (l1 - self.net) % 2
        low, high = clip(math.floor(findings.low)), clip(math.ceil(findings.high))
        return replace(findings, l1=l1, low=min(low, l1), high=max(high, l1))

    def comparison(self, clipped: Findings, **details: Any) -> Comparison:
        l1 = int(clipped.l1)
        return Comparison(
            l1=l1,
            low=int(clipped.low),
            high=int(clipped.high),
            exact=clipped.exact,
            bytes_a=self.total_a,
            bytes_b=self.total_b,
            gained=(l1 + self.net) // 2,
            lost=l1 - (l1 + self.net) // 2,
            ratio=l1 / self.both if l1 else 0.0,
            **details,
        )
