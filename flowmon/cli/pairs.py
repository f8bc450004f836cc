"""`flowmon pairs`: what the files hold, as CSV."""

import sys
from collections import Counter
from collections.abc import Iterable
from itertools import islice

from flowmon.cli.reading import FilesArgument, Reading, reads_files
from flowmon.errors import FlowmonError

Pair = tuple[str, str, int]

_LINES_AT_A_TIME = 4096


@reads_files()
def command(files: FilesArgument, *, reading: Reading) -> None:
    """Print the bytes of each pair in flow files, as CSV."""
    from flowmon.sketch import FlowTable, Sketch

    table, sketches = FlowTable(views=()), []
    for item in reading.inputs(files):
        if not isinstance(item, Sketch):
            table.add(item.src, item.dst, item.bytes)
        elif item.coded:
            raise FlowmonError(
                "a coded sketch does not hold its pairs; `flowmon diff` names those that changed"
            )
        else:
            sketches.append(item)
    pairs = _added([table.pairs(), *(sketch.pairs() for sketch in sketches)]) if sketches else table.pairs()
    sys.stdout.write("src,dst,bytes\n")
    lines = (f"{src},{dst},{count}\n" for src, dst, count in pairs)
    while text := "".join(islice(lines, _LINES_AT_A_TIME)):  # standard output may be unbuffered
        sys.stdout.write(text)
    sys.stdout.flush()


def _added(tables: Iterable[Iterable[Pair]]) -> Iterable[Pair]:
    """By their text, since a sketch's addresses may be prefixes."""
    sums: Counter[tuple[str, str]] = Counter()
    for table in tables:
        for src, dst, count in table:
            sums[src, dst] += count
    return ((src, dst, count) for (src, dst), count in sums.items())
