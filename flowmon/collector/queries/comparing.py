"""Answers /diff and /top: the questions about the traffic that selectors choose."""

from collections.abc import Iterator
from typing import Any

from flowmon.api import models
from flowmon.api import views as view_models
from flowmon.collector.queries import sides
from flowmon.collector.queries.sides import Side
from flowmon.collector.queries.summing import keeps_routers_apart, side_view
from flowmon.collector.refusals import Cause, Refusal, refusing_bad_input
from flowmon.collector.state import State
from flowmon.collector.store import Connection
from flowmon.collector.store.sketches import compare_stored
from flowmon.collector.store.views import read_views
from flowmon.config.durations import format_duration
from flowmon.sketch.views import MEASURES, Views, compare_views
from flowmon.sketch.views.catalog import ADDRESS_VIEWS, NETWORK_VIEWS

_APART = "interface numbers belong to one router, so no interface here is the same as another router's"


def diff(state: State, query: models.DiffQuery, now: float) -> models.Diff:
    _check_options(query)
    with state.database.reading() as connection:
        (a, b), warnings = sides.resolve_all(connection, state.settings, [query.a, query.b], now)
        sides.check_count(len(a.refs + b.refs), state.settings)
        if query.view:
            found, a, b = _of_view(state, connection, a, b, query.view, query)
        else:
            found = _of_pairs(state, connection, a, b, query)
    warnings += [
        f"side {name}: {warning}" for name, side in (("a", a), ("b", b)) for warning in side.warnings
    ]
    warnings += [*_unequal_lengths(a, b, query), *found["warnings"]]
    return models.Diff.model_validate(found | {"warnings": warnings, "a": a.info, "b": b.info})


def _check_options(query: models.DiffQuery) -> None:
    if query.view and (for_pairs := [name for name in ("group", "src", "dst") if getattr(query, name)]):
        raise Refusal(Cause.BAD_REQUEST, f"`{for_pairs[0]}` is about pairs, and does not go with `view`")
    if query.measure != "bytes" and not query.view:
        raise Refusal(Cause.BAD_REQUEST, f"pairs count only bytes: to compare {query.measure}, give a `view`")


def _of_pairs(
    state: State, connection: Connection, a: Side, b: Side, query: models.DiffQuery
) -> dict[str, Any]:
    sides.check_size(a.refs + b.refs, state.settings)
    options = query.model_dump(include={"top", "group", "normalize", "mean_of", "src", "dst"})
    if query.group and (views_a := _for_groups(connection, a)) and (views_b := _for_groups(connection, b)):
        options["group_views"] = views_a, views_b
    a, b = sides.of_one_scheme(connection, state.settings, [a, b])
    return compare_stored(connection, a.refs, b.refs, **options).as_dict()


def _for_groups(connection: Connection, side: Side) -> Views:
    """Only views that hold all of the side's traffic: any other would show a change that is not there."""
    found = read_views(connection, side.refs, ADDRESS_VIEWS + NETWORK_VIEWS) or {}
    return {name: view for name, view in found.items() if view.totals["bytes"] >= side.bytes}


def _of_view(
    state: State, connection: Connection, a: Side, b: Side, name: str, query: models.DiffQuery
) -> tuple[dict[str, Any], Side, Side]:
    apart = keeps_routers_apart(name, a.info.routers + b.info.routers)
    (view_a, a), (view_b, b) = (side_view(connection, side, name, apart=apart) for side in (a, b))
    with refusing_bad_input():
        options = query.model_dump(include={"measure", "top", "normalize", "mean_of"})
        found = compare_views(view_a, view_b, **options).as_dict()
    _add_names(state, b, name, found["movers"])
    if apart and set(a.info.routers) != set(b.info.routers):
        found["warnings"].append(_APART)
    return found, a, b


def _unequal_lengths(a: Side, b: Side, query: models.DiffQuery) -> Iterator[str]:
    if a.seconds != b.seconds * query.mean_of:
        covers = format_duration(a.seconds)
        if query.mean_of > 1:
            covers += f" ({format_duration(a.seconds / query.mean_of)} once divided by mean_of)"
        meaning = "" if query.normalize else ", so the longer shows more even if its rate is the same"
        lengths = f"a covers {covers} and b {format_duration(b.seconds)}"
        yield f"the sides are of unequal length: {lengths}{meaning}"


def top(state: State, query: view_models.TopQuery, now: float) -> view_models.Top:
    with state.database.reading() as connection:
        (side,), warnings = sides.resolve_all(connection, state.settings, [query.of], now)
        apart = keeps_routers_apart(query.view, side.info.routers)
        view, side = side_view(connection, side, query.view, apart=apart)
    with refusing_bad_input():
        rows = view.top(query.measure, query.top)
    _add_names(state, side, query.view, rows)
    return view_models.Top(
        view=query.view,
        measure=query.measure,
        rows=[view_models.TopRow.model_validate(row) for row in rows],
        total=view_models.Counts(**{measure: view.totals.get(measure) for measure in MEASURES}),
        side=side.info,
        warnings=warnings + side.warnings,
    )


def _add_names(state: State, side: Side, view: str, rows: list[dict[str, Any]]) -> None:
    """The operator's names go before those that a router exports."""
    for row in rows:
        row["name"] = state.names.of(side.info.routers[0], view, row["key"]) or row["name"]
