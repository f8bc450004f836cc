"""docs/files.md against the code."""

import re
from pathlib import Path

import pytest

from flowmon.backfill import files
from flowmon.flows import unpacking
from flowmon.flows.records import ALL_FIELDS, VIEW_FIELDS
from flowmon.flows.text import lines, reader
from flowmon.flows.text.layouts import non_records, roles, table_reader, tables, titles
from tests.flows.reading import T0, A, B, read

MANUAL = (Path(__file__).parents[3] / "docs/files.md").read_text()


def names_of(role):
    return re.findall("`(.+?)`", re.search(rf"^\| `{role}` \|(.*)", MANUAL, re.MULTILINE)[1])


@pytest.mark.parametrize("role", ["src", "dst", "bytes", "time", "rate"])
def test_the_listed_names_are_known(role):
    for name in names_of(role):
        # A name for one family goes with its like.
        other = {"ipv4_src_addr": "ipv4_dst_addr", "sourceIPv6Address": "destinationIPv6Address"}
        chosen = {
            "src": "src",
            "dst": "dst",
            "bytes": "bytes",
            "time": "time",
            "rate": "sampling_rate",
            role: name,
        }
        chosen["dst"] = other.get(name, chosen["dst"])
        chosen["src"] = {dst: src for src, dst in other.items()}.get(name, chosen["src"])
        found = roles.find_roles(list(chosen.values()), roles.ChosenColumns())
        assert (found.addresses, found.forward, found.times, found.rate) == (((0, 1),), 2, (3,), (4,))


@pytest.mark.parametrize("role", [*VIEW_FIELDS, "end", "duration"])
def test_the_listed_optional_names_are_known(role):
    for name in names_of(role):
        value = {"end": T0 + 7, "duration": 7000}.get(role, 7)
        [row] = read(f"time,src,dst,bytes,{name}\n{T0},{A},{B},1,{value}\n", fields=ALL_FIELDS).rows
        assert row[role] == 7 if role in VIEW_FIELDS else row["duration"] > 0, name


def test_the_listed_reverse_columns_are_known():
    names = names_of("reverse")
    for reverse, forward in zip(names[::2], names[1::2], strict=True):
        assert read(f"src,dst,{forward},{reverse}\n{A},{B},1,2\n").sums == {(A, B): 1, (B, A): 2}


def test_limits():
    for limit in (
        f"| {lines.MAX_LINE_BYTES // 2**20} MiB |",
        f"{tables.MAX_HEADER_CHARACTERS:,} characters, below at most {titles.MAX_TITLE_LINES} lines",
        f"quoted field | {table_reader.MAX_LINES_IN_FIELD} |",
        f"compression | {unpacking.MAX_NESTING},",
        f"zstd | {unpacking.MAX_WINDOW_BYTES // 2**20} MiB",
        f"compressed | {unpacking.MAX_COPY_BYTES // 2**30} GiB",
        f"{reader.MAX_FILLER_LINES:,} lines or {reader.MAX_FILLER_BYTES // 2**20} MiB",
        f"footer | {non_records.MAX_FOOTER_LINES:,} |",
        f"`push` | {files.MAX_PARTS:,} |",
    ):
        assert limit in MANUAL
