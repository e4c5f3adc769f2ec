"""Run under mpirun: the modes of static networks, with the sites spread over the ranks."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from static_models import check_modes, dense_energies, energies_of, lieb, membrane

import hhspectral as hh

stiffness, mass, levels = membrane(30, 31, free=True)
network = hh.Network(mass=mass, stiffness=stiffness, damping=0.1 * mass + 1e-3 * stiffness)
found = check_modes(network, energies_of(levels, 0.1, 1e-3), "Hermitian shift-invert", near=0, count=8)
assert found.ranks == 2

buckled = hh.stability(hh.Network(mass=mass, stiffness=stiffness - 12 * mass, damping=0.1 * mass))
assert abs(buckled.growth_rate - energies_of(levels - 12, 0.1).imag.max()) < 1e-9
assert buckled.growing_modes == 3

# One rank has no mass at all.
held = hh.Network(mass=sp.block_diag([mass, 0 * mass]), stiffness=sp.block_diag([stiffness, sp.eye_array(930)]))
check_modes(held, energies_of(levels), "Hermitian shift-invert", near=5, count=4)

phases = sp.diags_array(np.exp(1j * np.arange(300) ** 2))
sizes = la.svdvals(lieb(10)[::3].toarray())
model = hh.CoupledModes(hamiltonian=phases @ lieb(10) @ phases.conj() + 50 * sp.eye_array(300))
exact = 50 + np.concatenate([sizes, -sizes, 0 * sizes]) + 0j
check_modes(model, exact, "Hermitian shift-invert", near=50.1, count=12, method="shift-invert")

stiffness, mass, _ = membrane(11, 12)
friction = sp.diags_array(0.04 * (np.arange(132) < 40)) + 0.01 * (sp.eye_array(132, k=7) - sp.eye_array(132, k=-7))
network = hh.Network(mass=mass, stiffness=stiffness, damping=friction)
check_modes(network, dense_energies(network), "static shift-invert", near=6, count=5, method="shift-invert")
print("all ranks agree")
