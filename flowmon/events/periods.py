"""Records to observations, for many periods at once.

A FlowTable for each period gives the same, but costs more than a small period's records do. Here a period's
start is one more word of each key, so that one table for each view serves a run of periods.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmon.events.observation import LISTED_SHARE, MEASURES, VIEWS, Key, NameOf, Observation, key_of
from flowmon.flows.records import Records
from flowmon.sketch.columns import Columns
from flowmon.sketch.keys import MAPPED, Prefixes, Words, is_mapped
from flowmon.sketch.tally import Tally
from flowmon.sketch.views import Networks
from flowmon.sketch.views.networks import widen_ipv4_networks
from flowmon.sketch.views.services import UNKNOWN, service_keys

if TYPE_CHECKING:
    from flowmon.sketch.views.mmdb import AsDatabase

_FIELD_VIEWS = VIEWS[4:]
_UNCUT = Prefixes()


class _Period(NamedTuple):
    counts: dict[Key, Sequence[float]]
    views: dict[str, str]
    abridged: set[str]


class PeriodSums:
    """The views of some periods. `take` gives them out, and makes room for the next."""

    def __init__(
        self, seconds: int, networks: Networks | None = None, as_database: "AsDatabase | None" = None
    ) -> None:
        self._seconds, self._networks, self._as_database = seconds, networks or Networks(), as_database
        self._totals = Tally(1)
        self._tallies: dict[str, Tally] = {}
        self._has_packets = False

    def add(self, records: Records) -> None:
        assert records.time is not None
        columns = Columns.of(records.src, records.dst, records.bytes, records.fields())
        starts = (records.time // self._seconds * self._seconds).astype(np.uint64)[:, None]
        measures = columns.measures()
        self._has_packets |= "packets" in columns.fields
        self._totals.add(starts, measures)
        for view, keys in self._keys(columns):
            if view not in self._tallies:
                self._tallies[view] = Tally(1 + keys.shape[1], len(keys))
            self._tallies[view].add(np.hstack([starts, keys]), measures)

    def take(self, name_of: NameOf | None = None) -> Iterator[Observation]:
        """The oldest first."""
        totals = self._totals.rows()  # a period's start, and its three measures
        totals = totals[np.argsort(totals[:, 0])]
        periods = [_Period({}, {}, set()) for _ in totals]
        for view, tally in self._tallies.items():
            _share_out(view, tally.rows(), totals, periods)
        measures = MEASURES if self._has_packets else ("bytes", "records")
        self._totals, self._tallies = Tally(1), {}
        for (start, *total), (counts, views, abridged) in zip(totals.tolist(), periods, strict=True):
            yield Observation(
                start, self._seconds, total, measures, counts, views, frozenset(abridged), None, name_of
            )

    def _keys(self, columns: Columns) -> Iterator[tuple[str, Words]]:
        """For each view, the records' keys, of shape (records, words)."""
        fields = columns.fields
        for end, given in ("src", columns.src), ("dst", columns.dst):
            addresses = _two_words(given)
            yield end, addresses
            yield f"{end}_net", self._networks_of(addresses)
            if self._as_database:
                fields[f"{end}_as"] = self._as_database.fill(fields.get(f"{end}_as"), given)
        if "proto" in fields:
            ports = [fields[end] for end in ("src_port", "dst_port") if end in fields]
            fields["service"] = service_keys(fields["proto"], ports)
        for view in _FIELD_VIEWS:
            if view in fields:
                yield view, fields[view].astype(np.uint64)[:, None]

    def _networks_of(self, addresses: Words) -> Words:
        networks = widen_ipv4_networks(self._networks.of_ipv4(addresses[:, 1:] & np.uint64(0xFFFFFFFF), 32))
        if (ipv6 := ~is_mapped(addresses)).any():
            networks[ipv6] = self._networks.of_ipv6(addresses[ipv6], 128)
        return networks


def _share_out(view: str, rows: Words, totals: Words, periods: list[_Period]) -> None:
    """Gives each period its large keys. A row is a period's start, a key's words, and three measures."""
    places = np.searchsorted(totals[:, 0], rows[:, 0])
    least = np.maximum(np.ceil(LISTED_SHARE * totals[:, 1:]), 1).astype(np.uint64)
    listed = np.logical_or.reduce([rows[:, measure] >= least[:, measure][places] for measure in (-3, -2, -1)])
    known = places[rows[:, -4] != UNKNOWN] if view in _FIELD_VIEWS else places
    for place in np.flatnonzero(np.bincount(known)).tolist():
        periods[place].views[view] = ""
    for place in np.flatnonzero(np.bincount(places[~listed])).tolist():
        periods[place].abridged.add(view)
    rows, places = rows[listed], places[listed]
    order = np.lexsort(rows[:, -4:0:-1].T)  # the table's own order differs from run to run
    rows, places = rows[order], places[order]
    for place, words, count in zip(
        places.tolist(), rows[:, 1:-3].tolist(), rows[:, -3:].tolist(), strict=True
    ):
        if view in periods[place].views:
            periods[place].counts[key_of(view, _UNCUT, *words)] = count


def _two_words(addresses: NDArray[Any]) -> Words:
    if addresses.ndim == 2:
        return addresses.astype(np.uint64)
    return np.column_stack([np.zeros(len(addresses), np.uint64), addresses.astype(np.uint64) | MAPPED])
