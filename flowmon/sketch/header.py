"""What a sketch says about itself: the period that it covers, and the scheme that it was made under."""

from typing import NamedTuple, Self

from flowmon.sketch.errors import InputError
from flowmon.sketch.keys import Prefixes
from flowmon.sketch.scheme import Scheme


class Period(NamedTuple):
    """A stretch of time, in Unix seconds."""

    start: int
    seconds: int

    @property
    def end(self) -> int:
        return self.start + self.seconds


def require_scheme(scheme: object) -> None:
    if not isinstance(scheme, Scheme):
        raise InputError(
            f"expected a Scheme, not {type(scheme).__name__}: "
            "make one with Scheme.from_text(text) or Scheme.random()"
        )


class SchemeId(NamedTuple):
    """What a sketch records of its scheme: never the seed. A table made with no scheme has the defaults."""

    fingerprint: str | None = None
    epsilon: float | None = None
    prefixes: Prefixes = Prefixes()

    @classmethod
    def of(cls, scheme: Scheme | None) -> Self:
        if scheme is None:
            return cls()
        require_scheme(scheme)
        return cls(scheme.fingerprint, scheme.epsilon, Prefixes(scheme.ipv4_prefix, scheme.ipv6_prefix))

    def difference_from(self, other: "SchemeId") -> str:
        """In words, why two schemes are not the same."""
        if self.epsilon != other.epsilon:
            return "their epsilons differ"
        if self.prefixes != other.prefixes:
            return "their prefix lengths differ"
        return "their seeds differ, so make and compare them with one seed"

    def __str__(self) -> str:
        return f"{self.fingerprint} (epsilon {self.epsilon}, prefixes {self.prefixes})"
