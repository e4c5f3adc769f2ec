"""Run under mpirun by test_mpi.py, on three ranks: groups that work apart, and ranks that disagree."""

import os
import sys

import numpy as np
import pytest
from mpi4py import MPI
from oracles import SMALL, relative

import hhspectral as hh

world = MPI.COMM_WORLD
me, group = world.rank, world.Split(world.rank // 2)


def check_own_problem():
    model, name = SMALL.replace(gamma=0.5 + me // 2), f"group{me // 2}.nc"
    state = hh.steady_state(model, backend="petsc", out=name)
    assert (state.ranks, hh.rank()) == (group.size, group.rank)
    assert relative(hh.load(name).amplitude, hh.steady_state(model, backend="scipy").amplitude) < 1e-6
    assert hh.floquet_modes(model, near=1.0, count=2, backend="petsc").growth_rate.values == pytest.approx(-model.gamma)
    swept = hh.sweep(hh.stability, model, over={"nx": [1, 2, 3]}, workers=1)
    assert swept.growth_rate.values == pytest.approx(-model.gamma, abs=0.01)


if sys.argv[1] == "own PETSc":
    import petsc4py

    petsc4py.init(comm=group)
    check_own_problem()
else:
    if me == 2:  # one rank starts PETSc before the others
        with hh.communicator(MPI.COMM_SELF):
            assert hh.steady_state(SMALL, backend="petsc").ranks == 1
    with hh.communicator(group):
        check_own_problem()
    state = hh.steady_state(SMALL)
    assert state.ranks == 3
    assert relative(state.amplitude, hh.steady_state(SMALL, backend="scipy").amplitude) < 1e-6

    odd = SMALL.replace(gamma=0.5 + (me == 2))
    for call, culprit in (
        (lambda: hh.steady_state(odd), "model"),
        (lambda: hh.steady_state(SMALL, detuning=float(me)), "detuning"),
        (lambda: hh.steady_state(SMALL, drive=np.arange(15) + (me == 1) * 1e-9), "drive"),
        (lambda: hh.response_spectrum(SMALL, detuning=np.arange(3) + me), "detuning"),
        (lambda: hh.floquet_modes(hh.disordered(SMALL, seed=me, frequency=0.1)), "model"),
        (lambda: hh.stability(odd), "model"),
        (lambda: hh.scattering(SMALL, frequency=200, ports=[hh.Port((me, 0))]), "model"),
        (lambda: (hh.stability if me else hh.floquet_modes)(SMALL), "the call itself"),
        (lambda: hh.sweep(hh.stability, odd, over={"nx": [1, 2]}), "model"),
        (lambda: hh.sweep(hh.steady_state, SMALL, over={"nx": [1, 2]}, f=1 + me), "option f"),
        (lambda: hh.save(hh.stability(odd, backend="scipy"), "mixed.nc"), "result"),
    ):
        with pytest.raises(hh.InputError, match=f"differs from rank 0 in {culprit}.*hh.communicator"):
            call()
    assert not os.path.exists("mixed.nc")

if world.allreduce(1) == 3 and me == 0:
    print("the groups agree")
