"""The views of parts and sums. They are kept apart from the pairs, and go when their sketch goes."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from sqlalchemy import Connection, bindparam, insert, select
from zlib_ng.zlib_ng import crc32

from flowmon.collector.store.errors import DamagedSketch
from flowmon.collector.store.schema import views
from flowmon.collector.store.sketches import SketchRef
from flowmon.sketch import SketchError
from flowmon.sketch.views import VIEWS, View, Views, add_views
from flowmon.sketch.views.encoding import read_view

_ROWS_AT_ONCE = 250
_CHECKSUM_SIZE = 4
_INSERT = insert(views)
_BODIES = (
    select(views)
    .where(views.c.sketch_id.in_(bindparam("ids", expanding=True)))
    .where(views.c.view.in_(bindparam("names", expanding=True)))
    .execution_options(blobs=True)
)


def store_views(connection: Connection, sketch_id: int, bodies: Mapping[str, bytes]) -> None:
    if bodies:
        rows = [
            {"sketch_id": sketch_id, "view": name, "body": body + _checksum(body)}
            for name, body in bodies.items()
        ]
        connection.execute(_INSERT, rows)


def stream_views(
    connection: Connection, ids: Sequence[int], names: Collection[str] = VIEWS
) -> Iterator[dict[str, View]]:
    """For each of these sketches in turn, those of the named views that it has. Holds few at a time."""
    at_once = _ROWS_AT_ONCE // len(names)
    for first in range(0, len(ids), at_once):
        batch = ids[first : first + at_once]
        bodies: dict[int, dict[str, bytes]] = {sketch_id: {} for sketch_id in batch}
        for sketch_id, name, body in connection.execute(_BODIES, {"ids": batch, "names": list(names)}).all():
            bodies[sketch_id][name] = body
        for sketch_id in batch:
            yield {name: _parsed(sketch_id, body) for name, body in bodies[sketch_id].items()}


def _checksum(body: bytes | memoryview) -> bytes:
    return crc32(body).to_bytes(_CHECKSUM_SIZE, "little")


def _parsed(sketch_id: int, stored: bytes) -> View:
    body, checksum = memoryview(stored)[:-_CHECKSUM_SIZE], stored[-_CHECKSUM_SIZE:]
    try:
        if checksum != _checksum(body):
            raise SketchError("its checksum does not match")
        return read_view(body, checked_before=True)
    except SketchError as error:
        raise DamagedSketch(f"a view of stored sketch {sketch_id} is damaged: {error}") from None


def read_views(
    connection: Connection, refs: Sequence[SketchRef], names: Collection[str] = VIEWS
) -> Views | None:
    """The sum of the views that these sketches have. None if they have none."""
    stream = stream_views(connection, [ref.sketch_id for ref in refs], names)
    return (next(stream) if len(refs) == 1 else add_views(filter(None, stream))) or None
