"""Which column of a header, or key of an object, plays which role in a record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from flowmon.errors import FlowmonError
from flowmon.flows.text.layouts import names as known
from flowmon.flows.text.layouts.counters import CounterColumns, counter_warnings, find_counters, find_rate
from flowmon.flows.text.layouts.header import NONE, Header, column_number
from flowmon.flows.text.layouts.tools import NO_TOOL, Rule, Tool
from flowmon.flows.text.options import BadLayout, BadLine, quoted
from flowmon.flows.text.values.units import unit_in

_LISTED = ("src", "dst", "bytes", "time", "reverse")  # in the order of a --columns without role names
ROLES = (*_LISTED, "rate", "packets", *known.DETAILS, "end", "duration")

_NEEDED = {"src": "source addresses", "dst": "destination addresses", "bytes": "byte counts"}
_NAMES_SHOWN = 20


class MissingRoles(BadLayout):
    """A header lacks the source, the destination or the bytes. `found` is how many of the three it has."""

    def __init__(self, cause: str, found: int, tool: Tool = NO_TOOL, advice: str = "") -> None:
        super().__init__(cause)
        self.found, self.tool, self.advice = found, tool, advice

    def error(self, addresses: int, line: int | None = None) -> BadLayout:
        """With the advice only if it can work: a row that has under two `addresses` is no record."""
        return BadLayout(f"{self}{self.advice if addresses >= 2 else ''}", line)


@dataclass(frozen=True, slots=True)
class Span:
    """The columns that tell when a flow ran. Any two of them do, and a start alone gives an instant."""

    start: int | None = None
    end: int | None = None
    duration: int | None = None
    unit: float = 1000.0  # of the duration, in milliseconds


@dataclass(frozen=True, slots=True)
class ColumnRoles:
    """Which column holds each part of a record. Columns are given as indexes into `names`."""

    names: tuple[str, ...]
    addresses: tuple[tuple[int, int], ...]  # source and destination; a record uses the first that is set
    bytes: CounterColumns
    packets: CounterColumns
    units: Mapping[int, str]  # of those columns whose names give one, such as MB
    rate: tuple[int, ...]  # their sum, divided by `taken`, is the sampling rate
    taken: int | None
    details: Mapping[str, tuple[int, ...]]  # by the field of `Records`; a record uses the first that is set
    times: tuple[int, ...]
    span: Span | None
    date: int | None  # completes a time of day
    exporter: int | None
    tool: Tool
    rules: tuple[tuple[int, Rule], ...]
    warnings: tuple[str, ...]  # about likely columns that are not used

    @property
    def forward(self) -> int:
        """The column of the bytes from source to destination, which every record has."""
        assert self.bytes.forward is not None
        return self.bytes.forward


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
                return cls(dict(zip(_LISTED, items, strict=False)))
            raise FlowmonError(
                f"--columns takes SRC,DST,BYTES[,TIME] or ROLE=NAME,..., not {quoted(','.join(items))}"
            ) from None
        found = (*roles.addresses[0], roles.bytes.forward, next(iter(roles.times), None), roles.bytes.reverse)
        return cls({r: items[i] for r, i in zip(_LISTED, found, strict=False) if i is not None}, tuple(items))

    @property
    def numbered(self) -> bool:
        """Whether the needed roles are given by number, so that no header is needed."""
        return all(column_number(self.chosen.get(role, "")) for role in _NEEDED)

    @property
    def any_numbered(self) -> bool:
        return any(map(column_number, self.chosen.values()))


def find_roles(names: Sequence[str], columns: ChosenColumns) -> ColumnRoles:
    """Raises MissingRoles if a needed role is missing, and BadLayout if one is ambiguous."""
    header = Header(names, columns.chosen)
    # Only a line with every role is a header: a title may well repeat a word.
    addresses = _addresses(header)
    octets, packets = find_counters(header)
    if octets.forward is None or not addresses:
        found = {"src": header.find("src", known.SRC), "dst": header.find("dst", known.DST)}
        missing = [role for role, index in found.items() if index is None and not addresses]
        raise _lacking(header, missing + ["bytes"] * (octets.forward is None))
    (rate, taken), time = find_rate(header), header.find("time", ())
    if absent := [role for role, name in header.chosen.items() if name != NONE and not header.choice(role)]:
        raise _lacking(header, absent)
    if header.ambiguities:
        raise BadLayout(header.ambiguities[0])
    used = [*(index for pair in addresses for index in pair), octets.forward, octets.reverse, *rate, time]
    if any(used.count(index) > 1 for index in used if index is not None):
        raise BadLayout("one column is given two roles; check --columns")

    accounted = {index for index in (*used, octets.total, taken) if index is not None}
    header.note_rival("src", addresses[0][0], known.SRC, accounted)
    header.note_rival("dst", addresses[0][1], known.DST, accounted)
    header.note_rival("bytes", octets.forward, known.BYTES, accounted)
    times = _times(header) if time is None else (time,)
    return ColumnRoles(
        names=tuple(names),
        addresses=addresses,
        bytes=octets,
        packets=packets,
        units={i: unit for i in octets[:2] if i is not None and (unit := unit_in(names[i]))},
        rate=rate,
        taken=taken,
        details=_details(header),
        times=times,
        span=_span(header, times),
        date=header.first(known.DATE),
        exporter=header.first(known.EXPORTER),
        tool=header.tool,
        rules=tuple(
            (index, rule)
            for rule in header.tool.rules
            if (index := header.first((known.words(rule.column),))) is not None
        ),
        warnings=(*header.rivals, *counter_warnings(header, octets, accounted)),
    )


def _addresses(header: Header) -> tuple[tuple[int, int], ...]:
    for way in (False,), (False, True):
        pairs = [(header.find("src", known.SRC, way), header.find("dst", known.DST, way))]
        if not header.chosen.keys() & {"src", "dst"}:
            for src, dst in known.FAMILIES:
                pairs.append((header.find("src", (src,), way), header.find("dst", (dst,), way)))
        if found := tuple((src, dst) for src, dst in pairs if src is not None and dst is not None):
            return found
    return ()


def _details(header: Header) -> dict[str, tuple[int, ...]]:
    found = {
        role: header.choice(role) if role in header.chosen else header.best(tiers)
        for role, tiers in known.DETAILS.items()
    }
    return {role: tuple(indexes) for role, indexes in found.items() if indexes}


def _times(header: Header) -> tuple[int, ...]:
    """Every time column, best first. Ties go by name, so that the order of columns does not matter."""
    found = (
        sorted(header.matches(tier, prefixed=prefixed), key=header.spellings.__getitem__)
        for prefixed in (False, True)
        for tier in known.TIMES
    )
    return tuple(dict.fromkeys(index for indexes in found for index in indexes))


def _span(header: Header, times: tuple[int, ...]) -> Span | None:
    """None if there is nothing to add to the record's time."""

    def finest(role: str, tiers: known.Tiers) -> int | None:
        """Of TimeFlowStart and TimeFlowStartMs, the longer name has the finer unit."""
        found = header.choice(role) if role in header.chosen else header.best(tiers)
        return max(found, key=lambda index: (len(header.names[index]), header.names[index]), default=None)

    units = {**known.DURATION_UNITS, **header.tool.durations}
    start, end = (
        finest("time", known.STARTS),
        finest("end", (*known.ENDS, *map(known.words, header.tool.ends.split()))),
    )
    duration = finest("duration", (frozenset(units),))
    if start is None and times and times[0] != end and header.is_named(times[0], known.MOMENTS):
        start = times[0]
    if "time" in header.chosen and start == end:  # it puts each flow at its end
        return None
    if (start is None or start in times[:1]) and duration is None and None in (start, end):
        return None
    spellings = [] if duration is None else header.spellings[duration]
    return Span(start, end, duration, next((units[name] for name in spellings if name in units), 1000.0))


