"""What a comparison says. A change is always b minus a, in bytes."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Mover:
    """A pair that changed by about `delta`: by at least `low` and at most `high`."""

    src: str
    dst: str
    delta: int
    low: int
    high: int


@dataclass(frozen=True)
class KeyMover:
    """A view's key that went from about `a` to about `b`. Its change lies from `low` to `high`."""

    key: str
    name: str | None
    a: int
    b: int
    delta: int
    low: int
    high: int


@dataclass(frozen=True)
class Group:
    """The pairs of one source, destination or prefix: their change, and its share of all change."""

    group: str
    l1: int
    low: int
    high: int
    share: float
    gained: int
    gained_low: int
    gained_high: int
    lost: int
    lost_low: int
    lost_high: int


@dataclass(frozen=True)
class Comparison:
    """`l1` is the sum over pairs of |b − a|, and `low` to `high` is its 95% interval.

    In a view the sum is over its keys, and every amount is in `measure`, `bytes_a` and `bytes_b` too.
    """

    l1: int
    low: int
    high: int
    exact: bool
    bytes_a: int
    bytes_b: int
    gained: int
    lost: int
    ratio: float
    movers: tuple[Any, ...] = ()  # each a Mover, or in a view a KeyMover
    warnings: tuple[str, ...] = ()
    groups: tuple[Group, ...] | None = None
    unexplained: int | None = None
    view: str | None = None
    measure: str | None = None

    def as_dict(self) -> dict[str, Any]:
        """The JSON form. The fields for groups and for a view are there only if those were asked for."""
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in asdict(self).items()
            if value is not None
        }
