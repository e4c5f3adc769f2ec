"""The butterfly, with the fluxes shared among the ranks.   mpirun -n 8 python butterfly.py [SIZE] [FLUXES]

If the job is killed, the same command resumes it, on any number of ranks.
"""

import sys

import numpy as np

import hhspectral as hh

size, fluxes = (*map(int, sys.argv[1:3]), *(25, 99)[len(sys.argv[1:3]) :])
lattice = hh.HofstadterLattice(nx=size, ny=size)
result = hh.butterfly(lattice, theta=np.linspace(0, 1, fluxes), detuning=np.linspace(-4, 4, 201), out="butterfly.nc")
if hh.rank() == 0:
    print(f"{int(result.stable.sum())} of {fluxes} fluxes are stable")
    hh.plot(result, "butterfly.png")
