"""Edge modes followed as the modulation deepens.   mpirun -n 2 python follow_edge_modes.py [SIZE]"""

import sys

import numpy as np

import hhspectral as hh

size = int(sys.argv[1]) if sys.argv[1:] and sys.argv[1].isdigit() else 50
lattice = hh.HofstadterLattice(nx=size, ny=size, omega0=2012.5, I0=0.48)
modes = hh.follow_modes(lattice, over={"I0": np.linspace(0.48, 0.52, 9)}, near=lattice.omega_bar() - 1.9, count=4)
if hh.rank() == 0:
    print(f"{modes.method} on {modes.ranks} rank(s), with errors below {modes.error_estimate:.0e}")
    print("   I0  quasi-energies")
    for depth, row in zip(modes.I0.values, modes.quasi_energy.values, strict=True):
        print(f"{depth:.3f}", *(f"{each:10.6f}" for each in row))
    hh.plot(modes, "followed_edge_modes.png")
