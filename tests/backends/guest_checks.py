"""Run under mpirun by test_guest.py: a PETSc program that calls us is left as it was. Every rank makes every check."""

import ctypes
import gc
import sys
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pytest
from flat_memory import jobs
from mpi4py import MPI
from petsc4py import PETSc

import hhspectral as hh
from hhspectral.backends import mpi_communicator, world
from hhspectral.backends.petsc.session import Session
from hhspectral.core.attempts import GaveUp

JOBS, database = jobs(), PETSc.Options()
gc.disable()  # nothing may wait for the collector


def allocated():
    """All the bytes that PETSc and SLEPc hold, which they count under -malloc_dump."""
    ctypes.CDLL(PETSc.__file__).PetscMallocGetCurrentUsage(ctypes.byref(used := ctypes.c_double()))
    assert used.value > 0
    return used.value


def check_leaves_nothing(name, task, slack=0):
    task()  # PETSc registers each kind of solver on its first use
    before, options = allocated(), database.getAll()
    task()
    assert allocated() - before <= slack, (name, allocated() - before)
    assert database.getAll() == options, name


@contextmanager
def option(name, value):
    database[name] = value
    yield
    assert database.getString(name) == str(value)
    del database[name]


for name in JOBS if "all" in sys.argv else ("steady state", "modes near, on the map", "nonlinear state"):
    check_leaves_nothing(name, JOBS[name])

# Each solver says why it stopped.
for name, reasons in {
    "steady state": ["KSP: CONVERGED_"],
    "steady state by LU": ["direct_PC by mumps: factorised"],
    "stability search": ["EPS: CONVERGED_TOL"],
    "nonlinear state": ["SNES: CONVERGED_ITS", "KSP: CONVERGED_RTOL"],
}.items():
    assert all(reason in JOBS[name]().solver_reasons for reason in reasons)


def fail_inside_petsc(error):
    def failing(self, operator, *others):
        def fail(x, out):
            during.append(allocated())
            raise error("from the operator")

        return shell(self, fail, *others)

    shell, before, during = Session.shell, allocated(), []
    with patch.object(Session, "shell", failing), pytest.raises(BaseException, match="from the operator") as kept:
        JOBS["steady state"](method="iterative")
    # While it is kept, as a notebook keeps the last one, it holds the failed product's vectors, but no solver.
    assert allocated() - before < (during[0] - before) / 2, kept


def fail_in_each_way():
    for error in (hh.ResonanceError, GaveUp, KeyboardInterrupt):
        with option("ksp_gmres_restart", 30):  # GMRES outlives a single solve, unlike the default iteration
            fail_inside_petsc(error)
        fail_inside_petsc(error)
    gc.collect()  # pytest's record of an exception is in a cycle
    JOBS["steady state by LU"]()


check_leaves_nothing("failures", fail_in_each_way)

# A user's limit is named, and so is an option that PETSc rejects.
for name, value, job, changes, error in (
    ("ksp_max_it", 1, "steady state", {"method": "iterative"}, hh.ConvergenceError),
    ("ksp_max_it", 1, "nonlinear state", {"f": 0.05}, hh.ConvergenceError),
    ("ksp_atol", 1000000, "steady state", {"method": "iterative"}, hh.ConvergenceError),
    ("snes_max_it", 1, "nonlinear state", {"f": 0.05}, hh.ConvergenceError),
    ("snes_type", "qn", "nonlinear state", {}, hh.InputError),
    ("eps_type", "nonsense", "stability search", {}, hh.InputError),
    ("coarse_pc_factor_mat_solver_type", "nonsense", "steady state", {}, hh.InputError),
):

    def refused(name=name, value=value, job=job, changes=changes, error=error):
        with option(name, value), pytest.raises(error, match=f"-{name} {value}"):
            JOBS[job](**changes)

    # When it rejects an option, PETSc itself loses a few strings. The least of its objects takes over a kilobyte.
    check_leaves_nothing(name, refused, slack=500 * (error is hh.InputError))

lattice = hh.HofstadterLattice(nx=6, ny=6, omega0=200, w=20, gamma=0.5)
right = hh.steady_state(lattice, backend="scipy")
with option("ksp_max_it", 1), pytest.warns(hh.FallbackWarning, match="-ksp_max_it 1"):
    state = hh.steady_state(lattice, backend="petsc")
assert "because of the option -ksp_max_it 1" in state.methods_tried
assert float(state.total_intensity) == pytest.approx(float(right.total_intensity), rel=1e-5)

# A line search that is meant for the program's own SNES does not shorten our steps.
right = JOBS["nonlinear state"]().swing
for name, value in (("snes_linesearch_type", "bt"), ("snes_linesearch_damping", 0.5)):
    for method in ("iterative", "direct"):
        with option(name, value):
            state = JOBS["nonlinear state"](method=method)
        assert np.allclose(state.swing, right, rtol=1e-5)
        assert f"-{name} {value}" in state.solver_reasons

# Our communicators go with the user's.
group = MPI.COMM_WORLD.Dup()
with hh.communicator(group):
    ours = [each for each in vars(world()).values() if type(each) is MPI.Intracomm]
    JOBS["steady state"]()
assert len(ours) == 2 * (group.size > 1)
group.Free()
assert all(each == MPI.COMM_NULL for each in ours)

# A rank with an error does not wait for a latecomer, and the latecomer learns that it has gone.
if world().size > 1:
    with patch.object(mpi_communicator, "_SECONDS_TO_AGREE", 0.05):
        if hh.rank():
            MPI.COMM_WORLD.recv(source=0)
        assert not world().all_arrive(patiently=bool(hh.rank()))
        if not hh.rank():
            MPI.COMM_WORLD.send("gone", 1)
    assert world().all_arrive(patiently=True)

if hh.rank() == 0:
    print("all is as it was")
