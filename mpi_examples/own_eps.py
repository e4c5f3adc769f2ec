"""Floquet modes and their signatures from your own EPS.   mpirun -n 2 python own_eps.py [SIZE] [-eps_view]"""

import sys

import numpy as np
import slepc4py

slepc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402
from slepc4py import SLEPc  # noqa: E402

import hhspectral as hh  # noqa: E402

size = int(sys.argv[1]) if sys.argv[1:] and sys.argv[1].isdigit() else 8
lattice, near = hh.HofstadterLattice(nx=size, ny=size, omega0=203, w=20, gamma=0.5), 1.0
operator = hh.floquet_operator(lattice, assembled=True, backend="petsc")
form = hh.floquet_operator(lattice, part="krein", backend="petsc")

eps = SLEPc.EPS().create(operator.getComm())
eps.setOperators(operator)
eps.setDimensions(8)
eps.setTarget(near)
eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
eps.getST().setType("sinvert")
eps.setFromOptions()
eps.solve()

(real, imaginary), (mode, image) = operator.createVecs(), form.createVecs()
has_real_scalars = not np.iscomplexobj(mode.array)
PETSc.Sys.Print("quasi-energy  growth rate  Krein")
for number in range(eps.getConverged()):
    value = eps.getEigenpair(number, real, imaginary)
    x = real.array + 1j * imaginary.array
    mode.array.view(complex)[:] = x[0::2] + 1j * x[1::2] if has_real_scalars else x
    if mode.norm() > 1e-3:  # otherwise it is the conjugate that the real form adds
        form.mult(mode, image)
        PETSc.Sys.Print(f"{value.real:12.6f} {value.imag:12.6f} {np.sign(mode.dot(image).real):6.0f}")
for each in (eps, real, imaginary, mode, image, operator, form):
    each.destroy()
