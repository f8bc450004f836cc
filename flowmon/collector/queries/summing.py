"""Adds up one view over a side's sketches, and says how much of the side's traffic it holds."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from flowmon.collector.queries.sides import Side
from flowmon.collector.refusals import Cause, Refusal
from flowmon.collector.store import Connection
from flowmon.collector.store.sketches import SketchRef
from flowmon.collector.store.views import stream_views
from flowmon.sketch.views import MissingViewError, View, ViewSum, require_view
from flowmon.sketch.views.catalog import INTERFACE_VIEWS


class RouterView(NamedTuple):
    router: str
    view: View


def keeps_routers_apart(view: str, routers: Iterable[str]) -> bool:
    """An interface's number means something only with its router's name."""
    return view in INTERFACE_VIEWS and len(set(routers)) > 1


def added_up(found: Iterable[RouterView], *, apart: bool) -> View | None:
    return summed(view.of_router(router) if apart else view for router, view in found)


def summed(given: Iterable[View]) -> View | None:
    views = iter(given)
    first, second = next(views, None), next(views, None)
    if first is None or second is None:
        return first
    total = ViewSum()
    for some in ((first, second), views):
        for view in some:
            total.add(view)
    return total.view()


def views_of(
    connection: Connection, refs: Sequence[SketchRef], routers: Mapping[int, str], name: str
) -> Iterator[RouterView]:
    stream = stream_views(connection, [ref.sketch_id for ref in refs], [name])
    for ref, views in zip(refs, stream, strict=True):
        if name in views:
            yield RouterView(routers[ref.router_id], views[name])


def side_view(connection: Connection, side: Side, name: str, *, apart: bool) -> tuple[View, Side]:
    """The side's view, and the side marked incomplete if some of its traffic is not in that view."""
    view = added_up(views_of(connection, side.refs, side.routers, name), apart=apart)
    if view is None:
        view = require_view_of(connection, side.info.selector, name, max(side.refs).sketch_id)
    if (held := view.totals["bytes"]) >= side.bytes:
        return view, side
    return view, side.with_fault(
        f"only {min(held / side.bytes, 0.999):.1%} of the bytes are counted here, because the rest came "
        f"without the view {name}: from an agent that is older, or is not set to make it, or lacks its field"
    )


def require_view_of(connection: Connection, where: str, name: str, sketch_id: int) -> View:
    """Reads all of a sketch's views, so that a refusal can say whether it has none or lacks only this one."""
    try:
        return require_view(next(stream_views(connection, [sketch_id])) or None, name)
    except MissingViewError as error:
        raise Refusal(Cause.MISSING_VIEW, f"{where}: {error}") from None
