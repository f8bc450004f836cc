"""Where benchmarks and tests find real captures, flow files and traffic, which the project lacks."""

import os
from pathlib import Path

VARIABLE = "FLOWMON_REAL_DATA"


def find(name: str) -> Path | None:
    """A file or folder inside the folder that the variable names, or None if it is not there."""
    folder = os.environ.get(VARIABLE)
    return path if folder and (path := Path(folder, name).absolute()).exists() else None


def why_absent(name: str) -> str:
    if folder := os.environ.get(VARIABLE):
        return f"{name} is not in {folder}, the folder that {VARIABLE} names"
    return (
        f"{name} is real data, which is not part of the project: set {VARIABLE} to the folder that holds it"
    )


def require(name: str) -> Path:
    """Like `find`, but ends a benchmark that cannot run without it."""
    if path := find(name):
        return path
    raise SystemExit(why_absent(name))
