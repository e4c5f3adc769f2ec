"""Inside someone else's PETSc program, and under someone else's launcher."""

import os
import subprocess
import sys

import pytest
from oracles import ROOT
from processes import ENVIRONMENT, python

pytestmark = pytest.mark.petsc
SOLVE = "import hhspectral as hh\nstate = hh.steady_state(hh.HofstadterLattice(nx=5, ny=5), backend={!r})\n"


@pytest.mark.parametrize(("ranks", "jobs"), [(1, "some"), (2, "all")])
def test_no_object_or_option_is_left_behind(ranks, jobs):
    variables = {"PETSC_OPTIONS": "-malloc_dump", "PYTHONPATH": str(ROOT / "benchmarks")}
    printed = python(ROOT / "tests" / "backends" / "guest_checks.py", jobs, ranks=ranks, **variables).stdout
    assert "all is as it was" in printed


def test_options_work_where_petsc_was_imported_first(folder):
    """The program's own setting comes first, then the command line, then the environment."""
    (folder / "more").write_text("-ksp_view\n")
    code = "from petsc4py import PETSc\nPETSc.Options()['ksp_type'] = 'lgmres'\nbefore = PETSc.Options().getAll()\n"
    code += SOLVE.format("petsc") + "assert PETSc.Options().getAll() == before"
    flags = "-ksp_monitor -ksp_type bcgs -ksp_gmres_restart 17 -options_file more -log_view"
    printed = python("-c", code, *flags.split(), PETSC_OPTIONS="-ksp_gmres_restart 19").stdout
    assert all(words in printed for words in ("KSP Residual norm", "type: lgmres", "restart=17", "KSPSolve"))


@pytest.mark.parametrize("group", ["COMM_WORLD", "COMM_SELF"])
def test_petscs_world_stays_whole_after_a_group_has_started_it(group):
    code = f"""
from mpi4py import MPI
import hhspectral as hh
with hh.communicator(MPI.{group}):
    hh.steady_state(hh.HofstadterLattice(nx=5, ny=5), backend="petsc")
from petsc4py import PETSc
ones = PETSc.Vec().createMPI((3, None))
ones.set(1)
assert (PETSc.COMM_WORLD.size, ones.sum()) == (2, 6)
assert hh.steady_state(hh.HofstadterLattice(nx=5, ny=5)).ranks == 2
"""
    python("-c", code, ranks=2)


def test_a_launcher_that_tells_its_size_only_to_mpi():
    if "HYDRA" in subprocess.run(["mpirun", "--version"], capture_output=True, text=True, check=True).stdout:
        launcher = ["mpirun", "-hosts", "127.0.0.1", "-localhost", "127.0.0.1", "-pmi-port", "-n", "2"]
    else:  # what is left is PMIx alone
        hidden = [f"-uOMPI_COMM_WORLD_{name}" for name in ("SIZE", "RANK", "LOCAL_SIZE")]
        launcher = ["mpirun", "--bind-to", "none", "-n", "2", "env", *hidden]
    code = "import hhspectral as hh, os\nfrom hhspectral.core.resources import launched_rank, threads\n"
    code += "early = launched_rank(), threads(), hh.rank()\n" + SOLVE.format("auto")
    code += "os.write(1, f'{early} {state.backend} {state.ranks};'.encode())"
    variables = {name: value for name, value in ENVIRONMENT.items() if not name.endswith("_THREADS")}
    done = subprocess.run([*launcher, sys.executable, "-c", code], env=variables, capture_output=True, timeout=300)
    assert sorted(os.fsdecode(done.stdout).split(";")) == ["", "(0, 1, 0) petsc 2", "(1, 1, 1) petsc 2"], done.stderr
