"""A network that no rank ever holds whole.   mpirun -n 4 python own_matrices.py [SIZE]

Each rank assembles its own rows in PETSc, with real or complex scalars, and gets the result on its own sites.
"""

import sys

import numpy as np
from petsc4py import PETSc

import hhspectral as hh

side = int(sys.argv[1]) if sys.argv[1:] and sys.argv[1].isdigit() else 300
size = side**2

# A square of oscillators at ω = 10, with springs between neighbours.
stiffness = PETSc.Mat().createAIJ((size, size), nnz=(5, 4))
sites = np.arange(*stiffness.getOwnershipRange())
for site in sites.tolist():
    x, y = divmod(site, side)
    near = [
        i * side + j for i, j in ((x - 1, y), (x, y - 1), (x, y + 1), (x + 1, y)) if 0 <= i < side and 0 <= j < side
    ]
    stiffness.setValues(site, [site, *near], [100.0 + len(near), *[-1.0] * len(near)])
stiffness.assemble()

# The modulation travels along x. Its tone is a diagonal, given as the Vecs of its real and its imaginary part.
tone = stiffness.createVecs()
tone[0].setArray(np.cos(sites // side * np.pi / 2))
tone[1].setArray(np.sin(sites // side * np.pi / 2))

network = hh.Network(mass=1, damping=0.2, stiffness=stiffness, w=2.5, modulation={1: tone})
for each in (stiffness, *tone):  # the network has its own copy
    each.destroy()

# LocalRows needs no PETSc object. Here it drives the edge x = 0.
state = hh.steady_state(network, drive=hh.LocalRows(sites < side), frequency=10.1, gather="own", out="own_matrices.nc")
if hh.rank() == 0:
    print(f"total intensity {float(state.total_intensity):.6f}, {state.stability}")
    print(f"rank 0 holds {state.sizes['site']} of {size} sites; own_matrices.nc has them all")
