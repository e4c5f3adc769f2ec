"""The density of states of a disordered lattice, shared by sites.   mpirun -n 2 python density.py [SIZE]"""

import sys

import numpy as np

import hhspectral as hh

size = int(sys.argv[1]) if sys.argv[1:] else 120
clean = hh.HofstadterLattice(nx=size, ny=size, theta="1/3", omega0=2012.5)
lattice = hh.disordered(clean, seed=0, frequency=0.3)
found = hh.density_of_states(lattice, detuning=np.linspace(-4, 4, 161), resolution=0.1, out="density.nc")
if hh.rank() == 0:
    for level in (-1.35, 1.35):
        gap = found.sel(detuning=level, method="nearest")
        print(f"share of modes below {level:+}: {float(gap.share_below):.3f} ± {float(gap.share_below_error):.3f}")
    hh.plot(found, "density.png")
