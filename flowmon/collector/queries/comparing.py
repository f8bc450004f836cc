"""Answers /diff and /matrix: the questions that read sketches."""

from itertools import combinations

from flowmon.api import models
from flowmon.collector.queries import sides
from flowmon.collector.queries.selectors import Selector, When, parse_names, parse_selector, parse_when
from flowmon.collector.queries.sides import Side
from flowmon.collector.refusals import Cause, Refusal, listing
from flowmon.collector.state import State
from flowmon.collector.store import Connection
from flowmon.collector.store.routers import Router, all_routers
from flowmon.collector.store.schemes import StoredScheme, all_schemes, common_scheme
from flowmon.collector.store.sketches import compare_stored, read_sketches, scheme_for
from flowmon.collector.store.windows import newest_shared
from flowmon.config.durations import format_duration
from flowmon.errors import FlowmonError
from flowmon.sketch import Sketch, compare, merge


def diff(state: State, query: models.DiffQuery, now: float) -> models.Diff:
    selectors = parse_selector(query.a), parse_selector(query.b)
    with state.database.reading() as connection:
        needs_latest = any(selector.when.uses_latest for selector in selectors)
        latest, warnings = sides.latest_of(connection, state.settings, selectors) if needs_latest else (0, [])
        a, b = (sides.resolve(connection, state.settings, selector, now, latest) for selector in selectors)
        sides.check_size(a.refs + b.refs, state.settings)
        a, b = _of_one_scheme(state, connection, a, b)
        found = compare_stored(connection, a.refs, b.refs, **query.model_dump(exclude={"a", "b"})).as_dict()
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


def _of_one_scheme(state: State, connection: Connection, a: Side, b: Side) -> tuple[Side, Side]:
    """A sum of tables may be coded, and so bound to its scheme, while the tables themselves are not."""
    try:
        scheme_for(connection, a.refs + b.refs)
    except Refusal as mixed:
        a, b = (sides.without_sums(connection, state.settings, side) for side in (a, b))
        try:
            sides.check_size(a.refs + b.refs, state.settings)
        except Refusal:
            raise mixed from None
    return a, b


def matrix(state: State, query: models.MatrixQuery, now: float) -> models.Matrix:
    when = parse_when(query.at)
    with state.database.reading() as connection:
        routers = _matrix_routers(state, connection, query.routers)
        found, warnings = _matrix_sides(state, connection, routers, when, now)
        sides.check_size([ref for side in found for ref in side.refs], state.settings)
        schemes = all_schemes(connection)
        sums = [_summed(connection, side) for side in found]
    cells: list[list[models.Estimate | None]] = [[None] * len(found) for _ in found]
    for i, (_, sketch) in enumerate(sums):
        total = sketch.total
        cells[i][i] = models.Estimate(l1=0, low=0, high=0, exact=True, bytes_a=total, bytes_b=total, ratio=0)
    for i, j in combinations(range(len(found)), 2):
        try:
            cell = cells[i][j] = _cell(schemes, sums[i], sums[j], query.normalize)
            cells[j][i] = cell.model_copy(update={"bytes_a": cell.bytes_b, "bytes_b": cell.bytes_a})
        except FlowmonError as error:
            warnings.append(f"some routers are not compared: {error}")
    if len({side.seconds for side in found}) > 1:
        warnings.append("the routers' sides are of unequal length, because their periods are")
    return models.Matrix(
        routers=[side.info.routers[0] for side in found],
        sides=[side.info for side in found],
        cells=cells,
        warnings=list(dict.fromkeys(warnings)),
    )


def _matrix_routers(state: State, connection: Connection, names: str | None) -> list[Router]:
    routers = (
        sides.routers_of(connection, state.settings, parse_names(names)) if names else all_routers(connection)
    )
    if len(routers) > (most := state.settings.limits.matrix_routers):
        raise Refusal(
            Cause.TOO_MANY_ROUTERS,
            f"a matrix has at most {most} routers (limits.matrix_routers), not {len(routers):,}; "
            "choose some, or a group, with `routers`",
        )
    return routers


def _matrix_sides(
    state: State, connection: Connection, routers: list[Router], when: When, now: float
) -> tuple[list[Side], list[str]]:
    """A router with nothing at that time is left out, with a warning."""
    latest, warnings = _matrix_latest(connection, routers) if routers and when.uses_latest else (0, [])
    ungrouped = state.settings.model_copy(update={"groups": {}})
    found = []
    missing: list[str] = []
    for router in routers:
        try:
            found.append(sides.resolve(connection, ungrouped, Selector((router.name,), when), now, latest))
        except Refusal as refusal:
            if refusal.cause is not Cause.MISSING_PERIOD or len(missing) + 1 == len(routers):
                raise
            missing.append(router.name)
    if missing:
        warnings.append(f"left out, with no period at that time: {listing(missing)}")
    return found, warnings + [warning for side in found for warning in side.warnings]


def _matrix_latest(connection: Connection, routers: list[Router]) -> tuple[int, list[str]]:
    if (shared := newest_shared(connection, routers)) is None:
        return max(router.latest for router in routers), []
    return shared, sides.silence_warnings(routers, shared)


def _summed(connection: Connection, side: Side) -> tuple[int, Sketch]:
    """One sketch for the side, and the id of its scheme."""
    under = scheme_for(connection, side.refs)
    stream = read_sketches(connection, side.refs, under)
    return under.id, next(stream) if len(side.refs) == 1 else merge(stream, under.scheme)


def _cell(
    schemes: dict[int, StoredScheme], a: tuple[int, Sketch], b: tuple[int, Sketch], normalize: bool
) -> models.Estimate:
    under = common_scheme(schemes, {(scheme_id, sketch.coded) for scheme_id, sketch in (a, b)}).scheme
    found = compare(a[1].under(under), b[1].under(under), under, top=0, normalize=normalize)
    return models.Estimate.model_validate(found, from_attributes=True)
