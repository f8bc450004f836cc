"""From what a user names (files, folders and patterns) to the files to read."""

import glob
import os
from collections.abc import Iterator, Sequence

from flowmon.errors import FlowmonError

STANDARD_INPUT = "-"

# Hidden files, such as .nfstat; the file that nfcapd still writes; what Spark, macOS and Windows add.
_PASSED_OVER = (".", "nfcapd.current", "_SUCCESS", "__MACOSX", "Thumbs.db", "desktop.ini")


def is_passed_over(name: str) -> bool:
    """Whether an entry of a folder or an archive is left out, since it holds no finished records."""
    return name.startswith(_PASSED_OVER) and name not in (".", "..")  # as in an archive's ./a.csv


def names_files(text: str) -> bool:
    """Whether this is standard input, a file, a folder, or a pattern that matches something."""
    return text == STANDARD_INPUT or os.path.exists(text) or bool(_matches(text))


def expand(arguments: Sequence[str]) -> list[str]:
    """The files, in the order of the arguments, and by name within a folder or a pattern."""
    if arguments.count(STANDARD_INPUT) > 1:
        raise FlowmonError("standard input (-) can be read only once")
    return [path for argument in arguments for path in _files_of(argument)]


def _files_of(argument: str) -> list[str]:
    if argument == STANDARD_INPUT:
        return [argument]
    if os.path.isdir(argument):
        found, cause = list(_walk([argument], set())), "the folder holds no flow files"
    elif os.path.lexists(argument) or glob.escape(argument) == argument:
        return [argument]  # if it is missing, opening it says so
    else:
        found, cause = list(_walk(_matches(argument), set())), "no file matches this pattern"
    if not found:
        raise FlowmonError(f"{argument!r}: {cause}")
    return found


def _matches(pattern: str) -> list[str]:
    paths = glob.glob(os.path.expanduser(pattern), recursive=True)
    return sorted(path for path in paths if not is_passed_over(os.path.basename(path)))


def _walk(paths: list[str], seen: set[tuple[int, int]]) -> Iterator[str]:
    """Follows links, and gives a file once however many ways lead to it."""
    for path in paths:
        status = os.stat(path)
        if (status.st_dev, status.st_ino) in seen:
            continue
        seen.add((status.st_dev, status.st_ino))
        if os.path.isdir(path):
            names = sorted(name for name in os.listdir(path) if not is_passed_over(name))
            yield from _walk([os.path.join(path, name) for name in names], seen)
        elif os.path.isfile(path):
            yield path
