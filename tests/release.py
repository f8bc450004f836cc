"""The first release's own programs and library, taken from git, to test compatibility against.

Collector(folder, program=release.program())
subprocess.run([*release.program(), "push", ...])
subprocess.run([*release.python(), "from flowmon import Sketch; ...", argument])
"""

import contextlib
import functools
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from tests import needs

COMMIT = "4e1e295"
ROOT = Path(__file__).resolve().parents[1]


def program():
    """The release's `flowmon` command."""
    return (*python(), "import runpy; runpy.run_module('flowmon', run_name='__main__')")


def python():
    """Like `python -c`, with the release as the package `flowmon`."""
    prelude = f"import sys; sys.path.insert(0, {str(folder())!r}); exec(sys.argv.pop(1))"
    return sys.executable, "-c", prelude


@functools.cache
def folder():
    """Holds the release's package, built. It is kept between runs."""
    built = ROOT / ".pytest_cache" / f"release-{COMMIT}"
    if not built.exists():
        built.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=built.parent) as scratch:
            draft = Path(scratch, "release")
            _build(draft)
            with contextlib.suppress(OSError):  # another test process was first
                draft.rename(built)
    return built


def _build(target):
    archive = subprocess.run(
        [needs.program("git"), "archive", COMMIT, "flowmon"], cwd=ROOT, capture_output=True, check=False
    )
    if archive.returncode:
        needs.unmet(f"this copy lacks the git history with the release {COMMIT}")
    target.mkdir()
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=target, check=True)
    sketch = target / "flowmon/sketch"
    flags = ["-std=gnu11", "-O1", "-ffp-contract=off", "-fPIC", "-shared", "-DPy_LIMITED_API=0x030B0000"]
    flags += [f"-I{sysconfig.get_path('include')}", "-o", sketch / "_kernels.abi3.so"]
    if sys.platform == "darwin":
        flags += ["-undefined", "dynamic_lookup"]
    subprocess.run([needs.program("cc"), *flags, *sorted(sketch.glob("kernels/*.c")), "-lm"], check=True)
