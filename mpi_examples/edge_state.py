"""A chiral edge state on a large lattice.   mpirun -n 4 python edge_state.py [SIZE] [-ksp_monitor]"""

import sys

import hhspectral as hh

size = int(sys.argv[1]) if sys.argv[1:] and sys.argv[1].isdigit() else 300
lattice = hh.HofstadterLattice(nx=size, ny=size, theta="1/4", gamma=0.05)
# Every rank makes the same call. Each builds only its own sites, and writes their harmonics to the file.
state = hh.steady_state(lattice, pump=(size // 2, 0), detuning=1.7, out="edge_state.nc")
if hh.rank() == 0:
    intensity = abs(state.amplitude) ** 2
    print(f"{size} × {size} on {state.ranks} rank(s): {state.iterations} iterations, {state.stability}")
    print(f"total intensity {float(state.total_intensity):.8f}, error about {state.error_estimate:.0e}")
    print(f"share in the two bottom rows {float(intensity[:, :2].sum() / intensity.sum()):.2f}")
    hh.plot(state, "edge_state.png")
