"""Timing, memory and reporting for the benchmark scripts."""

import json
import os
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import hhspectral as hh

PAPER = hh.HofstadterLattice(nx=25, ny=25, theta="1/4", omega0=2000, w=50, I0=0.5, s=5, gamma=0.1)
# Lets Open MPI run as root, and with more ranks than cores. As flags, MPICH would refuse these.
_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def random_drive(side: int) -> np.ndarray:
    """A force of one size and random phase on every site of a square."""
    return np.exp(2j * np.pi * np.random.default_rng(1).random(side * side))


def timed(task: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time of ``repeats`` calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        value = task()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), value


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def relative_error(value: Any, reference: Any) -> float:
    return float(np.linalg.norm(np.asarray(value) - np.asarray(reference)) / np.linalg.norm(reference))


def report(what: str, figure: float, *, at_least: float | None = None, at_most: float | None = None) -> None:
    target = ""
    if at_least is not None:
        target = f"  (target ≥ {at_least:g}: {'met' if figure >= at_least else 'MISSED'})"
    if at_most is not None:
        target = f"  (target ≤ {at_most:g}: {'met' if figure <= at_most else 'MISSED'})"
    print(f"{what:<66}{figure:>10.3g}{target}", flush=True)


def in_fresh_process(
    script: str,
    job: dict[str, Any],
    *,
    ranks: int = 0,
    threads: int | None = None,
    variables: dict[str, str] | None = None,
    python: str = sys.executable,
) -> Any:
    """Run ``script`` with ``job`` as its argument, so that its peak memory is its own. Returns its JSON."""
    mpirun = shutil.which("mpirun", path=os.path.dirname(python)) or "mpirun"  # a conda environment has its own
    launcher = [mpirun, "--bind-to", "none", "-n", str(ranks)] if ranks else []
    environment = os.environ | _OPEN_MPI | (variables or {})
    if threads:
        environment |= {"HHSPECTRAL_THREADS": str(threads), "OPENBLAS_NUM_THREADS": str(threads)}
    command = [*launcher, python, script, json.dumps(job)]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])
