import contextlib
import gzip
import json
import os
import pty
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from flowmon.cli.main import app
from flowmon.cli.reading import Reading
from flowmon.errors import FlowmonError
from flowmon.sketch import FlowTable, Scheme
from tests import needs
from tests.flows.reading import A, B, C, sums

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


def test_folders_and_patterns(tmp_path):
    for name in ("2024/03/05/a.csv", "2024/03/06/a.csv", "2024/03/06/b.log"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"src,dst,bytes\n{A},{B},1\n")
    for name in (".nfstat", "nfcapd.current.77"):
        (tmp_path / "2024" / name).write_bytes(b"\0")
    (tmp_path / "2024/latest").symlink_to(tmp_path / "2024")
    (tmp_path / "empty").mkdir()
    for argument, count in (
        ("2024", 3),
        ("2024/03/*/a.csv", 2),
        ("2024/03/**/*.log", 1),
        ("2024/03/0[56]", 3),
    ):
        assert pairs(tmp_path / argument).output == f"src,dst,bytes\n{A},{B},{count}\n", argument
    assert "holds no flow files" in str(pairs(tmp_path / "empty").exception)


def test_idle_files_among_others_are_warnings_and_those_are_bounded(tmp_path):
    for number in range(50):
        (tmp_path / f"{number}.log").write_text("2 1 eni-0a - - - - - - - 1700000000 1700000060 - NODATA\n")
    assert "every record was passed over" in str(pairs(tmp_path).exception)
    (tmp_path / "busy.csv").write_text(CSV)
    result = pairs(tmp_path)
    assert result.stdout == PRINTED and "10 more warnings" in result.stderr.splitlines()[-1]


def test_each_side_of_a_comparison_may_have_its_columns(tmp_path):
    (tmp_path / "a").write_text(f"x,y,n\n{A},{B},5\n")
    (tmp_path / "b").write_text(f"{B},7,{A},8\n")
    columns = ["--columns", "x,y,n", "--columns-b", "src=3,dst=1,bytes=4"]
    result = CliRunner().invoke(app, ["diff", str(tmp_path / "a"), str(tmp_path / "b"), "--json", *columns])
    assert json.loads(result.stdout)["l1"] == 3


def test_the_flags_reach_the_reader():
    content = f"src,dst,bytes\n{A},{B},5\n{A},DNS,1\n"
    assert f"{A},{B},50\n" in pairs("-", "--skip-bad-rows", "--default-rate", 10, stdin=content).stdout
    assert pairs("-", "--override-rate", 0, stdin=content).exit_code == 2
    assert "applies no rate" in str(
        pairs("-", "--no-sampling", "--override-rate", 5, stdin=content).exception
    )


def test_files_of_many_tools_against_their_known_sums():
    folder = needs.real_data("reports/files")
    for name, case in json.loads((folder / "expected.json").read_text()).items():
        reading = Reading(columns=case["flags"][1] if case["flags"] else None)
        with contextlib.suppress(*[FlowmonError] * case.get("may_refuse", False)):
            found = sums(reading.inputs([str(folder / name)]))
            assert found == {(src, dst): count for src, dst, count in case["pairs"]}, name
