"""What a test needs from outside the project: a program, a Python package or real data.

A test is skipped if its need is not met. Where the variable `CI` is set it fails, so that CI cannot pass by
leaving tests out. Each function may be called in a test, in a fixture or at the top of a module.
"""

import importlib
import os
import shutil
import sys
from pathlib import Path

import pytest

from bench import real_data as data


def unmet(reason):
    if os.environ.get("CI"):
        pytest.fail(f"{reason} (CI is set, so the test is not skipped)", pytrace=False)
    pytest.skip(reason, allow_module_level=True)


def program(*names):
    """The path of the first of these that is installed. Debian keeps daemons off a user's PATH."""
    folders = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path(), "/usr/sbin"])
    paths = (shutil.which(name, path=folders) for name in names)
    return next(filter(None, paths), None) or unmet(f"{names[0]} is not installed")


def module(name):
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        missing = error.name
    return unmet(f"the Python package {missing} is not installed")


def real_data(name):
    """The path of a file or folder under FLOWMON_REAL_DATA."""
    return data.find(name) or unmet(data.why_absent(name))
