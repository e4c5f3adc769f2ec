"""Running scripts and commands in processes of their own."""

import os
import subprocess
import sys

from oracles import ROOT

ENVIRONMENT = os.environ | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PYTHONPATH": str(ROOT / "tests" / "support"),
}


def command(arguments, ranks=0):
    launcher = ["mpirun", "--bind-to", "none", "-n", str(ranks)] if ranks else []
    return [*launcher, sys.executable, *map(str, arguments)]


def python(*arguments, ranks=0, fails=False, **variables):
    done = subprocess.run(
        command(arguments, ranks), env=ENVIRONMENT | variables, capture_output=True, text=True, timeout=300
    )
    assert bool(done.returncode) == fails, done.stdout + done.stderr
    return done