def _lacking(header: Header, roles: list[str]) -> MissingRoles:
    chosen, names = header.chosen, header.names
    wanted = [quoted(chosen[role]) if role in chosen else _NEEDED[role] for role in roles]
    shown = ", ".join(quoted(name.strip()) for name in names[:_NAMES_SHOWN]) or "no names"
    more = ", ..." if len(names) > _NAMES_SHOWN else ""
    advice = "; choose with --columns " + ",".join(f"{role}=NAME" for role in roles)
    if (
        roles == ["bytes"]
        and {"origbytes", "out"} & {each[-1] for each in header.spellings}
        and header.tool.advise("bytes")
    ):
        advice = header.tool.advise("bytes")
    elif roles == ["bytes"] and "bytes" not in chosen and not _may_hold_bytes(header):
        advice = "; flowmon needs a count of bytes in each record"
    found = sum(role not in roles for role in _NEEDED)
    return MissingRoles(f"found no {' or '.join(wanted)} among {shown}{more}", found, header.tool, advice)


def _may_hold_bytes(header: Header) -> bool:
    """Whether any column is left that is not known to hold something else."""
    others = (*known.SRC, *known.DST, *known.PACKETS, *known.TIMES, *sum(known.DETAILS.values(), ()))
    other_names = frozenset(known.DURATION_UNITS).union(*others, *sum(known.FAMILIES, ()))
    return not all(
        header.is_named(index, other_names) or known.UNLIKE_BYTES.search(spellings[0])
        for index, spellings in enumerate(header.spellings)
    )
