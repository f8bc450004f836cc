"""Which column of a header, or key of a JSON object, plays which role in a record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from flowmon.errors import FlowmonError
from flowmon.flows.text.layouts import names as known
from flowmon.flows.text.options import BadLine, quoted
from flowmon.flows.text.values.units import unit_in

ROLES = ("src", "dst", "bytes", "time", "reverse", "rate")

_NEEDED = {"src": "source addresses", "dst": "destination addresses", "bytes": "byte counts"}
_NAMES_SHOWN = 20
_PMACCT_HEADER = {"SRC_IP", "DST_IP", "PACKETS", "BYTES"}


class MissingRoles(BadLine):
    """A header lacks the source, the destination or the bytes. `found` is how many of the three it has."""

    def __init__(self, cause: str, found: int, tool: str) -> None:
        super().__init__(cause)
        self.found, self.tool = found, tool


@dataclass(frozen=True, slots=True)
class ColumnRoles:
    """Which column holds each part of a record. Columns are given as indexes into `names`."""

    names: tuple[str, ...]
    addresses: tuple[tuple[int, int], ...]  # source and destination; a record uses the first that is set
    bytes: int
    reverse: int | None  # bytes for the reversed pair
    total: int | None  # bytes of both directions, where there is no `reverse`
    units: Mapping[int, str]  # of those columns whose names give one, such as MB
    rate: int | None
    times: tuple[int, ...]
    date: int | None  # completes a time of day
    exporter: int | None
    tool: str  # a key of `names.TOOLS`, or "" for a file of somebody's own making
    warnings: tuple[str, ...]  # where one likely column was preferred to another


@dataclass(frozen=True, slots=True)
class ChosenColumns:
    """What `--columns` asks for."""

    chosen: Mapping[str, str] = field(default_factory=dict)  # a name or a number from 1, by role
    header: tuple[str, ...] = ()  # stands in for the header of a file that has none

    @classmethod
    def parse(cls, text: str | None) -> "ChosenColumns":
        if text is None:
            return cls()
        items = [item.strip() for item in text.split(",")]
        if "=" not in text:
            return cls._from_list(items)
        chosen = {role.strip().lower(): name.strip() for role, _, name in (i.partition("=") for i in items)}
        if len(chosen) < len(items) or not all(role in ROLES and name for role, name in chosen.items()):
            raise FlowmonError(
                f"--columns takes ROLE=NAME or ROLE=NUMBER once for each of {', '.join(ROLES)}, "
                f"such as src=client,dst=server,bytes=5, not {quoted(text)}"
            )
        return cls(chosen)

    @classmethod
    def _from_list(cls, items: list[str]) -> "ChosenColumns":
        try:
            roles = find_roles(items, cls())
        except BadLine:
            if len(items) in (3, 4) and all(items):
                return cls(dict(zip(ROLES, items, strict=False)))
            raise FlowmonError(
                f"--columns takes SRC,DST,BYTES[,TIME] or ROLE=NAME,..., not {quoted(','.join(items))}"
            ) from None
        found = (*roles.addresses[0], roles.bytes, next(iter(roles.times), None), roles.reverse)
        return cls({r: items[i] for r, i in zip(ROLES, found, strict=False) if i is not None}, tuple(items))

    @property
    def numbered(self) -> bool:
        """Whether the needed roles are given by number, so that no header is needed."""
        return all(_number(self.chosen.get(role, "")) for role in _NEEDED)


def find_roles(names: Sequence[str], columns: ChosenColumns) -> ColumnRoles:
    """Raises MissingRoles if a needed role is missing, and BadLine if one is ambiguous."""
    header = _Header(names, columns)
    # Only a line with every role is a header: a title may well repeat a word.
    addresses = header.addresses()
    forward, reverse, total = header.counters()
    missing = {"src": not addresses and header.find("src", known.SRC) is None, "bytes": forward is None}
    missing["dst"] = not addresses and header.find("dst", known.DST) is None
    if forward is None or not addresses:
        raise header.lacking([role for role in _NEEDED if missing[role]])
    rate, time = header.find("rate", known.RATE), header.find("time", ())
    if absent := [role for role in columns.chosen if header.find(role, ()) is None]:
        raise header.lacking(absent)
    if header.ambiguities:
        raise BadLine(header.ambiguities[0])
    used = [index for pair in addresses for index in pair] + [forward, reverse, rate, time]
    if any(used.count(index) > 1 for index in used if index is not None):
        raise BadLine("one column is given two roles; check --columns")
    return ColumnRoles(
        names=tuple(names),
        addresses=addresses,
        bytes=forward,
        reverse=reverse,
        total=total,
        units={i: unit for i in (forward, reverse) if i is not None and (unit := unit_in(names[i]))},
        rate=rate,
        times=header.times() if time is None else (time,),
        date=header.first(known.DATE),
        exporter=header.first(known.EXPORTER),
        tool=header.tool,
        warnings=() if header.tool else tuple(header.warnings),
    )


class _Header:
    """Looks up roles among a header's names, and gathers what was unclear on the way."""

    def __init__(self, names: Sequence[str], columns: ChosenColumns) -> None:
        self._names, self._chosen = names, columns.chosen
        self._plain = [known.plain(name) for name in names]
        self._present = set(self._plain)
        self.ambiguities: list[str] = []
        self.warnings: list[str] = []
        tools = (tool for tool, signs in known.TOOLS.items() if signs & self._present)
        self.tool = next(tools, "pmacct" if _PMACCT_HEADER.issubset(names) else "")

    def addresses(self) -> tuple[tuple[int, int], ...]:
        pairs = [(self.find("src", known.SRC), self.find("dst", known.DST))]
        if not self._chosen.keys() & {"src", "dst"}:
            pairs += [(self.find("src", (src,)), self.find("dst", (dst,))) for src, dst in known.FAMILIES]
        return tuple((src, dst) for src, dst in pairs if src is not None and dst is not None)

    def counters(self) -> tuple[int | None, int | None, int | None]:
        """The forward, reverse and total columns."""
        if not self._chosen.keys() & {"bytes", "reverse"}:
            for forward, reverse, total in known.COUNTERS:
                if forward & self._present and (reverse | total) & self._present:
                    back = self.find("reverse", (reverse,))
                    both = self.first((total,)) if back is None else None
                    return self.find("bytes", (forward,), rivals=known.BYTES[:1]), back, both
        return self.find("bytes", known.BYTES), self.find("reverse", ()), None

    def times(self) -> tuple[int, ...]:
        """Every time column, best first. Ties go by name, so that the order of columns does not matter."""
        by_tier = (sorted(self.matches(tier), key=self._plain.__getitem__) for tier in known.TIMES)
        return tuple(index for indexes in by_tier for index in indexes)

    def find(self, role: str, tiers: known.Tiers, rivals: known.Tiers = ()) -> int | None:
        if role in self._chosen:
            return self._choice(role)
        best = next(filter(None, map(self.matches, tiers)), None)
        if not best:
            return None
        self._expect_one(role, best)
        if others := [i for tier in tiers + rivals for i in self.matches(tier) if i != best[0]]:
            read, passed = quoted(self._names[best[0]]), quoted(self._names[others[0]])
            self.warnings.append(f"read {read} and not {passed}; --columns {role}=NAME chooses")
        return best[0]

    def first(self, tiers: known.Tiers) -> int | None:
        return next((index for tier in tiers for index in self.matches(tier)), None)

    def matches(self, tier: frozenset[str]) -> list[int]:
        return (
            [index for index, name in enumerate(self._plain) if name in tier] if tier & self._present else []
        )

    def lacking(self, roles: list[str]) -> MissingRoles:
        wanted = [quoted(self._chosen[role]) if role in self._chosen else _NEEDED[role] for role in roles]
        shown = ", ".join(quoted(name.strip()) for name in self._names[:_NAMES_SHOWN]) or "no names"
        more = ", ..." if len(self._names) > _NAMES_SHOWN else ""
        advice = ",".join(f"{role}=NAME" for role in roles)
        cause = f"found no {' or '.join(wanted)} among {shown}{more}; choose with --columns {advice}"
        return MissingRoles(cause, sum(role not in roles for role in _NEEDED), self.tool)

    def _choice(self, role: str) -> int | None:
        wanted = self._chosen[role]
        if number := _number(wanted):
            return number - 1 if number <= len(self._names) else None
        found = [index for index, name in enumerate(self._names) if name.strip() == wanted]
        found = found or self.matches(frozenset({known.plain(wanted)} - {""}))
        self._expect_one(role, found)
        return found[0] if found else None

    def _expect_one(self, role: str, found: list[int]) -> None:
        if len(found) > 1:
            first, second = (f"{quoted(self._names[index])} (column {index + 1})" for index in found[:2])
            self.ambiguities.append(
                f"both {first} and {second} could be {role}; choose with --columns {role}=NUMBER"
            )


def _number(text: str) -> int:
    return int(text) if text.isascii() and text.isdigit() and len(text) < 6 else 0
