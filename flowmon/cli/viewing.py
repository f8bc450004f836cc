"""The options about views, and files read as one view."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import typer

from flowmon.errors import FlowmonError

if TYPE_CHECKING:
    from flowmon.sketch import FlowTable
    from flowmon.sketch.views import Networks
    from flowmon.sketch.views.mmdb import AsDatabase

_VIEWS = "src, dst, src_net, dst_net, src_as, dst_as, in_if, out_if or service"

ViewOption = Annotated[
    str | None, typer.Option("--view", metavar="VIEW", help=f"Sum the traffic by {_VIEWS}.")
]
MeasureOption = Annotated[
    str, typer.Option("--measure", metavar="MEASURE", help="In a view: bytes, packets or records.")
]
ViewsOption = Annotated[
    str, typer.Option("--views", metavar="LIST", help=f"all, none, or some of {_VIEWS}, with commas.")
]
NetworksOption = Annotated[
    Path | None,
    typer.Option(
        "--networks", metavar="FILE", help="YAML with `networks:`, such as the collector's configuration."
    ),
]
AsDatabaseOption = Annotated[
    Path | None,
    typer.Option("--as-database", metavar="FILE", help="An MMDB file, for AS numbers and their names."),
]


def check_view_options(view: str | None, measure: str) -> None:
    """So that a bad option is found before a long file is read."""
    from flowmon.sketch.views.catalog import check_measure, check_view

    if view is not None:
        check_view(view)
    if check_measure(measure) != "bytes" and view is None:
        raise FlowmonError(f"pairs are counted in bytes alone: --measure {measure} needs a --view")


@dataclass(frozen=True)
class ViewSettings:
    """Which views to make of flow files, and what names their keys."""

    views: tuple[str, ...] = ()
    networks: "Networks | None" = None
    as_database: "AsDatabase | None" = None

    @classmethod
    def load(cls, views: str | Sequence[str], networks: Path | None, as_database: Path | None) -> Self:
        from flowmon.sketch.views import parse_views

        database = None
        if as_database is not None:
            from flowmon.sketch.views.mmdb import AsDatabase

            database = AsDatabase(as_database)
        return cls(parse_views(views), _read_networks(networks) if networks else None, database)

    def table(self) -> "FlowTable":
        from flowmon.sketch import FlowTable

        return FlowTable(None, self.views, self.networks, self.as_database)

    def name_of(self, view: str, key: str) -> str | None:
        if self.as_database and view.endswith("_as"):
            return self.as_database.name_of(key)
        if self.networks and view in ("src", "dst", "src_net", "dst_net"):
            return self.networks.name_of(key)
        return None

    def named(self, view: str, rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
        """Top rows or movers, with the names that these settings know."""
        return [{**row, "name": self.name_of(view, row["key"]) or row["name"]} for row in rows]


def _read_networks(path: Path) -> "Networks":
    from flowmon.config.yaml_text import read_yaml
    from flowmon.sketch.views import Networks

    listed = read_yaml(path, {}).get("networks")
    if not isinstance(listed, dict) or not all(isinstance(value, str | list) for value in listed.values()):
        raise FlowmonError(
            f"{path}: expected `networks:`, and under it lines such as `customer-a: [192.0.2.0/24]`"
        )
    try:
        return Networks(listed)
    except FlowmonError as error:
        raise FlowmonError(f"{path}: {error}") from None
