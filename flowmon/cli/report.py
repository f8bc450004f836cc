"""A comparison on the terminal, for `diff` and `query` alike."""

import json
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import typer

from flowmon.cli.reading import warn
from flowmon.logs import printable
from flowmon.units import format_bytes, format_rate

JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
TopOption = Annotated[
    int, typer.Option("--top", min=0, metavar="N", help="How many movers and groups to list.")
]
GroupOption = Annotated[
    str | None,
    typer.Option(
        "--group", metavar="BY", help="Also sum the change by src, dst, src/24, dst/16, src/24/48..."
    ),
]
NormalizeOption = Annotated[
    bool, typer.Option("--normalize", help="Compare the mix of traffic, whatever its volume.")
]


_KEY_HEADINGS = {
    "src": "Source",
    "dst": "Destination",
    "src_net": "Source network",
    "dst_net": "Destination network",
    "src_as": "Source AS",
    "dst_as": "Destination AS",
    "in_if": "Input interface",
    "out_if": "Output interface",
    "service": "Service",
}


def key_heading(view: str) -> str:
    return _KEY_HEADINGS.get(view, "Key")


def format_amount(amount: int, measure: str, *, signed: bool = False) -> str:
    if measure == "bytes":
        return format_bytes(amount, signed=signed)
    return f"{amount:+,}" if signed and amount else f"{amount:,}"


class _Units(NamedTuple):
    """How to print amounts of a measure that were seen in so many seconds, if those are known."""

    measure: str
    seconds: float | None

    def amount(self, amount: int, *, signed: bool = False) -> str:
        return format_amount(amount, self.measure, signed=signed)

    def rate(self, amount: int, *, signed: bool = False) -> str:
        if not self.seconds:
            return ""
        return ("+" if signed and amount > 0 else "") + format_rate(amount / self.seconds, self.measure)

    def range(self, found: Mapping[str, Any], *, signed: bool = False) -> str:
        return " to ".join(self.amount(found[end], signed=signed) for end in ("low", "high"))

    def bounds(self, found: Mapping[str, Any], *, signed: bool = False) -> str:
        return "exact" if found["low"] == found["high"] else self.range(found, signed=signed)

    def change(self, mover: Mapping[str, Any]) -> tuple[str, str, str]:
        delta = mover["delta"]
        return self.amount(delta, signed=True), self.rate(delta, signed=True), self.bounds(mover, signed=True)


def report(
    result: Mapping[str, Any],
    sides: tuple[str, str],
    *,
    as_json: bool,
    top: int,
    has_seed: bool = True,
    seconds: tuple[float | None, float | None] = (None, None),
) -> None:
    """`result` is a comparison in its JSON form. `sides` says what a and b were, and `seconds` how long."""
    if as_json:
        print(json.dumps(result, indent=2))
        return
    # Between sides of unequal length, a change is no rate.
    units = _Units(result.get("measure") or "bytes", seconds[1] if seconds[0] == seconds[1] else None)
    sections = [_summary(result, sides, units, seconds)]
    if top and result["l1"]:
        sections.append(_movers(result, units) if result["movers"] else _no_movers(result, has_seed))
        if result.get("groups") is not None:
            sections.append(_groups(result["groups"], result["unexplained"], units))
    print("\n\n".join(sections))
    for warning in result["warnings"]:
        warn(warning)


def _summary(
    result: Mapping[str, Any],
    sides: tuple[str, str],
    units: _Units,
    seconds: tuple[float | None, float | None],
) -> str:
    def row(label: str, field: str, note: str = "", units: _Units = units) -> tuple[str, ...]:
        unit = "" if units.measure == "bytes" else f" {units.measure}"
        return label, units.amount(result[field]) + unit, units.rate(result[field]), note

    rows = [
        row("L1 change", "l1", "exact" if result["exact"] else f"95% interval {units.range(result)}"),
        row("  gained", "gained"),
        row("  lost", "lost"),
        ("  ratio", f"{result['ratio']:.3g}", "", "0 is the same traffic, 1 is nothing in common"),
        row("Side a", "bytes_a", printable(sides[0]), units._replace(seconds=seconds[0])),
        row("Side b", "bytes_b", printable(sides[1]), units._replace(seconds=seconds[1])),
    ]
    return columns(rows, "<>><")


def _no_movers(result: Mapping[str, Any], has_seed: bool) -> str:
    if result.get("view"):
        return "The change is spread over keys that are too small to be named."
    if not has_seed:
        return "To name pairs or groups, give the --seed that the sketches were made with."
    if result.get("groups") is not None:
        return "No single pair can be named."
    return "No single pair can be named. A change spread over many shows with --group src or --group dst."


def _movers(result: Mapping[str, Any], units: _Units) -> str:
    if not result.get("view"):
        pairs = [(mover["src"], mover["dst"], *units.change(mover)) for mover in result["movers"]]
        return columns([("Source", "Destination", "Change", "Rate", "Bounds"), *pairs], "<<>><")
    keys = [
        (
            printable(mover["key"]),
            printable(mover["name"] or ""),
            units.amount(mover["a"]),
            units.amount(mover["b"]),
            *units.change(mover),
        )
        for mover in result["movers"]
    ]
    heading = key_heading(result["view"]), "Name", "Side a", "Side b", "Change", "Rate", "Bounds"
    return columns([heading, *keys], "<<>>>><")


def _groups(groups: Sequence[Mapping[str, Any]], unexplained: int, units: _Units) -> str:
    if not groups:
        return "No group can be named from these sketches, which does not mean that none changed."
    rows = [
        (
            group["group"],
            f"{group['share']:.1%}",
            *(units.amount(group[amount]) for amount in ("gained", "lost", "l1")),
            units.rate(group["l1"]),
            units.bounds(group),
        )
        for group in groups
    ]
    if unexplained:
        rows.append(("(all else)", "", "", "", units.amount(unexplained), units.rate(unexplained), ""))
    return columns([("Group", "Share", "Gained", "Lost", "Change", "Rate", "Interval"), *rows], "<>>>>><")


def columns(rows: Sequence[Sequence[str]], alignments: str) -> str:
    """Never wrapped or shortened: half an IPv6 address is of no use.

    A column with nothing below its first row is left out.
    """
    shown = [
        [f"{cell:{align}{width}}" for cell in cells]
        for align, cells in zip(alignments, zip(*rows, strict=True), strict=True)
        if any(cells[1:]) and (width := max(map(len, cells)))
    ]
    return "\n".join("  ".join(row).rstrip() for row in zip(*shown, strict=True))
