"""Adds the parts of a finished hour to its hourly and its daily sum."""

import logging
from collections.abc import Iterator

from flowmon.collector.store import Connection, rollups
from flowmon.collector.store.database import Database, Unavailable
from flowmon.collector.store.rollups import NewSum
from flowmon.collector.store.schemes import all_schemes
from flowmon.collector.store.sketches import (
    SketchRef,
    read_sketches,
)
from flowmon.errors import FlowmonError
from flowmon.sketch import Sketch, merge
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
            for unit, refs in former.items():
                so_far = read_sketches(connection, [ref for ref in refs if ref.scheme_id == under.id], under)
                total = merge([*so_far, gain], under.scheme)
                body = total.to_bytes()
                Sketch.from_bytes(body)  # must be readable: the parts will be deleted, and only this is left
                yield NewSum(unit, under.id, total.coded, body)
