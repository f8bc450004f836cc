"""Answers /series and /stack: one key over time, and the largest keys over time."""

from collections import Counter
from collections.abc import Iterable

from flowmon.api import views as models
from flowmon.collector.names import Names
from flowmon.collector.queries.keys import asked_key, key_bounds
from flowmon.collector.queries.sides import sketches_in
from flowmon.collector.queries.steps import Step, Steps
from flowmon.collector.queries.summing import RouterView, added_up, keeps_routers_apart, views_of
from flowmon.collector.refusals import refusing_bad_input
from flowmon.collector.state import State
from flowmon.collector.store import Connection
from flowmon.sketch.views import MEASURES, Bounds


def key_series(state: State, query: models.KeySeriesQuery, now: float) -> models.KeySeries:
    points = []
    with state.database.reading() as connection:
        steps = Steps(connection, state.settings, query.router, query, now)
        asked = asked_key(state.names, query.view, query.key, steps.members)
        for step, views in steps.read(query.view):
            bounds = [asked.bounds(router, view) for router, view in views]
            if bounds:
                points.append(_key_point(step, bounds))
    asked.require_known()
    return models.KeySeries(
        router=query.router,
        view=query.view,
        key=asked.text,
        name=asked.name,
        points=points,
        next=steps.next,
        warnings=steps.warnings(query.view),
    )


def _key_point(step: Step, found: list[Bounds]) -> models.KeyPoint:
    fields, unviewed = step.as_fields(), step.unviewed_bytes
    for measure in MEASURES:
        low = high = known = 0
        for one in found:
            if measure in one.low:
                low, high, known = low + one.low[measure], high + one.high[measure], known + 1
        # Any of the traffic that came without views may be this key's. Only its bytes were counted.
        bounded = known == len(found) and (measure == "bytes" or not unviewed)
        fields[measure] = low if known else None
        fields[f"{measure}_high"] = high + unviewed if bounded else None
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
    refs = sketches_in(connection, state.settings, list(steps.routers), steps.span)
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
