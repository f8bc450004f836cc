"""Adds the parts of a finished hour to its hourly and its daily sum."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator

from flowmon.collector.store import Connection, rollups
from flowmon.collector.store.database import Database, Unavailable
from flowmon.collector.store.rollups import NewSum
from flowmon.collector.store.schemes import all_schemes
from flowmon.collector.store.sketches import SketchRef, read_sketches
from flowmon.collector.store.views import stream_views
from flowmon.errors import FlowmonError
from flowmon.sketch import Sketch, merge
from flowmon.sketch.views import View, Views, ViewSum
from flowmon.times import format_time

log = logging.getLogger(__name__)


def work(database: Database, now: float) -> tuple[int, int]:
    """Rolls up one hour, if any is due. Returns how many were done, and how many failed."""
    if not (hour := rollups.claim(database, now)):
        return 0, 0
    try:
        with database.reading() as connection:
            fresh = rollups.unrolled_parts(connection, hour)
            former = rollups.current_sums(connection, hour)
            sums = list(_added_up(connection, fresh, former))
    except Unavailable:
        raise
    except FlowmonError as error:  # the hour stays open, so nothing of it is deleted
        log.error("cannot roll up %s@%s: %s", hour.name, format_time(hour.start), error)
        with database.writing() as connection:
            rollups.postpone(connection, hour, now)
        return 0, 1
    with database.writing() as connection:
        # If the lease ran out, another collector may have counted these parts meanwhile.
        if rollups.release(connection, hour) and rollups.current_sums(connection, hour) == former:
            rollups.replace_sums(connection, hour, fresh, sums)
    return 1, 0


def _added_up(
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
