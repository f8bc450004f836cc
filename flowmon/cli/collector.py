"""`flowmon collector`, and the options by which `scheme` and `store` find the same database."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from flowmon.collector.settings import CollectorSettings
    from flowmon.collector.store.database import Database

ConfigOption = Annotated[Path | None, typer.Option(metavar="FILE", help="The collector's YAML settings.")]
DatabaseOption = Annotated[
    str | None,
    typer.Option(
        metavar="URL", help="postgresql://... or a SQLite file. Default: flowmon.db in the state folder."
    ),
]
StateDirOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The state folder. Default: ~/.local/state/flowmon/collector."),
]


def collector_settings(config: Path | None, **flags: object) -> "CollectorSettings":
    from flowmon.collector.settings import CollectorSettings
    from flowmon.config.loader import load_settings

    return load_settings(CollectorSettings, config, flags)


@contextmanager
def existing_store(config: Path | None, database: str | None, state_dir: Path | None) -> Iterator["Database"]:
    from flowmon.collector.store.database import Database
    from flowmon.collector.store.versions import require_store

    with Database(collector_settings(config, database=database, state_dir=state_dir).database_url) as store:
        require_store(store)
        yield store


def command(
    config: ConfigOption = None,
    listen: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Default: 127.0.0.1:8470.")] = None,
    database: DatabaseOption = None,
    state_dir: StateDirOption = None,
    allow_anonymous: Annotated[
        bool, typer.Option("--allow-anonymous", help="Listen beyond loopback without tokens, open to anyone.")
    ] = False,
    log_level: Annotated[
        str | None, typer.Option(metavar="LEVEL", help="debug, info, warning or error.")
    ] = None,
) -> None:
    """Store sketches, raise events, and serve the API and web page."""
    import asyncio
    from functools import partial

    from flowmon.collector.daemon import serve
    from flowmon.logs import set_up_logging

    load = partial(
        collector_settings,
        config,
        listen=listen,
        database=database,
        state_dir=state_dir,
        allow_anonymous=allow_anonymous or None,
        log_level=log_level,
    )
    settings = load()
    set_up_logging(settings.log_level)
    allow_many_connections()
    asyncio.run(serve(settings, load))


def allow_many_connections() -> None:
    """The usual soft limit of 1,024 open files is fewer than the agents of a large network."""
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 65_536 if hard == resource.RLIM_INFINITY else hard
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
