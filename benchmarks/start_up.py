"""How long whole commands take, against importing NumPy. Each figure is the least of several runs."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import report

ROOT = Path(__file__).parents[1]
JOBS = {"steady": "steady", "the edge state": "steady --omega0 200 --w 20 --gamma 0.05 --pump 12,0 --detuning 1.7"}


def seconds(command: str, cache: str) -> float:
    arguments = ["-c", command] if command.startswith("import") else ["-m", "hhspectral", *command.split()]
    environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, check=True)
        return time.perf_counter() - start


with tempfile.TemporaryDirectory() as scratch:
    quick = ("--help", "--version", "init", "steady --help")
    # In rounds, so that a slow minute of the machine falls on all commands alike.
    rounds = [[seconds(command, scratch) for command in ("import numpy", "steady", *quick)] for _ in range(10)]
    numpy, steady, *ours = map(min, zip(*rounds, strict=True))
    report("importing NumPy, s", numpy)
    for command, own in zip(quick, ours, strict=True):
        report(f"{command}, in times that", own / numpy, at_most=3)
    report("steady, s", steady)
    for name, command in JOBS.items():
        report(
            f"{name}, with nothing compiled yet, s",
            min(seconds(command, tempfile.mkdtemp(dir=scratch)) for _ in range(3)),
        )
