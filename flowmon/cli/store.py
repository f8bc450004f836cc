"""`flowmon store`: backs up, restores and copies the collector's database, and forgets a router."""

from pathlib import Path
from typing import Annotated

import typer

from flowmon.cli.collector import (
    ConfigOption,
    DatabaseOption,
    StateDirOption,
    collector_settings,
    existing_store,
)

app = typer.Typer(no_args_is_help=True, help="Back up, restore or copy the collector's database.")


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(help="A new file. It will hold the seed.")],
    config: ConfigOption = None,
    database: DatabaseOption = None,
    state_dir: StateDirOption = None,
) -> None:
    """Write one moment of the store to a SQLite file, while collectors run."""
    settings = collector_settings(config, database=database, state_dir=state_dir)
    _transfer(settings.database_url, str(file.absolute()), source_bucket=settings.bucket)


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(help="A file that `backup` wrote.")],
    config: ConfigOption = None,
    database: DatabaseOption = None,
    state_dir: StateDirOption = None,
) -> None:
    """Fill an empty database from a backup. Start the collectors afterwards."""
    settings = collector_settings(config, database=database, state_dir=state_dir)
    _transfer(str(file.absolute()), settings.database_url, target_bucket=settings.bucket)


@app.command()
def copy(
    source: Annotated[str, typer.Argument(help="A SQLite file, or postgresql://...")],
    target: Annotated[str, typer.Argument(help="An empty database of either kind.")],
    source_bucket: Annotated[
        str | None, typer.Option(metavar="URL", help="Where the source keeps its sketches: s3://NAME/PREFIX.")
    ] = None,
    target_bucket: Annotated[
        str | None, typer.Option(metavar="URL", help="Where the target is to keep them.")
    ] = None,
) -> None:
    """Copy a store, such as from SQLite into PostgreSQL. Stop its collectors first."""
    _transfer(source, target, source_bucket, target_bucket)


@app.command()
def forget(
    router: Annotated[str, typer.Argument(help="Its name.")],
    yes: Annotated[bool, typer.Option("--yes", help="Don't ask.")] = False,
    config: ConfigOption = None,
    database: DatabaseOption = None,
    state_dir: StateDirOption = None,
) -> None:
    """Delete a retired router, with its sketches, drift and metrics."""
    from flowmon.api.names import check_name
    from flowmon.collector.jobs import retention
    from flowmon.collector.store import routers, versions

    with existing_store(config, database, state_dir) as store:
        with store.reading() as connection:
            routers.require_router(connection, check_name(router))
        if not yes:
            typer.confirm(f"Delete all history of {router} from {store.name}?", abort=True, err=True)
        versions.prepare(store)  # no collector may have migrated it yet
        retention.forget(store, router)
    print(f"Forgot {router}.")


def _transfer(
    source_url: str, target_url: str, source_bucket: str | None = None, target_bucket: str | None = None
) -> None:
    from rich.console import Console
    from rich.progress import Progress

    from flowmon.collector.store.database import Database
    from flowmon.collector.store.transfer import copy_store

    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, disable=not console.is_terminal)
    with (
        Database(source_url, bucket=source_bucket) as source,
        Database(target_url, bucket=target_bucket) as target,
        bar,
    ):
        task = bar.add_task("Copying sketches", total=None)
        copy_store(source, target, lambda done, total: bar.update(task, completed=done, total=total))
    print(f"Copied {source.name} to {target.name}.")
