"""Adding up records for the views, exactly, until a sketch is made of them."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import chain, pairwise
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flowmon.sketch import _kernels
from flowmon.sketch.exact import PairTotals
from flowmon.sketch.header import SchemeId
from flowmon.sketch.keys import (
    MAPPED,
    MAX_BYTES,
    Prefixes,
    Words,
    column_sums,
    distinct,
    is_mapped,
    sum_by_place,
)
from flowmon.sketch.scheme import Scheme
from flowmon.sketch.tally import Tally
from flowmon.sketch.views.catalog import ADDRESS_VIEWS, AS_VIEWS, INTERFACE_VIEWS, NETWORK_VIEWS, VIEWS
from flowmon.sketch.views.keys import words_of
from flowmon.sketch.views.networks import Networks, widen_ipv4_networks
from flowmon.sketch.views.sampling import Shortlist, dither_number, dither_seed, select
from flowmon.sketch.views.services import UNKNOWN, service_keys
from flowmon.sketch.views.view import Triple, View

if TYPE_CHECKING:
    from flowmon.sketch.views.mmdb import AsDatabase

# The size of the sample, by the words in a key. Short keys cost less, so more of them are kept.
_SAMPLE_SIZES = {1: 850, 2: 480, 3: 480}
_MAX_NAME_LENGTH = 128
_PAIRS_AT_A_TIME = 32_768
_HALF, _LOW_HALF = np.uint64(32), np.uint64(0xFFFFFFFF)
_NO_NETWORKS = Networks()


class ViewTallies:
    """Views of a field are added up record by record. Those of addresses come from the pairs, later."""

    def __init__(
        self,
        views: tuple[str, ...],
        networks: Networks | None,
        as_database: "AsDatabase | None",
    ) -> None:
        self._views, self._networks, self._as_database = views, networks or _NO_NETWORKS, as_database
        self._tallies = {view: Tally(1) for view in views if words_of(view) == 1}
        self._has_packets = False

    @property
    def rows(self) -> int:
        return max(map(len, self._tallies.values()), default=0)

    def add(
        self, src: NDArray[Any], dst: NDArray[Any], measures: Words, fields: dict[str, NDArray[Any]]
    ) -> None:
        """`measures` is (n, 3), and each field (n,). Addresses are as `columns.addresses` gives them."""
        self._has_packets |= "packets" in fields
        for view, tally in self._tallies.items():
            keys = fields.get(view)
            if view == "service" and "proto" in fields:
                keys = service_keys(
                    fields["proto"], [fields[end] for end in ("src_port", "dst_port") if end in fields]
                )
            elif view in AS_VIEWS and self._as_database:
                keys = self._as_database.fill(keys, src if view == "src_as" else dst)
            if keys is not None:
                tally.add(keys.astype(np.uint64)[:, None], measures)

    def views(
        self, pairs: PairTotals, scheme: Scheme | None, interface_names: Mapping[int, str], *, sampled: bool
    ) -> dict[str, View]:
        """Unless they are `sampled`, the views keep every key."""
        ipv4, ipv6 = pairs.whole_rows()
        total = tuple(map(add, column_sums(ipv4[:, -3:]), column_sums(ipv6[:, -3:])))
        prefixes, seed = SchemeId.of(scheme).prefixes, dither_seed(scheme.seed if scheme else b"")
        dither, has_packets, views = dither_number(seed), self._has_packets or not any(total), {}
        sizes = _SAMPLE_SIZES if sampled else dict.fromkeys(_SAMPLE_SIZES, MAX_BYTES)
        of_addresses = self._of_addresses(ipv4, ipv6, prefixes, partial(Shortlist, total, sizes[2], seed))
        for name, families in chain(of_addresses, self._of_fields(total)):
            words = words_of(name)
            kept, ceiling, unit = select(families, total, sizes[words], seed)
            keys, low = _sorted([rows[chosen] for rows, chosen in zip(families, kept, strict=True)], words)
            families.clear()  # frees them before the next view is added up
            named = filter(interface_names.get, keys[:, 0].tolist()) if name in INTERFACE_VIEWS else ()
            views[name] = View(
                name,
                keys,
                low,
                total,
                has_packets,
                ceiling,
                unit,
                dither=dither,
                prefixes=prefixes if words > 1 else Prefixes(),
                networks=self._networks.digest if name in NETWORK_VIEWS else 0,
                names={str(key): _tidy(interface_names[key]) for key in named},
            )
        return {name: views[name] for name in VIEWS if name in views}

    def _of_fields(self, total: Triple) -> Iterator[tuple[str, list[Words]]]:
        """The name and rows of each view whose field some record had."""
        for name, tally in self._tallies.items():
            rows = _with_unknown(tally.rows(), total)
            if len(rows) != 1 or rows[0, 0] != UNKNOWN:
                yield name, [rows]

    def _of_addresses(
        self, ipv4: Words, ipv6: Words, prefixes: Prefixes, new_shortlist: Callable[[], Shortlist]
    ) -> Iterator[tuple[str, list[Words]]]:
        """The name of each view of addresses or networks, and its IPv4 and IPv6 rows."""
        for end, network_view in zip(ADDRESS_VIEWS, NETWORK_VIEWS, strict=True):
            if end not in self._views and network_view not in self._views:
                continue
            narrow, wide = _by_address(end == "src", ipv4, ipv6)
            shortlist, networks = new_shortlist(), []
            for rows in narrow:
                if end in self._views:
                    shortlist.add(rows)
                if network_view in self._views:
                    rows[:, :1] = self._networks.of_ipv4(rows[:, :1], prefixes.ipv4)
                    networks.append(rows[: _kernels.merge_runs(rows)].copy())
            if end in self._views:
                yield end, [_joined(shortlist.pieces), wide]
            if network_view in self._views:
                yield network_view, [self._ipv4_networks(networks), self._ipv6_networks(wide, prefixes)]

    def _ipv4_networks(self, pieces: list[Words]) -> Words:
        """Joins the sums of each piece of the addresses."""
        rows = _joined(pieces)
        if self._networks.digest:  # an inner network parts the run of the one around it
            rows = rows.take(np.argsort(rows[:, 0], kind="stable"), axis=0)
        return rows[: _kernels.merge_runs(rows)]

    def _ipv6_networks(self, addresses: Words, prefixes: Prefixes) -> Words:
        networks = Tally(3, len(addresses))
        for rows in _pieces(addresses):
            networks.add(self._networks.of_ipv6(rows[:, :2], prefixes.ipv6), rows[:, 2:])
        return networks.rows()


def _joined(pieces: list[Words]) -> Words:
    """Empties a list of IPv4 rows into one array."""
    rows = np.concatenate([np.empty((0, 4), np.uint64), *pieces])
    pieces.clear()
    return rows


def _sorted(families: list[Words], words: int) -> tuple[Words, Words]:
    """The keys of these rows in order, (keys, words), and their measures, (keys, 3)."""
    keys, places = distinct(np.concatenate([_widen(rows[:, :-3], words) for rows in families]))
    return keys, sum_by_place(np.concatenate([rows[:, -3:] for rows in families]), places, len(keys))


def _pieces(rows: Words) -> Iterator[Words]:
    """Pieces small enough that the arrays made from it stay in the cache."""
    return (rows[start : start + _PAIRS_AT_A_TIME] for start in range(0, len(rows), _PAIRS_AT_A_TIME))


def _by_address(is_source: bool, ipv4: Words, ipv6: Words) -> tuple[Iterator[Words], Words]:
    """The pairs summed by one end: IPv4 in order, in pieces of (n, 1 + 3), and IPv6 as (n, 2 + 3)."""
    wide, mixed = Tally(2, len(ipv6)), []
    for rows in _pieces(ipv6):
        addresses, measures = rows[:, 0:2] if is_source else rows[:, 2:4], rows[:, 4:]
        if (mapped := is_mapped(addresses)).any():  # a pair may have one end in each family
            address = addresses[mapped, 1:] & _LOW_HALF
            mixed.append(np.hstack([address << _HALF | address, measures[mapped]]))
            addresses, measures = addresses[~mapped], measures[~mapped]
        wide.add(addresses, measures)
    return _by_ipv4_address(is_source, np.vstack([ipv4, *mixed]) if mixed else ipv4), wide.rows()


def _by_ipv4_address(is_source: bool, pairs: Words) -> Iterator[Words]:
    """Sorts words of an address and its row's number. The sums come in pieces, which stay in the cache."""
    tags = np.empty(len(pairs), np.uint64)
    _kernels.tag(pairs, is_source, tags)
    tags.sort()
    starts = tags.searchsorted(tags[::_PAIRS_AT_A_TIME] & ~_LOW_HALF).tolist()  # never within an address
    for start, end in pairwise([*sorted(set(starts)), len(tags)]):
        rows = np.empty((end - start, pairs.shape[1]), np.uint64)
        yield rows[: _kernels.merge_tagged(pairs, tags[start:end], rows)]


def _widen(keys: Words, words: int) -> Words:
    if keys.shape[1] == words:
        return keys
    return widen_ipv4_networks(keys) if words == 3 else np.hstack([np.zeros_like(keys), keys | MAPPED])


def _with_unknown(rows: Words, total: Triple) -> Words:
    """A field's rows, with the traffic of the batches that lacked the field under `unknown`."""
    missing = [max(amount - seen, 0) for amount, seen in zip(total, column_sums(rows[:, 1:]), strict=True)]
    if not any(missing):
        return rows
    tally = Tally(1, len(rows) + 1)
    tally.add(rows[:, :1], rows[:, 1:])
    tally.add(
        np.array([[UNKNOWN]], np.uint64),
        np.array([[min(amount, MAX_BYTES) for amount in missing]], np.uint64),
    )
    return tally.rows()


def _tidy(name: str) -> str:
    return name[:_MAX_NAME_LENGTH].encode(errors="replace").decode()
