"""The growth rate against ω0/w, with the ranks sharing each search.   mpirun -n 2 python growth_scan.py [SIZE]"""

import sys

import hhspectral as hh

size = int(sys.argv[1]) if sys.argv[1:] and sys.argv[1].isdigit() else 40
for ratio in (5.08, 5.25, 5.4, 5.6):
    lattice = hh.HofstadterLattice(nx=size, ny=size, theta="1/5", omega0=50 * ratio, gamma=0.1)
    found = hh.stability(lattice, method="search", tol=1e-3)
    if hh.rank() == 0:
        print(
            f"ω0/w = {ratio}: {found.stability}, growth rate {float(found.growth_rate):.4f}, "
            f"at most {float(found.growth_bound):.4f}"
        )
