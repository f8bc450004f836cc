"""Answers /matrix: every router against every other."""

from itertools import combinations

from flowmon.api import models
from flowmon.collector.queries import sides
from flowmon.collector.queries.selectors import Selector, When, parse_names, parse_when
from flowmon.collector.queries.sides import Side
from flowmon.collector.refusals import Cause, Refusal, listing
from flowmon.collector.state import State
from flowmon.collector.store import Connection
from flowmon.collector.store.routers import Router, all_routers
from flowmon.collector.store.schemes import StoredScheme, all_schemes, common_scheme
from flowmon.collector.store.sketches import read_sketches, scheme_for
from flowmon.collector.store.windows import newest_shared
from flowmon.errors import FlowmonError
from flowmon.sketch import Sketch, compare, merge


def matrix(state: State, query: models.MatrixQuery, now: float) -> models.Matrix:
    when = parse_when(query.at)
    with state.database.reading() as connection:
        routers = _routers(state, connection, query.routers)
        found, warnings = _sides(state, connection, routers, when, now)
        sides.check_size([ref for side in found for ref in side.refs], state.settings)
        schemes = all_schemes(connection)
        found = sides.of_one_scheme(connection, state.settings, found)
        sums = _sums(connection, found, warnings)
    cells: list[list[models.Estimate | None]] = [[None] * len(found) for _ in found]
    for i, (_, sketch) in sums.items():
        total = sketch.total
        cells[i][i] = models.Estimate(l1=0, low=0, high=0, exact=True, bytes_a=total, bytes_b=total, ratio=0)
    for i, j in combinations(sums, 2):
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


def _routers(state: State, connection: Connection, names: str | None) -> list[Router]:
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


def _sides(
    state: State, connection: Connection, routers: list[Router], when: When, now: float
) -> tuple[list[Side], list[str]]:
    """A router with nothing at that time is left out, with a warning."""
    latest, warnings = _latest(connection, routers) if routers and when.uses_latest else (0, [])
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


def _latest(connection: Connection, routers: list[Router]) -> tuple[int, list[str]]:
    if (shared := newest_shared(connection, routers)) is None:
        return max(router.latest for router in routers), []
    return shared, sides.silence_warnings(routers, shared)


def _sums(connection: Connection, found: list[Side], warnings: list[str]) -> dict[int, tuple[int, Sketch]]:
    """By its place, one sketch for each side that adds up, and the id of that sketch's scheme."""
    try:
        for_all = scheme_for(connection, [ref for side in found for ref in side.refs]) if found else None
    except Refusal:
        for_all = None
    sums: dict[int, tuple[int, Sketch]] = {}
    for place, side in enumerate(found):
        try:
            under = for_all or scheme_for(connection, side.refs)
        except Refusal as mixed:
            if not sums and place == len(found) - 1:
                raise
            warnings.append(f"{side.info.routers[0]} is not compared: {mixed}")
            continue
        stream = read_sketches(connection, side.refs, under)
        sums[place] = under.id, next(stream) if len(side.refs) == 1 else merge(stream, under.scheme)
    return sums


def _cell(
    schemes: dict[int, StoredScheme], a: tuple[int, Sketch], b: tuple[int, Sketch], normalize: bool
) -> models.Estimate:
    under = common_scheme(schemes, {(scheme_id, sketch.coded) for scheme_id, sketch in (a, b)}).scheme
    found = compare(a[1].under(under), b[1].under(under), under, top=0, normalize=normalize)
    return models.Estimate.model_validate(found, from_attributes=True)
