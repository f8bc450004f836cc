"""Answers /series and /stack: one key over time, and the largest keys over time."""

from collections import Counter
from collections.abc import Iterable
from ipaddress import collapse_addresses, ip_network

from flowmon.api import views as models
from flowmon.collector.names import Names
from flowmon.collector.queries.steps import Step, Steps
from flowmon.collector.queries.summing import RouterView, added_up, keeps_routers_apart, key_bounds, views_of
from flowmon.collector.refusals import Cause, Refusal, refusing_bad_input
from flowmon.collector.state import State
from flowmon.collector.store import Connection
from flowmon.collector.store.windows import window_sketches
from flowmon.sketch import InputError
from flowmon.sketch.views import MEASURES, Bounds, View
from flowmon.sketch.views.catalog import ADDRESS_VIEWS, INTERFACE_VIEWS
from flowmon.sketch.views.keys import canonical


class _AskedKey:
    """What `key=` stands for in each router's view: a key, or all the keys that have it as their name."""

    def __init__(self, names: Names, view: str, text: str, routers: list[str]) -> None:
        self._names, self._view, self._router = names, view, routers[0]
        self._exported_name: str | None = None
        self._configured = {router: names.configured(router, view) for router in routers}
        self._by_name: dict[str, list[str]] | None = None
        try:
            self.text = canonical(view, text)
        except InputError as error:
            self.text, self._fault = text.strip(), str(error)
            self._by_name = {router: self._with_name(self._configured[router]) for router in routers}
            self._found = any(self._by_name.values())
            if view not in INTERFACE_VIEWS:  # an interface's name may yet turn up in the views
                self.require_found()
            return
        self._owner, self._key = "", self.text
        if view in INTERFACE_VIEWS:
            self._owner, _, self._key = self.text.rpartition("/")
            if not self._owner and len(routers) > 1:
                raise Refusal(
                    Cause.BAD_REQUEST,
                    f"interface numbers belong to one router: write {routers[0]}/{self._key}, or its name",
                )
            if self._owner and self._owner not in routers:  # a name such as `1/1`
                self._fault, self._found = f"{self._owner[:128]} is not among the routers", False
                self._by_name = {router: self._with_name(self._configured[router]) for router in routers}

    def _with_name(self, names: dict[str, str]) -> list[str]:
        keys = [key for key, name in names.items() if name.casefold() == self.text.casefold()]
        if self._view not in ADDRESS_VIEWS:
            return keys
        # An address is in every prefix that holds it, and must count once.
        networks = [ip_network(key) for key in keys]
        ipv4 = collapse_addresses(one for one in networks if one.version == 4)
        ipv6 = collapse_addresses(one for one in networks if one.version == 6)
        return [str(one) for one in (*ipv4, *ipv6)]

    def keys_in(self, router: str, view: View) -> list[str]:
        if self._by_name is None:
            if self._owner not in ("", router):
                return []
            self._exported_name = view.names.get(self._key, self._exported_name)
            return [self._key]
        keys = self._by_name[router]
        if view.names:
            keys = self._with_name({**view.names, **self._configured[router]})
        self._found |= bool(keys)
        return keys

    def require_found(self) -> None:
        if self._by_name is not None and not self._found:
            raise Refusal(Cause.BAD_REQUEST, f"{self._fault}; and nothing has that name")

    @property
    def name(self) -> str | None:
        if self._by_name is not None:
            return self.text
        return self._names.of(self._router, self._view, self.text) or self._exported_name


def key_series(state: State, query: models.KeySeriesQuery, now: float) -> models.KeySeries:
    points = []
    with state.database.reading() as connection:
        steps = Steps(connection, state.settings, query.router, query, now)
        asked = _AskedKey(state.names, query.view, query.key, steps.members)
        for step, views in steps.read(query.view):
            bounds = [_bounds(state.names, view, asked.keys_in(router, view)) for router, view in views]
            if bounds:
                points.append(_key_point(step, bounds))
    if points:
        asked.require_found()
    return models.KeySeries(
        router=query.router,
        view=query.view,
        key=asked.text,
        name=asked.name,
        points=points,
        next=steps.next,
        warnings=steps.warnings(query.view),
    )


def _bounds(names: Names, view: View, keys: list[str]) -> Bounds:
    if len(keys) == 1:
        return key_bounds(names, view, keys[0])
    found = [key_bounds(names, view, key) for key in keys]
    return Bounds(
        {measure: sum(one.low[measure] for one in found) for measure in view.measures},
        {name: min(sum(one.high[name] for one in found), total) for name, total in view.totals.items()},
    )


def _key_point(step: Step, found: list[Bounds]) -> models.KeyPoint:
    fields = step.as_fields()
    for measure in MEASURES:
        known = [one for one in found if measure in one.low]
        low, high = sum(one.low[measure] for one in known), sum(one.high[measure] for one in known)
        # Any of the traffic that came without views may be this key's. Only its bytes were counted.
        bounded = len(known) == len(found) and (measure == "bytes" or not step.unviewed_bytes)
        fields[measure] = low if known else None
        fields[f"{measure}_high"] = high + step.unviewed_bytes if bounded else None
    return models.KeyPoint(**fields)


def stack(state: State, query: models.StackQuery, now: float) -> models.Stack:
    points = []
    with state.database.reading() as connection:
        steps = Steps(connection, state.settings, query.router, query, now)
        keys = _largest_keys(state, connection, steps, query)
        apart = keeps_routers_apart(query.view, steps.members)
        for step, views in steps.read(query.view):
            if amounts := _amounts(state.names, views, [one.key for one in keys], query.measure, apart):
                values = [amounts[one.key] for one in keys]
                points.append(models.StackPoint(**step.as_fields(), total=amounts[None], values=values))
    return models.Stack(
        router=query.router,
        view=query.view,
        measure=query.measure,
        keys=keys,
        points=points,
        next=steps.next,
        warnings=steps.warnings(query.view),
    )


def _largest_keys(
    state: State, connection: Connection, steps: Steps, query: models.StackQuery
) -> list[models.Key]:
    """From the fewest sketches that hold the range, which are mostly hourly and daily sums."""
    refs = window_sketches(connection, list(steps.routers), steps.span, state.settings.limits.query_sketches)
    apart = keeps_routers_apart(query.view, steps.members)
    whole = added_up(views_of(connection, refs, steps.routers, query.view), apart=apart)
    with refusing_bad_input():
        rows = [] if whole is None else whole.top(query.measure, query.top)
    return [
        models.Key(
            key=row["key"], name=state.names.of(steps.members[0], query.view, row["key"]) or row["name"]
        )
        for row in rows
    ]


def _amounts(
    names: Names, views: Iterable[RouterView], keys: list[str], measure: str, apart: bool
) -> Counter[str | None]:
    """The least that each key has, and under None the total. Empty if no view has the measure."""
    amounts = Counter[str | None]()
    for router, view in views:
        if measure in view.measures:
            amounts[None] += view.totals[measure]
            own = view.of_router(router) if apart else view
            for key in keys:
                amounts[key] += key_bounds(names, own, key).low[measure]
    return amounts
