"""All that a collector holds in memory. Everything else is in the store, so any collector can answer."""

import logging
from dataclasses import dataclass, field
from typing import NamedTuple

from flowmon.collector.names import Names
from flowmon.collector.settings import CollectorSettings
from flowmon.collector.store import comparisons, objects, schemes, versions
from flowmon.collector.store.database import Database, take_turns
from flowmon.sketch import Scheme

log = logging.getLogger(__name__)


class WriteFault(NamedTuple):
    cause: str
    size: int  # of the upload that was refused


@dataclass(slots=True)
class Health:
    """What this collector has last seen of its store. Sizes are in bytes, and None where unknown."""

    write_fault: WriteFault | None = None
    needed: int | None = None  # once the whole retention has passed, at today's rate
    capacity: int | None = None
    disk_free: int | None = None


@dataclass(frozen=True, slots=True)
class State:
    settings: CollectorSettings
    database: Database
    standing: dict[str, comparisons.StandingComparison]
    names: Names
    health: Health = field(default_factory=Health)


def open_state(settings: CollectorSettings, database: Database, now: float) -> State:
    """Migrates the store and makes its first scheme, once however many collectors start together."""
    names = Names(settings)
    versions.prepare(database)
    with database.writing() as connection:
        take_turns(connection)
        objects.open_folder(connection, database.bucket)
        if not schemes.all_schemes(connection):
            scheme = Scheme.random(**settings.scheme.model_dump())
            schemes.add_scheme(connection, scheme, now)
            log.info("made the first scheme, %s", scheme.fingerprint)
        current = schemes.current_scheme(connection).scheme
        standing = comparisons.register(connection, settings, now)
    for name, wanted in settings.scheme.model_dump(exclude_unset=True).items():
        if (actual := getattr(current, name)) != wanted:
            log.warning(
                "scheme.%s is %s, but the store's scheme has %s; `flowmon scheme new` changes it",
                name,
                wanted,
                actual,
            )
    return State(settings, database, standing, names)
