"""Installs flowmon outside the checkout from its wheel, sdist and git URL, and runs the main job each time.

The git URL gives what is committed. The wheel is repaired as cibuildwheel would, and is installed and run
with no compiler in reach. Run it as `.venv/bin/python scripts/check_install.py`. With `--installed` it only
runs the main job, with the flowmon beside this Python.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
PATIENCE = 120  # seconds


def run_main_job(flowmon: Path, folder: Path) -> None:
    """The demo is real agents, sent NetFlow, that upload to a real collector."""
    with subprocess.Popen(
        [flowmon, "demo", "--listen", "127.0.0.1:0", "--period", "2s"],
        cwd=folder,
        stdout=subprocess.PIPE,
        text=True,
    ) as demo:
        try:
            assert demo.stdout
            url = next(
                found[0] for line in demo.stdout if (found := re.search(r"http://127.0.0.1:\d+", line))
            )
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert b"<script" in opener.open(url).read(), "the web page was not installed"
            started, deadline = time.time(), time.monotonic() + PATIENCE
            query = [flowmon, "query", f"edge1@{int(started) + 2}", f"edge1@{int(started) + 4}", "--json"]
            while (answer := subprocess.run([*query, "--collector", url], capture_output=True)).returncode:
                assert time.monotonic() < deadline, answer.stderr
                time.sleep(0.5)
            assert json.loads(answer.stdout)["l1"] > 0
        finally:
            demo.send_signal(signal.SIGINT)
            demo.communicate(timeout=PATIENCE)


def install_and_run(name: str, source: Path | str, folder: Path) -> None:
    subprocess.run([sys.executable, "-m", "venv", folder / name], check=True)
    subprocess.run([folder / name / "bin/pip", "install", "--quiet", source], cwd=folder, check=True)
    run_main_job(folder / name / "bin/flowmon", folder)
    print(f"Installed from {name}, flowmon runs its main job.", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if "--installed" in sys.argv:
            run_main_job(Path(sys.executable).with_name("flowmon"), folder)
            return
        subprocess.run([sys.executable, "-m", "build", "--quiet", "--outdir", folder, CHECKOUT], check=True)
        [wheel], [sdist] = folder.glob("*-abi3-*.whl"), folder.glob("*.tar.gz")
        install_and_run("sdist", sdist, folder)
        install_and_run("git", f"git+{CHECKOUT.as_uri()}", folder)
        os.environ["PATH"] += f"{os.pathsep}{Path(sys.executable).parent}"  # for patchelf
        subprocess.run([sys.executable, "-m", "auditwheel", "repair", wheel], cwd=folder, check=True)
        [repaired] = folder.glob("wheelhouse/*.whl")
        os.environ.update(PATH=str(folder / "wheel/bin"), PIP_ONLY_BINARY=":all:")
        assert not shutil.which("cc") and not shutil.which("gcc")
        install_and_run("wheel", repaired, folder)


if __name__ == "__main__":
    main()
