"""Krein signatures and growth rates near a quasi-energy.   mpirun -n 2 python krein_modes.py [SIZE] [-eps_view]"""

import sys

import hhspectral as hh

size = int(sys.argv[1]) if sys.argv[1:] and sys.argv[1].isdigit() else 20
lattice = hh.HofstadterLattice(nx=size, ny=size, theta="1/5", omega0=254, gamma=0)
modes = hh.floquet_modes(lattice, near=0.0, count=12)
if hh.rank() == 0:
    print("quasi-energy  growth rate  Krein  residual")
    for row in zip(
        modes.quasi_energy.values,
        modes.growth_rate.values,
        modes.krein.values,
        modes["residual"].values,
        strict=True,
    ):
        print("{:12.6f} {:12.6f} {:6d} {:9.0e}".format(*row))
