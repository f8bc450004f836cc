import contextlib
import gzip
import os
import pty
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from flowmon.cli.main import app
from flowmon.sketch import FlowTable, Scheme
from tests.flows.reading import A, B, C

CSV = f"src,dst,bytes,sampling_rate\n{C},{A},4,10\n{A},{B},15,100\n{B},{A},0,1\n"
PRINTED = f"src,dst,bytes\n{A},{B},1500\n{C},{A},40\n"
COMMAND = [sys.executable, "-m", "flowmon", "pairs"]


def pairs(*arguments, stdin=None):
    return CliRunner().invoke(app, ["pairs", *map(str, arguments)], input=stdin)


@pytest.fixture
def flows(tmp_path):
    path = tmp_path / "flöws [1].dat"
    path.write_text(CSV)
    return path


def test_one_row_a_pair_which_reads_back(flows):
    assert pairs(flows).output == PRINTED
    assert pairs("-", stdin=PRINTED).output == PRINTED


def test_files_and_standard_input_add_up(flows):
    assert f"{A},{B},30\n" in pairs(flows, "-", "--no-sampling", stdin=gzip.compress(CSV.encode())).stdout
    assert "only once" in str(pairs("-", "-").exception)


def test_warnings_stay_out_of_the_output():
    result = pairs("-", "--columns", "a,b,c", stdin=f"a,b,c\n{A},{B},5\nTotal\x1b[2J,,5\n")
    assert result.stdout == f"src,dst,bytes\n{A},{B},5\n"
    assert result.stderr.startswith("flowmon: warning: standard input, line 3: skipped")
    assert "\x1b" not in result.stderr


def test_sketch_files(flows):
    table = FlowTable(Scheme.from_text("any"))
    table.add(A, B, 7)
    exact = table.sketch().to_bytes()
    assert f"{A},{B},1507\n" in pairs("-", flows, stdin=exact).stdout
    assert str(pairs("-", stdin=exact[:-1]).exception).startswith("standard input: ")
    assert "does not hold its pairs" in str(pairs("-", stdin=table.sketch(coded=True).to_bytes()).exception)


def test_a_broken_file_gives_one_message_and_no_output(flows):
    flows.write_text(CSV + f"{A},{B},many,1\n")
    done = subprocess.run([*COMMAND, flows], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr == (
        f"flowmon: {flows}, line 5: column 'bytes': 'many' is not a number; "
        "--skip-bad-rows passes over such rows\n"
    )


def test_a_terminal_gets_a_progress_bar(flows):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        [*COMMAND, flows], stdout=subprocess.PIPE, stderr=theirs, env=environment
    ) as process:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # how a terminal says that the other side has closed
            while piece := os.read(ours, 4096):
                shown += piece
        os.close(ours)
        assert process.stdout.read().decode() == PRINTED
    assert b"Reading" in shown and f"{len(CSV)}/{len(CSV)} bytes".encode() in shown
