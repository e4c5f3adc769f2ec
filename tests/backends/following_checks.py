"""Run under mpirun: each way of following modes gives on the ranks what it gives alone."""

import numpy as np
import scipy.sparse as sp

import hhspectral as hh


def swing(a):
    return hh.Network(mass=1, stiffness=a, modulation={1: -0.1}, w=2)


def string(a):
    springs = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(161, 161))
    return hh.Network(mass=1, stiffness=springs + sp.diags_array(a * np.linspace(0, 1, 161)))


lattice = hh.HofstadterLattice(nx=13, ny=12)
for method, model, options in (
    ("all modes at each point", swing, {"over": {"a": [0.5, 1.5]}}),
    ("a search at each point", string, {"over": {"a": [0.1, 0.11]}, "near": 0.2, "count": 2}),
    ("carried basis", lattice, {"over": {"I0": [0.5, 0.505, 0.51]}, "near": lattice.omega_bar() - 1.9, "count": 3}),
):
    shared, alone = (hh.follow_modes(model, shapes=True, backend=each, **options) for each in ("petsc", "scipy"))
    assert (shared.method, shared.ranks > 1, alone.ranks) == (method, True, 1)
    assert (abs(shared.quasi_energy - alone.quasi_energy) <= shared.error + alone.error + 1e-12).all()
    assert np.allclose(shared.collision, alone.collision)
    assert np.allclose(abs(shared.u), abs(alone.u), atol=1e-3)
    if hh.rank() == 0:
        print(method, "agrees", flush=True)
