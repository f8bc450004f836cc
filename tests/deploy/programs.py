"""The outside programs that check the deployment files."""

import subprocess
from pathlib import Path

from tests import needs

ROOT = Path(__file__).resolve().parents[2]
DEPLOY = ROOT / "deploy"
RULES = sorted((DEPLOY / "prometheus/rules").glob("*.yml"))


def attempt(name, *arguments, **options):
    command = [needs.program(name), *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)


def run(name, *arguments, **options):
    """What the program printed. It must succeed."""
    result = attempt(name, *arguments, **options)
    assert result.returncode == 0, result.stdout
    return result.stdout
