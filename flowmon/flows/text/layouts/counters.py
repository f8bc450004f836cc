"""Which columns count bytes and packets, in which direction, and by which sampling rate."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from flowmon.flows.text.layouts import names as known
from flowmon.flows.text.layouts.header import Header
from flowmon.flows.text.options import quoted

_UNUSED_SHOWN = 5
_RUNNING_TOTAL = known.words("octettotalcount")
_BYTES_OUT = known.words("bytesout octetsout")


class CounterColumns(NamedTuple):
    forward: int | None = None
    reverse: int | None = None  # for the reversed pair
    total: int | None = None  # of both directions; its rest is the reverse if that has no column


def find_counters(header: Header) -> tuple[CounterColumns, CounterColumns]:
    """The columns of the bytes, and those of the packets that go with them."""
    octets, naming = _bytes(header)
    if "reverse" in header.chosen:
        octets = CounterColumns(octets.forward, header.find("reverse", ()))
    two_way = octets.reverse is not None or octets.total is not None
    if "packets" in header.chosen or not (two_way or naming):
        # Where the bytes have two directions, a count of packets by another name is likely their total.
        return octets, CounterColumns(next(iter(_packets(header)), None))
    if naming is None or (forward := header.first((naming.forward,))) is None:
        return octets, CounterColumns()
    if not two_way:
        return octets, CounterColumns(forward)
    return octets, CounterColumns(forward, header.first((naming.reverse,)), header.first((naming.total,)))


def _packets(header: Header) -> list[int]:
    return header.choice("packets") if "packets" in header.chosen else header.best(known.PACKETS)


def _bytes(header: Header) -> tuple[CounterColumns, known.Counters | None]:
    """The columns, and if they are of two directions, the names that the packets would have."""
    chosen = header.find("bytes", ())
    for way in [(False, True)] if "bytes" in header.chosen else [(False,), (False, True)]:
        for names, packet_names in zip(known.BYTE_COUNTERS, known.PACKET_COUNTERS, strict=True):
            if "bytes" in header.chosen and (chosen is None or not header.is_named(chosen, names.forward)):
                continue
            forward, reverse, total = (header.best((tier,), way) for tier in names)
            if forward and (reverse or total):
                found = CounterColumns(
                    header.only("bytes", forward) if chosen is None else chosen,
                    None if "reverse" in header.chosen else header.only("reverse", reverse),
                    total[0] if total else None,
                )
                return (
                    (found, packet_names) if "bytes" in header.chosen else _split(header, found, packet_names)
                )
        if (alone := header.find("bytes", known.BYTES, way)) is not None:
            return CounterColumns(alone), None
    return CounterColumns(), None


def _split(
    header: Header, found: CounterColumns, packet_names: known.Counters
) -> tuple[CounterColumns, known.Counters]:
    """Beside both fwd_bytes and rev_bytes, plain bytes are their total and not the forward direction."""
    assert found.forward is not None
    if found.reverse is None or not header.is_named(found.forward, known.BYTES[0]):
        return found, packet_names
    forward = header.first((frozenset(known.opposites(header.spellings[found.reverse][-1])),))
    if forward is None:
        return found, packet_names
    forward_packets = frozenset().union(*map(known.opposites, packet_names.reverse))
    return (
        CounterColumns(forward, found.reverse, found.forward),
        known.Counters(forward_packets, packet_names.reverse, packet_names.forward),
    )


def find_rate(header: Header) -> tuple[tuple[int, ...], int | None]:
    """The columns whose sum is the sampling rate, and any column by which that sum is divided."""
    if "rate" not in header.chosen:
        if header.tool.scaled:
            return (), None
        for pair in () if header.best(known.RATE[:1]) else known.SAMPLING_PAIRS:
            found = [header.first((tier,)) for tier in pair.packets]
            if None not in found and (taken := header.first((pair.taken,))) is not None:
                return tuple(index for index in found if index is not None), taken
    rate = header.find("rate", known.RATE)
    return () if rate is None else (rate,), None


def counter_warnings(header: Header, octets: CounterColumns, accounted: set[int]) -> Iterator[str]:
    """Names each column that looks like bytes or a rate and is not used, and a total that cannot be split."""
    assert octets.forward is not None
    if octets[1:] == (None, None) and header.is_named(octets.forward, known.words(header.tool.two_way)):
        name = quoted(header.names[octets.forward].strip())
        yield f"{name} counts both directions, and all of it was put on the one from the source"
    if not header.tool and "bytes" not in header.chosen and header.is_named(octets.forward, _BYTES_OUT):
        # Splunk's Common Information Model means it so, and Splunk Stream the other way round.
        name = quoted(header.names[octets.forward].strip())
        yield f"read {name} as the bytes from the source; --columns bytes=NAME,reverse=NAME chooses"
    if "bytes" not in header.chosen and header.is_named(octets.forward, _RUNNING_TOTAL):
        name = quoted(header.names[octets.forward].strip())
        yield f"{name} was summed, which is too much if a flow has several records that repeat its total"
    unused = [
        (name.strip(), spellings[0])
        for index, (name, spellings) in enumerate(zip(header.names, header.spellings, strict=True))
        if index not in accounted
        and not known.DERIVED.search(name)
        and not re.fullmatch(header.tool.unneeded, spellings[0])
        and not re.fullmatch(header.tool.unneeded, spellings[-1])
    ]
    replies = known.opposites(header.spellings[octets.forward][0]) if octets.reverse is None else set()
    like_bytes = [name for name, plain in unused if known.LIKE_BYTES.search(plain) or plain in replies]
    like_rate = [name for name, plain in unused if known.LIKE_RATE.search(plain)]
    for names, what, role in ((like_bytes, "bytes", "reverse"), (like_rate, "a rate", "rate")):
        if names and role not in header.chosen:
            shown = ", ".join(map(quoted, names[:_UNUSED_SHOWN])) + ", ..." * (len(names) > _UNUSED_SHOWN)
            flags = "bytes=NAME or reverse=NAME" if role == "reverse" else "rate=NAME"
            yield f"not used, though named like {what}: {shown}; --columns {flags} chooses"
