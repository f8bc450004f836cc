"""Answers /diff: one comparison, of pairs or of a view."""

from flowmon.api import models
from flowmon.collector.queries import sides
from flowmon.collector.queries.selectors import parse_selector
from flowmon.collector.state import State
from flowmon.collector.store.sketches import compare_stored
from flowmon.config.durations import format_duration


def diff(state: State, query: models.DiffQuery, now: float) -> models.Diff:
    selectors = parse_selector(query.a), parse_selector(query.b)
    with state.database.reading() as connection:
        needs_latest = any(selector.when.uses_latest for selector in selectors)
        latest, warnings = sides.latest_of(connection, state.settings, selectors) if needs_latest else (0, [])
        a, b = (sides.resolve(connection, state.settings, selector, now, latest) for selector in selectors)
        sides.check_size(a.refs + b.refs, state.settings)
        a, b = sides.of_one_scheme(connection, state.settings, [a, b])
        found = compare_stored(
            connection, a.refs, b.refs, **query.model_dump(include={"top", "group", "normalize", "mean_of"})
        ).as_dict()
    warnings += [
        f"side {name}: {warning}" for name, side in (("a", a), ("b", b)) for warning in side.warnings
    ]
    if a.seconds != b.seconds * query.mean_of:
        covers = format_duration(a.seconds)
        if query.mean_of > 1:
            covers += f" ({format_duration(a.seconds / query.mean_of)} once divided by mean_of)"
        warnings.append(
            f"the sides are of unequal length: a covers {covers} and b {format_duration(b.seconds)}"
        )
    return models.Diff.model_validate(
        found | {"warnings": warnings + found["warnings"], "a": a.info, "b": b.info}
    )
