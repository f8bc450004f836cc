"""`flowmon notify`: tries the collector's receivers."""

from typing import Annotated

import typer

from flowmon.cli.collector import ConfigOption, collector_settings
from flowmon.errors import FlowmonError


def command(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[RECEIVER]...", help="Default: every receiver.")
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Send a test notification to the collector's receivers."""
    from flowmon.collector.notifications.sending import Undelivered, send_test

    settings = collector_settings(config)
    if not settings.receivers:
        raise FlowmonError("no `receivers` are configured; name the collector's settings with --config")
    if unknown := [name for name in names or () if name not in settings.receivers]:
        raise FlowmonError(f"no receiver is named {unknown[0]!r}; there are {', '.join(settings.receivers)}")
    failed = False
    for name in names or settings.receivers:
        try:
            send_test(settings.receivers[name], settings.web_page_at(settings.listen.port))
            print(f"{name}: delivered")
        except Undelivered as error:
            print(f"{name}: not delivered: {error}")
            failed = True
    raise typer.Exit(int(failed))
