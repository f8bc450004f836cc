"""Which views and measures there are, and the record fields that they are made of."""

from collections.abc import Iterable

from flowmon.sketch.errors import InputError
from flowmon.sketch.tally import MEASURES

ADDRESS_VIEWS = ("src", "dst")
NETWORK_VIEWS = ("src_net", "dst_net")
AS_VIEWS = ("src_as", "dst_as")
INTERFACE_VIEWS = ("in_if", "out_if")
# A view's place in this list is its number in the sketch file.
VIEWS = (*ADDRESS_VIEWS, *NETWORK_VIEWS, *AS_VIEWS, *INTERFACE_VIEWS, "service")

_FIELDS = {view: (view,) for view in (*AS_VIEWS, *INTERFACE_VIEWS)} | {
    "service": ("proto", "src_port", "dst_port")
}

# For messages: where each view or measure comes from, with the numbers of NetFlow v9 and IPFIX.
WHAT_TO_EXPORT = {
    "src_as": "the source AS (field 16, or the column src_as), or give an AS database",
    "dst_as": "the destination AS (field 17, or the column dst_as), or give an AS database",
    "in_if": "the input interface (field 10, or the column in_if)",
    "out_if": "the output interface (field 14, or the column out_if)",
    "service": "the protocol and ports (fields 4, 7 and 11, or the columns proto, src_port and dst_port)",
    "packets": "the packet count (field 2, or the column packets)",
}


def check_view(name: str) -> str:
    if name not in VIEWS:
        raise InputError(f"there is no view {name!r}: choose from {', '.join(VIEWS)}")
    return name


def check_measure(name: str) -> str:
    if name not in MEASURES:
        raise InputError(f"there is no measure {name!r}: choose from {', '.join(MEASURES)}")
    return name


def parse_views(given: str | Iterable[str]) -> tuple[str, ...]:
    """The views in `all`, `none`, or a list of names with or without commas, in their usual order."""
    names = given.replace(",", " ").lower().split() if isinstance(given, str) else list(given)
    if names in (["all"], ["none"]):
        return VIEWS if names == ["all"] else ()
    chosen = {check_view(name) for name in names}
    return tuple(view for view in VIEWS if view in chosen)


def fields_for(views: Iterable[str]) -> frozenset[str]:
    """The fields that records need for these views, beside addresses and bytes."""
    return frozenset(field for view in views for field in ("packets", *_FIELDS.get(view, ())))
