"""The routers that have sent anything."""

from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, func, select

from flowmon.collector.refusals import Cause, Refusal, listing
from flowmon.collector.store.schema import hours, periods, routers
from flowmon.times import HOUR

_COLUMNS = select(routers.c.id, routers.c.name, routers.c.latest, routers.c.seconds)
# FOR NO KEY UPDATE: rows that only refer to the router, such as its events, need not wait.
_LOCK = _COLUMNS.where(routers.c.name == bindparam("name")).with_for_update(key_share=True)
_NAMED = _COLUMNS.where(routers.c.name.in_(bindparam("names", expanding=True)))


class Router(NamedTuple):
    id: int
    name: str
    latest: int
    seconds: int

    @property
    def last_end(self) -> int:
        return self.latest + self.seconds


def all_routers(connection: Connection) -> list[Router]:
    # Sorted here, because each database has its own idea of the alphabet.
    return sorted((Router(*row) for row in connection.execute(_COLUMNS)), key=lambda router: router.name)


def find_routers(connection: Connection, names: Collection[str]) -> dict[str, Router]:
    return {row.name: Router(*row) for row in connection.execute(_NAMED, {"names": list(names)})}


def lock_router(connection: Connection, name: str) -> Router | None:
    """Keeps every other writer off this router until the transaction ends."""
    row = connection.execute(_LOCK, {"name": name}).first()
    return Router(*row) if row else None


def require_router(connection: Connection, name: str) -> Router:
    if found := find_routers(connection, [name]):
        return found[name]
    raise unknown_router(connection, name)


def unknown_router(connection: Connection, name: str, groups: Collection[str] = ()) -> Refusal:
    there = f"Routers: {listing([router.name for router in all_routers(connection)])}"
    if groups:
        there += f". Groups: {listing(sorted(groups))}"
    return Refusal(Cause.UNKNOWN_ROUTER, f"nothing has arrived from a router named {name}. {there}")


def first_starts(connection: Connection, only: int | None = None) -> dict[int, int]:
    """By router id, where its oldest traffic starts: to the period while that is kept, then to the hour."""
    first_hour, first_period = (
        select(func.min(table.c.start)).where(table.c.router_id == routers.c.id).scalar_subquery()
        for table in (hours, periods)
    )
    query = select(routers.c.id, first_hour, first_period)
    return {
        router_id: period if period is not None and period - hour < HOUR else hour
        for router_id, hour, period in connection.execute(
            query.where(routers.c.id == only) if only else query
        )
    }
