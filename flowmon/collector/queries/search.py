"""Answers /search: where an address, prefix, AS, port, interface or name has had traffic lately."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby

from flowmon.api import views as models
from flowmon.collector.names import Names
from flowmon.collector.queries import sides
from flowmon.collector.queries.keys import key_bounds
from flowmon.collector.queries.selectors import parse_names
from flowmon.collector.queries.summing import summed
from flowmon.collector.state import State
from flowmon.collector.store import Connection, windows
from flowmon.collector.store.routers import Router, all_routers
from flowmon.collector.store.views import stream_views
from flowmon.collector.store.windows import Span
from flowmon.config.durations import format_duration
from flowmon.sketch import InputError
from flowmon.sketch.views import VIEWS, View
from flowmon.sketch.views.catalog import ADDRESS_VIEWS, AS_VIEWS, NETWORK_VIEWS
from flowmon.sketch.views.keys import canonical
from flowmon.times import DAY, HOUR

# A day is about 24 sums and 30 periods of each router. With more routers, they share a number of periods.
_ROUTERS_FOR_A_DAY = 16
_PERIODS_IN_ALL = 1_000
_NAMED_KEYS = 20  # of one view of one router


def search(state: State, query: models.SearchQuery, now: float) -> models.Matches:
    text = " ".join(query.q.split())
    literal = _literal_keys(state.names, text)
    # An address is no part of a name, so the other views need not be read for it.
    is_address = "src" in literal
    names = list(literal) if is_address else [name for name in VIEWS if name not in ADDRESS_VIEWS]
    matches: list[models.Match] = []
    warnings = []
    with state.database.reading() as connection:
        routers = (
            sides.routers_of(connection, state.settings, parse_names(query.routers))
            if query.routers
            else all_routers(connection)
        )
        sides.check_count(len(routers) * len(names), state.settings)
        for router in routers if text else []:
            span = _lately(router, len(routers))
            for name, views, seconds in _read(state, connection, router, span, names):
                keys = dict.fromkeys(literal.get(name, []))
                if not is_address:
                    keys |= dict.fromkeys(_named_keys(state.names, router.name, views, text))
                matches += _matches(state.names, router.name, views, keys, seconds)
    if len(routers) > _ROUTERS_FOR_A_DAY:
        start, end = _lately(routers[0], len(routers))
        warnings.append(
            f"with {len(routers):,} routers only the last {format_duration(end - start)} was searched; "
            f"to search a day, choose up to {_ROUTERS_FOR_A_DAY} with `routers`"
        )
    matches.sort(key=lambda match: (-match.bytes, match.router, match.view, match.key))
    return models.Matches(matches=matches[: models.MAX_MATCHES], warnings=warnings)


def _literal_keys(names: Names, text: str) -> dict[str, list[str]]:
    """By view, the keys that the text spells. A number may be an AS, an ifIndex or a port."""
    found: dict[str, list[str]] = {}
    for view in VIEWS:
        ports = [f"{protocol}/{text}" for protocol in ("tcp", "udp", "sctp")]
        for spelling in ports if view == "service" and text.isdecimal() else [text]:
            with suppress(InputError):
                key = canonical(view, spelling)
                found.setdefault(view, []).append(names.network_of(key) if view in NETWORK_VIEWS else key)
    return found


def _lately(router: Router, routers: int) -> Span:
    """Back from the router's own newest period, so that pushed history and silent routers are found too."""
    if routers <= _ROUTERS_FOR_A_DAY:
        return Span(max(router.latest - router.latest % HOUR - DAY, 0), router.last_end)
    return Span(router.last_end - max(_PERIODS_IN_ALL // routers, 1) * router.seconds, router.last_end)


def _read(
    state: State, connection: Connection, router: Router, span: Span, names: list[str]
) -> Iterator[tuple[str, list[View], int]]:
    """Each view's name, the router's views of that name in the span, and the seconds that they cover."""
    if not (kept := windows.kept_in(connection, [router.id], span).get(router.id)):
        return
    refs = sides.sketches_in(connection, state.settings, [router.id], span)
    for name in names:
        stream = stream_views(connection, [ref.sketch_id for ref in refs], [name])
        views = (view for found in stream for view in found.values())
        # Short periods are many. Their sums of 60 are few enough to hold, and still keep a small key.
        batches = groupby(enumerate(views), lambda numbered: numbered[0] // (1 if len(refs) <= 120 else 60))
        if found := [summed(view for _, view in batch) for _, batch in batches]:
            yield name, [view for view in found if view is not None], kept.seconds


def _named_keys(names: Names, router: str, views: list[View], text: str) -> list[str]:
    """The keys whose names hold the text."""
    name = views[0].name
    known = {key: exported for view in views for key, exported in view.names.items()}
    if name == "service" or (name in AS_VIEWS and names.has_as_database):
        whole = summed(views)
        assert whole is not None
        known = {key: names.of(router, name, key) or "" for key in whole.texts()}
    known |= names.configured(router, name)
    fitting = [key for key, label in known.items() if text.casefold() in label.casefold()]
    if len(fitting) > _NAMED_KEYS:
        whole = summed(views)
        assert whole is not None
        fitting.sort(key=lambda key: -whole.lookup(key).low["bytes"])
    return fitting[:_NAMED_KEYS]


def _matches(
    names: Names, router: str, views: list[View], keys: Iterable[str], seconds: int
) -> Iterator[models.Match]:
    name = views[0].name
    for key in keys:
        found = [key_bounds(names, view, key).low for view in views]
        if any(any(amounts.values()) for amounts in found):
            exported = next((view.names[key] for view in reversed(views) if key in view.names), None)
            yield models.Match.model_validate(
                {"router": router, "view": name, "key": key, "name": names.of(router, name, key) or exported}
                | {"bytes": sum(amounts["bytes"] for amounts in found), "seconds": seconds}
            )
