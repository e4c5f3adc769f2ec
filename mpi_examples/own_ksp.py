"""A steady state from your own KSP.   mpirun -n 2 python own_ksp.py [SIZE] [-ksp_monitor]"""

import sys

import numpy as np
import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

import hhspectral as hh  # noqa: E402

size = int(sys.argv[1]) if sys.argv[1:] and sys.argv[1].isdigit() else 12
lattice = hh.HofstadterLattice(nx=size, ny=size, gamma=2)
options = {"detuning": 1.7, "backend": "petsc"}
operator = hh.harmonic_operator(lattice, assembled=True, **options)  # which the default preconditioner, ILU, needs
low, high = operator.getAttr("harmonics")

x, load = operator.createVecs()
load.array.view(complex).reshape(-1, high - low + 1)[:, -low] = 1  # harmonic 0 of each of this rank's sites

ksp = PETSc.KSP().create(operator.getComm())
ksp.setOperators(operator)
ksp.setTolerances(rtol=1e-9)
ksp.setFromOptions()
ksp.solve(load, x)
if ksp.getConvergedReason() < 0:
    sys.exit(f"KSP failed, with the reason {ksp.getConvergedReason()}")

state = hh.steady_state(lattice, drive=np.ones((size, size)), gather=True, **options)
ours, theirs = np.linalg.norm(state.displacement), x.norm()
PETSc.Sys.Print(f"{ksp.getIterationNumber()} iterations; |X| over that of steady_state is {theirs / ours:.5f}")
for each in (ksp, x, load, operator):
    each.destroy()
