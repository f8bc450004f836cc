"""Sketch files in the store: adding them, finding them, and streaming them back."""

import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    FromClause,
    Result,
    Select,
    Table,
    bindparam,
    delete,
    insert,
    select,
)

from flowmon.collector.refusals import Cause, Refusal
from flowmon.collector.store import objects
from flowmon.collector.store.database import Database, bucket_of
from flowmon.collector.store.errors import DamagedSketch
from flowmon.collector.store.schema import sketches, views
from flowmon.collector.store.schemes import StoredScheme, all_schemes, common_scheme, current_scheme
from flowmon.sketch import Comparison, InputError, Sketch, SketchError, compare, fileformat

_FETCH_SIZE = 2 * 2**20
_FETCH_COUNT = 500
_ADD = insert(sketches).returning(sketches.c.id)
_BODIES = (
    select(sketches.c.id, sketches.c.body)
    .where(sketches.c.id.in_(bindparam("ids", expanding=True)))
    .execution_options(blobs=True)
)


class SketchRef(NamedTuple):
    """A part or a roll-up, before its sketch is read."""

    sketch_id: int
    scheme_id: int
    coded: bool
    size: int
    router_id: int


def add_sketch(connection: Connection, scheme_id: int, coded: bool, body: bytes) -> int:
    bucket = bucket_of(connection)
    row = {"scheme_id": scheme_id, "coded": coded, "size": len(body), "body": b"" if bucket else body}
    sketch_id = int(connection.execute(_ADD, row).scalar_one())
    if bucket:
        objects.add(connection, bucket, sketch_id, body)
    return sketch_id


def try_writing(database: Database, size: int) -> None:
    """Writes so many bytes to the bucket and the database, and keeps none. May raise `Unavailable`."""
    body = os.urandom(size)
    if database.bucket:
        objects.try_putting(database, database.bucket, body)
    # One transaction: it takes the room all the same, and a second might find none left for deleting.
    with database.writing() as connection:
        row = {"scheme_id": current_scheme(connection).id, "coded": False, "size": size, "body": body}
        sketch_id = connection.execute(insert(sketches).returning(sketches.c.id), row).scalar_one()
        connection.execute(delete(sketches).filter_by(id=sketch_id))


def with_bodies(connection: Connection, stored: dict[int, bytes]) -> dict[int, bytes]:
    """Takes the `body` column by id, and fetches those that it leaves empty."""
    if not (absent := [sketch_id for sketch_id, body in stored.items() if not body]):
        return stored
    keys = objects.keys_of(connection, absent)
    bodies = objects.require(bucket_of(connection)).get_all(list(keys.values())) if keys else []
    return stored | dict(zip(keys, bodies, strict=True))


def select_sketches(owner: FromClause) -> Select[Any]:
    """The fields of `SketchRef`, for rows that have a `sketch_id` and a `router_id`."""
    columns = *sketches.c["id", "scheme_id", "coded", "size"], owner.c.router_id
    return select(*columns).join_from(owner, sketches, owner.c.sketch_id == sketches.c.id)


def sorted_refs(rows: Result[Any]) -> list[SketchRef]:
    """Floating-point sums depend on their order, and every collector must give the same answer."""
    return sorted(map(SketchRef._make, rows.all()))


def find_sketches(connection: Connection, owner: Table, *where: ColumnElement[bool]) -> list[SketchRef]:
    """The sketches of some rows of `parts` or `rollups`."""
    return sorted_refs(connection.execute(select_sketches(owner).where(*where)))


def delete_sketches(connection: Connection, owner: Table, *where: ColumnElement[bool]) -> None:
    """Deletes some rows of `parts` or `rollups`, with their sketches and views."""
    owned = select(owner.c.sketch_id).where(*where)
    connection.execute(delete(views).where(views.c.sketch_id.in_(owned)))
    objects.discard(connection, owned)
    connection.execute(delete(sketches).where(sketches.c.id.in_(owned)))
    connection.execute(delete(owner).where(*where))


def read_sketches(connection: Connection, refs: Sequence[SketchRef], under: StoredScheme) -> Iterator[Sketch]:
    """Holds only a few at a time."""
    for batch in _batches(refs):
        rows = connection.execute(_BODIES, {"ids": [ref.sketch_id for ref in batch]})
        bodies = with_bodies(connection, {row.id: row.body for row in rows})
        for ref in batch:
            try:
                sketch = Sketch(*fileformat.read(bodies.pop(ref.sketch_id), checked_before=True))
            except SketchError as error:
                raise DamagedSketch(f"stored sketch {ref.sketch_id} is damaged: {error}") from None
            yield sketch if ref.scheme_id == under.id else sketch.under(under.scheme)


def scheme_for(connection: Connection, refs: Sequence[SketchRef]) -> StoredScheme:
    return common_scheme(all_schemes(connection), {(ref.scheme_id, ref.coded) for ref in refs})


def compare_stored(
    connection: Connection, a: list[SketchRef], b: list[SketchRef], **options: Any
) -> Comparison:
    """Takes the options of `compare`."""
    under = scheme_for(connection, a + b)
    try:
        return compare(
            read_sketches(connection, a, under), read_sketches(connection, b, under), under.scheme, **options
        )
    except InputError as error:
        raise Refusal(Cause.BAD_REQUEST, str(error)) from None


def _batches(refs: Sequence[SketchRef]) -> Iterator[Sequence[SketchRef]]:
    first = size = 0
    for end, ref in enumerate(refs, 1):
        size += ref.size
        if size >= _FETCH_SIZE or end - first == _FETCH_COUNT or end == len(refs):
            yield refs[first:end]
            first, size = end, 0
