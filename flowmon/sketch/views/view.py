"""A view: traffic summed by one key, with the large keys exact and the rest sampled. See docs/views.md."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmon.sketch import _kernels
from flowmon.sketch.coded import Reals
from flowmon.sketch.errors import MissingViewError
from flowmon.sketch.keys import MAX_BYTES, Prefixes, Words, column_sums, is_mapped
from flowmon.sketch.tally import MEASURES
from flowmon.sketch.views.catalog import INTERFACE_VIEWS, WHAT_TO_EXPORT, check_measure, check_view
from flowmon.sketch.views.keys import IPV4_OFFSET, Key, key_text, last_address, parse_key, router_number
from flowmon.sketch.views.networks import MASKS
from flowmon.sketch.views.services import service_name

Triple = tuple[int, ...]  # one number for each of MEASURES
ZEROS: Triple = (0, 0, 0)


class Bounds(NamedTuple):
    """The least and the most that a key can have, by measure."""

    low: dict[str, int]
    high: dict[str, int]


class Uncertainty(NamedTuple):
    """What is known of each kept key, beside the least that it has."""

    slack: Words  # (keys, 3): the most that it has beyond that, from the parts that did not keep it
    estimate: Reals  # (keys, 3): unbiased, if a key that was not kept counts as zero
    chance: Reals  # (keys,): the probability that it was kept in some part


@dataclass(frozen=True, eq=False)
class View:
    """One part's view, or the sum of several. Never changed. Columns are in the order of MEASURES."""

    name: str
    keys: Words = field(repr=False)  # (keys, words), sorted
    low: Words = field(repr=False)  # (keys, 3): the least that each key has; in one part, exactly what it has
    total: Triple
    has_packets: bool
    ceiling: Triple = ZEROS  # the most that a key which is not kept can have
    unit: tuple[float, ...] = (0.0, 0.0, 0.0)  # a key with v of a measure is kept with a chance of v / unit
    summed: Uncertainty | None = field(default=None, repr=False)  # None in one part: it follows from `low`
    dither: int = 0  # views with the same number sampled keys alike; 0 if they were sampled in several ways
    resampled: bool = False  # whether keys were sampled again or merged since, in any of its parts
    prefixes: Prefixes = field(default_factory=Prefixes)
    networks: int = 0  # the digest of the named networks
    names: Mapping[str, str] = field(default_factory=dict, repr=False)  # by the key's text
    routers: Mapping[int, str] = field(default_factory=dict, repr=False)  # by their number in keys

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def measures(self) -> tuple[str, ...]:
        return MEASURES if self.has_packets else ("bytes", "records")

    @property
    def totals(self) -> dict[str, int]:
        return self._by_measure(self.total)

    @property
    def complete(self) -> bool:
        """Whether every key is kept, so that everything is exact."""
        return not any(self.ceiling) and (self.summed is None or not self.summed.slack.any())

    @property
    def definition(self) -> int:
        """Differs between two views if the same traffic would have other keys in them."""
        return self.networks << 16 | self.prefixes.ipv4 << 8 | self.prefixes.ipv6

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """In one part, Horvitz-Thompson estimates: each value over the chance that its key was kept."""
        if self.summed is not None:
            return self.summed
        slack = np.zeros(self.low.shape, np.uint64)
        if self.complete:
            return Uncertainty(
                slack, self.low.view(np.int64).astype(np.float64, order="C"), np.ones(len(self))
            )
        estimate, chance = np.empty(self.low.shape), np.empty(len(self))
        _kernels.estimate(self.low, self.ceiling, tuple(unit or 1 for unit in self.unit), estimate, chance)
        return Uncertainty(slack, estimate, chance)

    @property
    def high(self) -> Words:
        """The most that each key has, (keys, 3)."""
        return self.low if self.summed is None else np.minimum(self.low + self.summed.slack, MAX_BYTES)

    @cached_property
    def unplaced(self) -> Triple:
        """The traffic that is in the totals and in no key's `low`."""
        if self.complete:
            return ZEROS
        return tuple(total - kept for total, kept in zip(self.total, column_sums(self.low), strict=True))

    def column(self, measure: str) -> int:
        """The measure's place in the arrays."""
        if check_measure(measure) not in self.measures:
            raise MissingViewError(f"no record has {measure}: export {WHAT_TO_EXPORT[measure]}")
        return MEASURES.index(measure)

    def text(self, row: int) -> str:
        return key_text(self.name, self.keys[row].tolist(), self.prefixes, self.routers)

    def texts(self, rows: NDArray[Any] | slice = slice(None)) -> list[str]:
        return [key_text(self.name, key, self.prefixes, self.routers) for key in self.keys[rows].tolist()]

    def name_of(self, key: str) -> str | None:
        return service_name(key) if self.name == "service" else self.names.get(key)

    def top(self, measure: str = "bytes", count: int = 10) -> list[dict[str, Any]]:
        """The largest keys, each with the least that it has of every measure, and the most as `…_high`."""
        values = self.low[:, self.column(measure)].view(np.int64)
        rows = np.argsort(-values, kind="stable")[: min(count, int(np.count_nonzero(values)))]
        found = []
        for key, low, high in zip(
            self.texts(rows), self.low[rows].tolist(), self.high[rows].tolist(), strict=True
        ):
            least, most = self._bounds(low, high)
            found.append(
                {"key": key, "name": self.name_of(key)}
                | {name: least.get(name) for name in MEASURES}
                | {f"{name}_high": most.get(name) for name in MEASURES}
            )
        return found

    def lookup(self, text: str) -> Bounds:
        """What one key has. In a view of addresses or networks, what any prefix has."""
        key = parse_key(self.name, text)
        if len(key) > 1:
            return self._lookup_prefix(key)
        return self._lookup_key(key)

    def _lookup_key(self, key: Key) -> Bounds:
        row = self._first_row_from(key)
        if row == len(self) or tuple(self.keys[row].tolist()) != key:
            return self._bounds(ZEROS, self.ceiling)
        low, slack = self.low[row].tolist(), ZEROS if self.summed is None else self.summed.slack[row].tolist()
        return self._bounds(
            low, [min(least + more, MAX_BYTES) for least, more in zip(low, slack, strict=True)]
        )

    def _lookup_prefix(self, prefix: Key) -> Bounds:
        first, length = prefix[0] << 64 | prefix[1], prefix[2]
        is_ipv4 = first >> 32 == 0xFFFF
        kept_length = self.prefixes.ipv4 + IPV4_OFFSET if is_ipv4 else self.prefixes.ipv6
        if self.keys.shape[1] == 2 and length >= kept_length:
            host_bits = 128 - kept_length
            found = self._lookup_key(divmod(first >> host_bits << host_bits, 1 << 64))
            # An address that was cut away may have anything up to what its prefix has.
            return found if length == kept_length else Bounds(self._by_measure(ZEROS), found.high)
        start = self._first_row_from(prefix[: self.keys.shape[1]])
        if start < len(self) and tuple(self.keys[start].tolist()) == prefix:
            return self._lookup_key(prefix)
        end = self._first_row_from(divmod(last_address(first, length) + 1, 1 << 64))
        inside = self.low[start:end][is_mapped(self.keys[start:end]) == is_ipv4]
        low = column_sums(inside)
        around = self._network_around(prefix, start) if self.keys.shape[1] == 3 else ZEROS
        return self._bounds(low, [sum(terms) for terms in zip(low, around, self.unplaced, strict=True)])

    def _network_around(self, prefix: Key, before: int) -> Triple:
        """What the longest kept network that holds the prefix has. Any of that may be the prefix's."""
        keys, address = self.keys[:before], np.array([prefix[:2]], np.uint64)
        holds = (keys[:, :2] == address & MASKS[keys[:, 2]]).all(axis=1) & (
            is_mapped(keys) == is_mapped(address)
        )
        return tuple(self.low[:before][holds][-1].tolist()) if holds.any() else ZEROS

    def _first_row_from(self, key: Key) -> int:
        return bisect_left(self.keys, list(key), key=np.ndarray.tolist)

    def _bounds(self, low: Triple | list[int], high: Triple | list[int]) -> Bounds:
        return Bounds(self._by_measure(low), self._by_measure(map(min, high, self.total)))

    def _by_measure(self, amounts: Iterable[int]) -> dict[str, int]:
        measures = self.measures
        return {name: amount for name, amount in zip(MEASURES, amounts, strict=True) if name in measures}

    def of_router(self, router: str) -> "View":
        """With interfaces as `edge1/1867`, so that they stay apart from those of other routers."""
        if self.name not in INTERFACE_VIEWS or self.routers:
            return self
        number = router_number(router)
        names = {f"{router}/{key}": name for key, name in self.names.items()}
        return replace(self, keys=self.keys | np.uint64(number << 32), names=names, routers={number: router})

    def trimmed(self) -> "View":
        """A sum cut down to a size that is fit to store. Its bounds still hold."""
        from flowmon.sketch.views.sampling import STORED_KEYS, resample

        return resample(self, STORED_KEYS)

    def to_bytes(self) -> bytes:
        from flowmon.sketch.views.encoding import write_view

        return write_view(self)

    @staticmethod
    def from_bytes(data: bytes | memoryview) -> "View":
        """Raises SketchError unless `data` is one whole, valid view."""
        from flowmon.sketch.views.encoding import read_view

        return read_view(data)


Views = Mapping[str, View]


def require_view(views: Views | None, name: str) -> View:
    """The view of that name, or an error that says what it would take to have it."""
    check_view(name)
    if views is None:
        raise MissingViewError(
            "this traffic has no views: it was sketched by flowmon 0.1, or with --views none"
        )
    if name not in views:
        export = f"export {WHAT_TO_EXPORT[name]}; and " if name in WHAT_TO_EXPORT else ""
        raise MissingViewError(f"this traffic has no view {name}: {export}see that --views includes it")
    return views[name]
