"""Adds the parts of a finished hour to its hourly and its daily sum."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from flowmon.collector.jobs.worker import Workplace
from flowmon.collector.state import State
from flowmon.collector.store import Connection, rollups
from flowmon.collector.store.database import Database
from flowmon.collector.store.errors import Unavailable
from flowmon.collector.store.rollups import NewSum
from flowmon.collector.store.schema import AnyRow
from flowmon.collector.store.schemes import all_schemes
from flowmon.collector.store.sketches import SketchRef, read_sketches
from flowmon.collector.store.views import stream_views
from flowmon.errors import FlowmonError
from flowmon.sketch import Sketch, merge
from flowmon.sketch.views import View, Views, ViewSum
from flowmon.times import format_time

log = logging.getLogger(__name__)


class Addition(NamedTuple):
    fresh: list[SketchRef]  # the parts that were added
    former: dict[int, list[SketchRef]]  # to these sums
    sums: list[NewSum]


def work(database: Database, now: float, workplace: Workplace | None = None) -> tuple[int, int]:
    """Rolls up one hour, if any is due. Returns how many were done, and how many failed."""
    if not (hour := rollups.claim(database, now)):
        return 0, 0
    found = workplace.run(_add_up_in, hour) if workplace else _add_up(database, hour)
    with database.writing() as connection:
        if isinstance(found, str):  # the hour stays open, so nothing of it is deleted
            log.error("cannot roll up %s@%s: %s", hour.name, format_time(hour.start), found)
            rollups.postpone(connection, hour, now)
            return 0, 1
        # If the lease ran out, another collector may have counted these parts meanwhile.
        if rollups.release(connection, hour) and rollups.current_sums(connection, hour) == found.former:
            rollups.replace_sums(connection, hour, found.fresh, found.sums)
    return 1, 0


def _add_up_in(state: State, hour: AnyRow) -> Addition | str:
    return _add_up(state.database, hour)


def _add_up(database: Database, hour: AnyRow) -> Addition | str:
    """The new sums, or why there are none."""
    try:
        with database.reading() as connection:
            fresh, former = rollups.unrolled_parts(connection, hour), rollups.current_sums(connection, hour)
            return Addition(fresh, former, list(_new_sums(connection, fresh, former)))
    except Unavailable:
        raise
    except FlowmonError as error:
        return str(error)


def _new_sums(
    connection: Connection, fresh: list[SketchRef], former: dict[int, list[SketchRef]]
) -> Iterator[NewSum]:
    for under in all_schemes(connection).values():
        if own := [ref for ref in fresh if ref.scheme_id == under.id]:
            gain = merge(read_sketches(connection, own, under), under.scheme)
            gained_views = _sums_of(_views(connection, own))
            for unit, refs in former.items():
                so_far = [ref for ref in refs if ref.scheme_id == under.id]
                total = merge([*read_sketches(connection, so_far, under), gain], under.scheme)
                views = _sums_of([*_views(connection, so_far), gained_views])
                yield _checked(unit, under.id, total, views)


def _views(connection: Connection, refs: list[SketchRef]) -> Iterator[Views]:
    return stream_views(connection, [ref.sketch_id for ref in refs])


def _sums_of(parts: Iterable[Views]) -> Views:
    """Each view is the sum of the parts that have it. Its total then shows a question how much it lacks."""
    sums: dict[str, ViewSum] = defaultdict(ViewSum)
    for views in parts:
        for name, view in views.items():
            sums[name].add(view)
    return {name: total.view() for name, total in sums.items()}


def _checked(unit: int, scheme_id: int, pairs: Sketch, views: Views) -> NewSum:
    """A sum must be readable: the parts will be deleted, and only this is left."""
    body, view_bodies = pairs.to_bytes(), {name: view.trimmed().to_bytes() for name, view in views.items()}
    Sketch.from_bytes(body)
    for view_body in view_bodies.values():
        View.from_bytes(view_body)
    return NewSum(unit, scheme_id, pairs.coded, body, view_bodies)
